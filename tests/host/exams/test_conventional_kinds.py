"""The conventional exams in closed loop: on the subject alone, and on the whole virtual rig."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from munerig.analysis.examine import examine_virtual
from munerig.errors import InputError
from munerig.exams.plan import load_plan
from munerig.files.readers import open_recording
from munerig.grid import Grid
from tools.validate._methods import analyse, examine

GRID = Grid.regular(2, 4, 8.0)
MUNE_PLANS = ("f-wave", "statistical", "increment-counting", "multiple-point")


def stimuli(examined, trial_type):
    both = zip(examined.recording.events, examined.subject.log.stimuli, strict=True)
    return [stimulus for event, stimulus in both if event.trial_type == trial_type]


def test_runs_lie_at_their_levels_and_have_one_current_each():
    # With far fewer units, a lone series may hold a response too far from its mean, and be refused.
    examined = examine("statistical", 150, 1, GRID, settings={"series": 1})
    runs = [list(run) for _, run in groupby(stimuli(examined, "statistical"), lambda s: s[2])]
    assert [len(run) for run in runs] == [30] * 4
    levels = [run["level_percent"] for run in analyse(examined.recording, "statistical")["runs"]]
    assert levels == pytest.approx([10, 30, 50, 70], abs=7)


def test_the_increments_end_soon_after_the_tenth():
    examined = examine("increment-counting", 60, 1, GRID)
    assert analyse(examined.recording, "increment-counting")["units_found"] == 10
    assert 7 <= len(stimuli(examined, "increment")[-1].fired) <= 22


def test_multiple_points_end_with_enough_units():
    examined = examine("multiple-point", 60, 1, GRID, settings={"units": 6})
    result = analyse(examined.recording, "multiple-point")
    assert 3 <= result["units_found"] <= 6 <= len(result["sites"]) < 20
    assert len(stimuli(examined, "supramaximal")) == 3


def test_multiple_points_pass_over_sites_that_a_short_nerve_lacks():
    settings = {"units": 3, "distances_mm": (60, 400, 70, 80)}
    examined = examine("multiple-point", 30, 1, GRID, "biceps", settings=settings)
    assert {event.site for event in examined.recording.events} - {None} == {1, 3, 4}


def test_f_wave_units_are_those_that_backfired_alone():
    examined = examine("f-wave", 60, 1, GRID, settings={"stimuli": 300})
    given = stimuli(examined, "f-wave")
    alone = Counter(int(each.f_waves[0]) for each in given if len(each.f_waves) == 1)
    result = analyse(examined.recording, "f-wave")
    assert len(given) == 300 and result["level_percent"] < 60
    # A unit needs three F-waves, so one with just three is lost if a stray discharge spoils any.
    sure, possible = (sum(n >= least for n in alone.values()) for least in (4, 3))
    assert sure <= result["units_found"] <= possible


@pytest.mark.parametrize("preset", ["healthy-thenar", "cmt1a"])
def test_the_velocity_is_that_of_the_faster_axons(preset):
    examined = examine("nerve-conduction", 60, 1, GRID, preset)
    velocities = examined.subject.units.axon_velocity_m_s
    found = analyse(examined.recording, "nerve-conduction")["velocity_m_s"]
    assert 0.97 * velocities.mean() < found < velocities.max()


def test_sites_out_of_order_are_refused(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text('exam = "nerve-conduction"\n[settings]\ndistances_mm = [290, 70]\n')
    with pytest.raises(InputError, match="further from the grid"):
        load_plan(plan)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MUNE_PLANS, "nerve-conduction"])
def test_each_plan_runs_on_the_virtual_rig(tmp_path, name):
    plan = tmp_path / "plan.toml"
    plan.write_text(f'exam = "{name}"\n[grid]\nlayout = "2x4:8mm"\n')
    result = examine_virtual(plan, tmp_path, units=60, seed=2).result
    assert result["method"] == name and result["report"].is_file()
    events = open_recording(result["recording"]).events
    maximal_s = [event.clock_s for event in events if event.trial_type == "supramaximal"]
    assert len(maximal_s) == (3 if name in MUNE_PLANS else 6)
    assert np.diff(maximal_s).min() > 3.99
    if name in MUNE_PLANS:
        assert 20 < result["mune"] < 180
    else:
        assert result["velocity_m_s"] == pytest.approx(60, abs=5)
