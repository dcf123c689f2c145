import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from munerig.analysis.dispatch import conclude, run_method
from munerig.analysis.methods.hd_mune import hd_mune
from munerig.errors import InputError
from munerig.grid import Grid
from munerig.mune.hd.edits import Edits
from munerig.virtual.front_end import ORDINARY
from munerig.virtual.recordings import Exam, simulate_exam

GRID = Grid.regular(2, 4, 8.0)


@pytest.fixture(scope="module")
def simulated():
    exam, white = Exam(sites=2, per_site=90), ORDINARY.but(noise="white")
    return simulate_exam(units=6, seed=2, grid=GRID, exam=exam, nuisance=white)


def analyse(recording, out=None, **options):
    return conclude(
        run_method(replace(recording, path=Path("exam_emg.bdf")), None, options), out
    ).result


def test_the_result_and_the_report_show_an_edits_file(simulated, tmp_path):
    recording, truth = simulated
    (tmp_path / "edits.toml").write_text("reject = [2]\n")
    result = analyse(recording, tmp_path, edits=tmp_path / "edits.toml")
    saved = json.loads((tmp_path / "exam_hd-mune.json").read_text())
    assert [unit["id"] for unit in saved["units"]] == [1, 3, 4, 5, 6]
    assert saved["edits"] == {"reject": [2], "merge": []}
    assert saved["bad_channels"] == list(GRID.subset(truth.bad).labels)
    assert saved["interval"][0] <= saved["mune"] <= saved["interval"][1]
    assert len(saved["mune_by_channel"]) == 8
    page = result["report"].read_text()
    assert "An operator edited the units: rejected 2." in page
    assert (page.count("data:image/png"), page.count("<svg")) == (3, result["units_found"])


def test_the_muaps_and_the_firing_matrix_are_given_and_saved(simulated, tmp_path):
    recording = simulated[0].with_bad_channels("R1C1")
    result = hd_mune(recording, bad_channels=["R2C4"], edits=Edits(reject=(2,)))
    assert {"R1C1", "R2C4"} <= set(result.bad_channels) and len(repr(result)) < 200
    ids = [unit.id for unit in result.estimate.survey.units if unit.id != 2]
    assert len(ids) == pytest.approx(5, abs=1)  # only four channels are left
    assert result.muaps_uv.shape == (len(ids), len(result.time_ms), 8)
    assert not result.muaps_uv[..., 0].any() and not result.cmap_uv[:, 0].any()
    rows = result.firings
    events = [recording.events[at] for at in rows.event_index]
    assert [(e.site, e.current_ma) for e in events] == list(
        zip(rows.site, rows.current_ma, strict=True)
    )
    for column, unit in enumerate(result.units):
        assert set(rows.site[rows.observable[:, column]]) == set(unit.sites)
        for site, threshold_ma in zip(unit.sites, unit.thresholds_ma, strict=True):
            here = rows.site == site
            assert (
                np.mean(result.fired[here, column] == (rows.current_ma[here] > threshold_ma)) > 0.8
            )
    assert not result.fired[~rows.observable].any()
    assert len(result.plot().axes[0].collections) == len(ids)

    result.files()[".mat"](tmp_path / "a.mat")
    saved = loadmat(tmp_path / "a.mat", simplify_cells=True)
    np.testing.assert_array_equal(saved["muaps_uv"], result.muaps_uv)
    np.testing.assert_array_equal(saved["fired"], result.fired)
    np.testing.assert_array_equal(saved["positions_mm"], GRID.positions_mm)
    assert (tuple(saved["labels"]), list(saved["unit_ids"])) == (GRID.labels, ids)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_short_windows_and_no_grid_will_do(tmp_path, seed):
    exam = Exam(sites=1, per_site=90, before_s=0.02, after_s=0.04)
    recording, _ = simulate_exam(units=6, seed=seed, grid=GRID, exam=exam)
    events = tuple(replace(event, site=None) for event in recording.events)
    result = analyse(replace(recording, grid=None, events=events, impedance_kohm=None), tmp_path)
    assert (result["mune"], result["counted"]) == (6, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda events: events[:-3], "trial_type supramaximal"),
        (lambda events: events[:5] + events[-3:], "12 increments or more"),
        (
            lambda events: [replace(e, current_ma=None, delivered_ma=None) for e in events],
            "current",
        ),
        (lambda events: [replace(e, rejected="no trigger") for e in events], "no .*response"),
    ],
)
def test_an_exam_that_lacks_something_is_refused(simulated, change, cause):
    recording = replace(simulated[0], events=tuple(change(simulated[0].events)))
    with pytest.raises(InputError, match=f"exam_emg.bdf: .*{cause}"):
        analyse(recording)


def test_a_limit_that_ended_the_search_for_the_cmap_is_said_first(simulated):
    result = hd_mune(replace(simulated[0], metadata={"supramaximal_reached": False}))
    assert not result.supported and not result.counted
    assert "the current reached its limit" in result.warnings[0]
    assert result.headline()[0][1].endswith("(unreliable)")


def test_a_misspelt_edit_is_refused(simulated, tmp_path):
    (tmp_path / "edits.toml").write_text("rejekt = [2]\n")
    with pytest.raises(InputError, match="did you mean reject"):
        analyse(simulated[0], edits=tmp_path / "edits.toml")


@pytest.mark.slow
@pytest.mark.parametrize(("units", "flags", "error"), [(20, ["--hard"], 1), (100, [], 25)])
def test_exams_of_the_independent_simulator(shared, cli, tmp_path, units, flags, error):
    generator = shared / "reference" / "make_exam.py"
    subprocess.run([sys.executable, generator, tmp_path, f"--units={units}", *flags], check=True)
    code, out, errors = cli("analyze", tmp_path / "exam_emg.bdf", "--json")
    assert code == 0, errors
    result, truth = json.loads(out), json.loads((tmp_path / "truth.json").read_text())
    assert result["method"] == "hd-mune"
    assert abs(result["mune"] - units) <= error
    assert result["bad_channels"] == truth["bad_channels"]
