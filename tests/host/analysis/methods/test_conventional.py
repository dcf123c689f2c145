"""The conventional methods on responses that are put together here, unit by unit."""

import json
from dataclasses import replace

import numpy as np
import pytest

from munerig.analysis.registry import find_method
from munerig.errors import InputError
from munerig.grid import Grid
from munerig.recording import Event, Recording
from tools.validate._methods import analyse

RATE_HZ, BEFORE, LENGTH = 2048, 103, 360
GRID = Grid.regular(2, 4, 6.0)
TIME_MS = (np.arange(LENGTH) - BEFORE) * 1e3 / RATE_HZ
EVEN = np.ones(len(GRID))


def unit(size_uv, onset_ms=4.0, over=EVEN):
    """One period of a sine, negative first, 8 ms long."""
    phase = np.clip((TIME_MS - onset_ms) / 8, 0, 1)
    return -size_uv * np.outer(np.sin(2 * np.pi * phase), over)


def exam(stimuli, cmap_uv=5000.0, grid=GRID):
    """From (trial type, site, current, response), with three maximal responses at site 1."""
    stimuli = [*stimuli, *[("supramaximal", 1, 30.0, unit(cmap_uv))] * 3 * bool(cmap_uv)]
    rng = np.random.default_rng(0)
    samples = np.concatenate([wave for *_, wave in stimuli])[:, : len(grid)]
    mains = 10 * np.sin(2 * np.pi * 60 * np.arange(len(samples)) / RATE_HZ)[:, None]
    samples = samples + mains + rng.normal(0, 1, samples.shape) + rng.normal(0, 500, len(grid))
    events = tuple(Event(at * LENGTH + BEFORE, *each[:3]) for at, each in enumerate(stimuli))
    return Recording.from_array(samples, RATE_HZ, grid, events=events, origin="simulated")


def ramp(waves, site=1):
    return [("increment", site, 5 + at / 50, wave) for at, wave in enumerate(waves)]


def stairs(sizes_uv):
    return ramp([unit(level) for level in np.repeat(np.cumsum([0, *sizes_uv]), 8)])


def points(sizes_uv):
    """Each site lies a millisecond further up the nerve."""
    fired = [0] * 8 + [1, 0, 0, 1, 0, 1, 1, 1]
    ramps = [[unit(size * on, 4 + at) for on in fired] for at, size in enumerate(sizes_uv)]
    return [each for site, waves in enumerate(ramps, 1) for each in ramp(waves, site)]


def backfiring(first_ms=27):
    """Five units of 50 µV fire alone five times each, and the first two four times together."""
    places = np.random.default_rng(1).uniform(-0.4, 0.4, (5, len(GRID)))
    places -= places.mean(0)
    late = [unit(50, first_ms + at / 2, 1 + place) for at, place in enumerate(places)]
    strays = [unit(80, onset_ms) for onset_ms in (22, 45, 60, 75, 75, 75)]
    waves = [*late * 5, *[late[0] + late[1]] * 4, late[2] + late[4], *strays, *[0] * 60]
    order = np.random.default_rng(2).permutation(len(waves))
    return [("f-wave", 1, 8.0, unit(1000 + 50 * (at % 3)) + waves[at]) for at in order]


def runs(levels=(0.1, 0.3, 0.5, 0.7), drift=0.0):
    """A hundred equal units that share one chance of firing. The first run may drift."""
    rng, stimuli = np.random.default_rng(3), []
    for at, level in enumerate(levels):
        chances = level + drift * (at == 0) * np.linspace(0, 1, 180)
        stimuli += [("statistical", 1, 8.0 + at, unit(50 * n)) for n in rng.binomial(100, chances)]
    return stimuli


def two_sites(proximal=None):
    proximal = unit(5000, 8.0) if proximal is None else proximal
    return exam([("supramaximal", 2, 30.0, proximal)] * 3)


def said(result, words):
    return any(words in warning for warning in result["warnings"])


def test_ten_increments_give_the_mean_unit():
    result = analyse(exam(stairs([30, 70] * 5 + [500])), "increment-counting")
    assert result["mune"] == pytest.approx(100, abs=1)
    assert [u["size_uv"] for u in result["units"]] == pytest.approx([30, 70] * 5, abs=3)
    assert result["interval"][0] < 100 < result["interval"][1]
    assert result["warnings"] == []


def test_a_stray_discharge_is_no_increment():
    stimuli = stairs([50] * 10)
    stimuli[9] = (*stimuli[9][:3], unit(400))
    assert analyse(exam(stimuli), "increment-counting")["mune"] == pytest.approx(100, abs=1)


def test_alternation_is_reported():
    levels = [0] * 8 + [70, 0, 30, 70, 30, 100, 30, 70, 30, 100, 170, 130, 130, 170, 200, 200]
    result = analyse(exam(ramp([unit(level) for level in levels])), "increment-counting")
    assert said(result, "Units alternate") and said(result, "Only 4 increments")


def test_the_smallest_step_can_be_set():
    recording = exam(stairs([20, 80] * 10))
    sizes = [
        u["size_uv"] for u in analyse(recording, "increment-counting", min_unit_uv=40)["units"]
    ]
    assert sizes == pytest.approx([100] * 10, abs=4)


def test_a_muscle_of_two_units_is_counted():
    assert analyse(exam(stairs([300, 500]), 800), "increment-counting")["mune"] == 2


@pytest.mark.parametrize("grid", [GRID, Grid.regular(1, 1, 10.0)])
def test_points_are_aligned_and_each_unit_counts_once(grid):
    result = analyse(exam(points([20, 50, 80, 50, 0]), grid=grid), "multiple-point")
    assert result["mune"] == pytest.approx(100, abs=4)
    assert [site["gave"] for site in result["sites"]] == [
        *["a new unit"] * 3,
        "as at site 2",
        "no all-or-none response",
    ]


def test_points_are_told_apart_under_noise_that_the_electrodes_share():
    rng = np.random.default_rng(3)
    stimuli = [
        (kind, site, current, wave * (1 + 0.5 * np.cos(site * np.arange(len(GRID)) * np.pi / 4)))
        for kind, site, current, wave in points([20, 20, 20, 20])
    ]
    shared = [(*each[:3], each[3] + rng.normal(0, 8, (LENGTH, 1))) for each in stimuli]
    result = analyse(exam(shared), "multiple-point")
    assert [site["gave"] for site in result["sites"]] == ["a new unit"] * 4
    assert result["mune"] == pytest.approx(250, rel=0.15)


def test_stray_discharges_do_not_hide_a_point():
    strays = [unit(90, onset_ms) for onset_ms in (12, 18, 24, 30, 35)]
    waves = [unit(0)] * 6 + strays + [unit(0)] * 40 + [unit(35), unit(0)] * 3
    result = analyse(exam([*points([20, 50, 80]), *ramp(waves, 4)]), "multiple-point")
    assert result["units"][-1]["size_uv"] == pytest.approx(35, abs=2)


def test_a_sum_of_two_units_is_no_point():
    first, second = unit(30), unit(60, 5)
    waves = [0 * first] * 8 + [first + second, first, second] * 3
    result = analyse(exam([*points([20, 50, 80]), *ramp(waves, 4)]), "multiple-point")
    assert result["units"][-1]["size_uv"] == pytest.approx(30, abs=2)


def test_recurring_f_waves_are_units_and_their_sums_and_strays_are_not():
    result = analyse(exam(backfiring()), "f-wave")
    assert result["mune"] == pytest.approx(100, abs=4)
    assert [u["responses"] for u in result["units"]] == [5] * 5
    assert (result["combinations"], result["combined_responses"]) == (1, 5)
    assert result["shortest_latency_ms"] == pytest.approx(27.5, abs=1)
    assert result["persistence_percent"] == pytest.approx(100 * 36 / 96)


def test_f_waves_are_found_after_a_change_of_level():
    weaker = [("f-wave", 1, 7.0, unit(300))] * 24
    assert analyse(exam([*weaker, *backfiring()]), "f-wave")["units_found"] == 5


def test_statistical_mune_gives_both_estimates_and_always_warns():
    result = analyse(exam(runs()), "statistical")
    assert result["binomial"]["mune"] == pytest.approx(100, rel=0.15)
    assert result["mune"] == result["poisson"]["mune"] < 0.8 * result["binomial"]["mune"]
    assert result["binomial"]["electrode_cov_percent"] < 1  # every electrode sees equal units
    assert [run["series"] for run in result["runs"]] == [6] * 4
    assert len(result["warnings"]) == 1 and said(result, "mild or moderate loss")


def test_a_drifting_run_is_left_out():
    result = analyse(exam(runs((0.1, 0.5), drift=0.3)), "statistical")
    assert [run["rejected"] for run in result["runs"]] == ["drifts", None]
    assert result["binomial"]["mune"] == round(result["runs"][1]["binomial"])
    assert said(result, "Usable runs: 1")


def test_conduction_measures_a_known_wave():
    result = analyse(two_sites(), "nerve-conduction", distance_mm=220)
    assert result["velocity_m_s"] == pytest.approx(55, rel=0.02)
    assert result["latency_ms"] == pytest.approx(4, abs=0.15)
    assert result["amplitude_mv"] == pytest.approx(5, rel=0.01)
    assert result["area_mv_ms"] == pytest.approx(5 * 8 / np.pi, rel=0.02)
    assert result["duration_ms"] == pytest.approx(4, abs=0.15)
    assert result["warnings"] == []


def test_the_distance_comes_from_the_events_or_is_asked_for():
    recording = two_sites()
    unknown = analyse(recording, "nerve-conduction")
    assert unknown["velocity_m_s"] is None and said(unknown, "--distance-mm")
    events = tuple(replace(e, distance_mm=200.0 * e.site - 130) for e in recording.events)
    result = analyse(replace(recording, events=events), "nerve-conduction")
    assert result["velocity_m_s"] == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize(
    ("proximal", "distance_mm", "words"),
    [
        (unit(2000, 8), 220, "conduction block"),
        (unit(7000, 8), 220, "too weak a distal pulse"),
        (unit(5000, 8), 22_000, "no motor nerve's"),
        (unit(5000, 5), 50, "only 50 mm"),
        (sum(unit(1700, onset) for onset in (8, 9.5, 11, 12.5)), 220, "dispersed"),
    ],
)
def test_conduction_warns(proximal, distance_mm, words):
    assert said(analyse(two_sites(proximal), "nerve-conduction", distance_mm=distance_mm), words)


def test_a_cmap_that_still_grows_is_doubted():
    weaker = ("search", 1, 26.0, unit(4000))
    assert said(analyse(exam([weaker]), "nerve-conduction"), "may not be supramaximal")


@pytest.mark.parametrize(
    ("method", "make", "options", "words"),
    [
        ("f-wave", lambda: exam(stairs([50])), {}, "trial_type f-wave"),
        ("f-wave", lambda: exam([("f-wave", 1, 8.0, unit(900))] * 30), {}, "no F-wave recurs"),
        ("f-wave", lambda: exam(backfiring()), {"min_unit_uv": 70}, "of 70 µV or more"),
        ("f-wave", lambda: exam(backfiring(9)), {}, "begin before the M-wave has ended"),
        ("statistical", lambda: exam(runs()[:20]), {}, "no 30 usable stimuli"),
        ("statistical", lambda: exam(runs((1.0,))), {}, "evokes 100% of the CMAP"),
        ("multiple-point", lambda: exam(points([50, 20])), {}, "too few units"),
        ("multiple-point", lambda: exam(points([0])), {}, "none of the 1 sites"),
        ("increment-counting", lambda: exam(stairs([0])), {}, "never grows"),
        ("increment-counting", lambda: exam(stairs([50]), 0), {}, "trial_type supramaximal"),
        ("increment-counting", lambda: exam(stairs([50])), {"min_unit_uv": -1}, "0 µV or more"),
        ("nerve-conduction", lambda: two_sites(unit(0)), {}, "site 2 evoke no response"),
        (
            "nerve-conduction",
            lambda: exam([("supramaximal", 1, 30, unit(5e3, 8))]),
            {},
            "two sites",
        ),
        ("nerve-conduction", two_sites, {"distance_mm": 0}, "above 0 mm"),
        ("nerve-conduction", lambda: exam([]), {"distance_mm": 200}, "this recording has 1"),
    ],
)
def test_refusals_name_their_cause(method, make, options, words):
    with pytest.raises(InputError, match=words):
        analyse(make(), method, **options)


@pytest.mark.parametrize(
    ("method", "make", "chosen"),
    [
        ("f-wave", lambda: exam(backfiring()), True),
        ("statistical", lambda: exam(runs((0.3,))), True),
        ("nerve-conduction", two_sites, True),
        ("multiple-point", lambda: exam(points([20, 50, 80])), False),
        ("increment-counting", lambda: exam(stairs([50] * 4)), False),
    ],
)
def test_each_method_writes_its_report_and_result(tmp_path, method, make, chosen):
    result = analyse(make(), None if chosen else method, tmp_path)
    page = result["report"].read_text()
    assert "data:image/png" in page and "Simulated data" in page
    saved = json.loads(result["report"].with_suffix(".json").read_text())
    assert saved["method"] == method

    typed = find_method(method).function(make().with_bad_channels("R1C1"), bad_channels=["R2C4"])
    assert typed.bad_channels == ("R1C1", "R2C4")
    assert typed.summary()["Warnings"] == len(typed.warnings) and typed.rows()
