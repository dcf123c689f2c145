"""From responses to the estimate, on small simulated exams."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from munerig.errors import InputError
from munerig.evoked.cleaning import clean
from munerig.evoked.windows import WINDOW_S
from munerig.grid import Grid
from munerig.mune.hd.edits import Edits, UnitMark, marked
from munerig.mune.hd.estimate import estimate
from munerig.mune.hd.survey import survey
from munerig.virtual.front_end import ORDINARY
from munerig.virtual.recordings import Exam, simulate_exam

GRID = Grid.regular(4, 6, 8.0)
WHITE = ORDINARY.but(noise="white")


@cache
def exam(units=8, level="ordinary", nuisance=None, rate_hz=2048.0, seed=5, **changes):
    settings = Exam(**{"sites": 3, "per_site": 120, "reach": 8, **changes})
    recording, truth = simulate_exam(
        units=units,
        seed=seed,
        level=level,
        nuisance=nuisance,
        grid=GRID,
        rate_hz=rate_hz,
        exam=settings,
    )
    return recording.responses(recording.events, *WINDOW_S), truth


@cache
def surveyed(*arguments, **changes):
    responses, truth = exam(*arguments, **changes)
    return survey(responses, GRID, truth.bad)


def with_maximal(responses, change):
    samples_uv = responses.samples_uv.copy()
    samples_uv[-3:] = change(samples_uv[-3:])
    return replace(responses, samples_uv=samples_uv)


def test_a_small_muscle_is_counted_and_its_units_are_the_true_ones():
    found, truth = estimate(surveyed(nuisance=WHITE)), exam(nuisance=WHITE)[1]
    assert (found.number.counted, found.number.mune, found.warnings) == (True, 8, ())
    assert min(len(unit.sightings) for unit in found.units) >= 2
    true = truth.potentials_uv[:, 5:40] * ~truth.bad
    apart = np.linalg.norm(found.potentials_uv[:, None, :35] - true, axis=(2, 3))
    assert np.all(apart.min(0) < 0.1 * np.linalg.norm(true, axis=(1, 2)))
    for site in found.survey.sites:
        wrong = (site.fired[:, :, None] != truth.fired[site.rows, None]).sum(0)
        assert wrong.min(0).sum() <= 2


def test_a_large_muscle_is_estimated_from_a_sample():
    quiet = {"reach": 10, "nuisance": WHITE}
    found, truth = estimate(surveyed(120, **quiet)), exam(120, **quiet)[1]
    low, high = found.number.interval
    assert low < 120 < high < 2.2 * low
    assert len(found.units) == pytest.approx(np.sum(truth.fired[:-3].sum(0) > 2), rel=0.15)
    assert found.cmap_mv * 1000 / found.mean_unit_uv == pytest.approx(found.number.mune, rel=0.1)
    assert not found.number.counted


def test_unlocked_pulses_strays_and_60_hz_mains_at_2000_hz():
    nuisance = ORDINARY.but(mains_hz=60, mains_uv=30, artefact_uv_per_ma=40)
    conditions = {"level": "hard", "nuisance": nuisance, "rate_hz": 2000.0}
    exams = [estimate(surveyed(seed=seed, **conditions)) for seed in range(5, 9)]
    assert sum(abs(found.number.mune - 8) for found in exams) <= 1
    for found in exams:
        assert found.number.interval[0] <= 8 <= found.number.interval[1]
        assert not found.survey.locked
    assert exams[0].survey.mains_hz == pytest.approx(60, abs=0.2)


def test_cleaning_leaves_the_potentials_and_estimates_the_noise():
    responses, truth = exam(120, nuisance=WHITE, reach=10)
    cleaned = clean(responses, truth.bad)
    true = np.tensordot(truth.fired[:60], truth.potentials_uv[:, 5 : 5 + len(cleaned.time_ms)], 1)
    rest = (cleaned.waves_uv[:60] - true)[:, 10:, cleaned.used]
    assert np.median(rest.std((1, 2))) < 1.3 * ORDINARY.noise_uv
    assert cleaned.noise_uv == pytest.approx(ORDINARY.noise_uv, rel=0.2)
    assert cleaned.locked


def test_units_from_a_proximal_site_are_aligned_and_recognised():
    found = estimate(surveyed(site_spacing_mm=110))
    assert found.number.mune == 8
    assert sum(len(unit.sightings) for unit in found.units) >= 20


def test_clipped_and_broken_channels_are_left_out():
    responses, truth = exam()
    samples_uv = responses.samples_uv.copy()
    samples_uv[:, :, 8] = np.minimum(samples_uv[:, :, 8], samples_uv[-1, :, 8].max() - 400)
    samples_uv[50, 20, 9] = np.nan
    found = estimate(survey(replace(responses, samples_uv=samples_uv), GRID, truth.bad))
    assert found.survey.clipped[8]
    assert not found.survey.used[8:10].any()
    assert found.number.mune == 8
    assert "clip" in found.warnings[0]


def test_edits_reject_and_merge_and_are_named():
    found = surveyed(120, reach=10)
    whole, edited = estimate(found), estimate(found, Edits(reject=(2,), merge=((3, 19), (19, 14))))
    assert [u.id for u in edited.units] == [u.id for u in whole.units if u.id not in (2, 14, 19)]
    assert edited.number.mune != whole.number.mune
    assert "merged 3 + 19; merged 19 + 14; rejected 2" in edited.warnings[-1]


def test_edits_by_number_alone_are_warned_of_and_marked_ones_are_not():
    found = surveyed(120, reach=10)
    assert "by number alone" in estimate(found, Edits(reject=(2,))).warnings[-2]
    told = estimate(found, marked(Edits(reject=(2,)), found)).warnings
    assert "by number alone" not in " ".join(told)


def test_marked_edits_follow_their_unit_when_the_ids_have_changed():
    found = surveyed(120, reach=10)
    [mark] = marked(Edits(reject=(7,)), found).meant
    older = mark.model_copy(update={"id": 3, "threshold_ma": 1.003 * mark.threshold_ma})
    edited = estimate(found, Edits(reject=(3,), meant=(older,)))
    assert edited.edits.reject == (7,)
    assert {unit.id for unit in found.units} - {unit.id for unit in edited.units} == {7}


def test_an_edit_of_a_unit_that_is_not_there_is_refused():
    mark = UnitMark(id=1, site=1, threshold_ma=99, size_uv=40)
    with pytest.raises(InputError, match=r"unit 1 \(40 µV, at 99.00 mA at site 1\).*no such unit"):
        estimate(surveyed(), Edits(reject=(1,), meant=(mark,)))


def test_every_unit_that_is_shown_counts():
    found = surveyed(120, reach=10)
    whole = estimate(found).number.mune
    assert all(estimate(found, Edits(reject=(u.id,))).number.mune != whole for u in found.units)


def test_halves_that_disagree_are_the_first_warning():
    found = surveyed(120, reach=10)
    assert estimate(found).halves.agree and estimate(found).supported

    def shrunk(seen):
        return replace(seen, potential_uv=seen.potential_uv / (1 + 4 * (seen.site == 1)))

    units = tuple(replace(u, sightings=tuple(map(shrunk, u.sightings))) for u in found.units)
    odd = estimate(replace(found, units=units))
    assert not odd.halves.agree and not odd.supported
    assert odd.warnings[0].startswith("Do not rely on this count: the two halves")


def test_a_count_under_a_limit_that_ended_the_search_is_no_count():
    found = estimate(replace(surveyed(), reached_maximum=False))
    assert not found.number.counted and not found.supported
    assert "reached its limit" in found.warnings[0]


def test_a_closing_cmap_that_differs_is_told_and_the_interval_spans_both():
    responses, truth = exam(120, reach=10)
    closing = tuple(replace(event, site=3) for event in responses.events[-3:])
    samples_uv = np.concatenate([responses.samples_uv, 1.3 * responses.samples_uv[-3:]])
    both = replace(responses, samples_uv=samples_uv, events=responses.events + closing)
    found = estimate(survey(both, GRID, truth.bad))
    assert "CMAP at site 3 is 30% larger than at site 1" in " ".join(found.warnings)
    assert found.number.interval[0] < estimate(surveyed(120, reach=10)).number.mune


def test_merged_units_that_fire_together_add_up():
    found = surveyed(120, reach=10)
    first, second = [unit for unit in found.units if len(unit.sightings) == 1][:2]
    fired = found.sites[0].fired[:, [first.sightings[0].column, second.sightings[0].column]]
    shares = fired[fired.any(1)].mean(0)
    edited = estimate(found, Edits(merge=((first.id, second.id),)))
    [merged] = [unit for unit in edited.units if unit.id == first.id]
    expected = shares[0] * first.potential_uv + shares[1] * second.potential_uv
    np.testing.assert_allclose(merged.potential_uv, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        (Edits(reject=(9,)), "units are 1 to 8"),
        (Edits(merge=((2, 2),)), "two different units"),
        (Edits(reject=tuple(range(1, 9))), "none of the 8 units"),
    ],
)
def test_impossible_edits_are_refused(edits, cause):
    with pytest.raises(InputError, match=cause):
        estimate(surveyed(), edits)


def test_small_units_count_unless_a_limit_is_set():
    whole = estimate(surveyed(120, reach=10))
    limit_uv = float(np.median(whole.sizes_uv))
    large = estimate(whole.survey, min_unit_uv=limit_uv)
    assert large.too_small == np.sum(whole.sizes_uv < limit_uv) > 0
    assert large.number.mune < 0.85 * whole.number.mune


def test_too_few_units_are_warned_of_and_then_refused():
    found = surveyed(120, reach=10)
    ids = tuple(unit.id for unit in found.units)
    assert "only 12 units" in estimate(found, Edits(reject=ids[12:])).warnings[0]
    with pytest.raises(InputError, match="too few units"):
        estimate(found, Edits(reject=ids[4:]))


def test_a_maximum_at_which_units_alternate_is_warned_of():
    responses, truth = exam(120, sites=1, reach=10)
    after = responses.samples_uv.shape[1] - responses.before

    def without_some(windows):
        for window, missing in zip(windows, np.split(np.arange(90, 105), 3), strict=True):
            window[responses.before :] -= truth.potentials_uv[missing, :after].sum(0)
        return windows

    found = estimate(survey(with_maximal(responses, without_some), GRID, truth.bad))
    assert any("may not be supramaximal" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda windows: 0.4 * windows, "not supramaximal"),
        (lambda windows: windows * np.resize([1, -1], len(GRID)), "do not represent"),
    ],
)
def test_a_cmap_that_is_not_of_these_units_is_refused(change, cause):
    responses, truth = exam(sites=1)
    with pytest.raises(InputError, match=cause):
        estimate(survey(with_maximal(responses, change), GRID, truth.bad))


def test_noise_alone_gives_no_unit():
    responses, _ = exam(sites=1)
    noise = np.random.default_rng(0).normal(0, 2, responses.samples_uv.shape).astype(np.float32)
    with pytest.raises(InputError, match="no motor unit was found"):
        survey(replace(responses, samples_uv=noise), GRID)


@pytest.mark.slow
def test_a_ramp_over_too_many_units_is_cut_short():
    found = estimate(surveyed(150, sites=1, per_site=500, reach=150))
    assert any("too many units" in warning for warning in found.warnings)
    assert found.number.mune == pytest.approx(150, rel=0.35)


def test_site_0_is_a_site_of_its_own():
    responses, truth = exam()
    events = tuple(replace(event, site=event.site - 1) for event in responses.events)
    found = survey(replace(responses, events=events), GRID, truth.bad)
    assert [site.number for site in found.sites] == [0, 1, 2]
    assert len(found.units) == 8


def test_a_tail_that_varies_reaches_neither_the_units_nor_the_cmap():
    responses, truth = exam()
    rng = np.random.default_rng(0)
    time_ms = (np.arange(responses.samples_uv.shape[1]) - responses.before)[:, None] / 2.048
    shape = (time_ms >= 0) * np.exp((2 - time_ms.clip(0)) / rng.uniform(5, 8, len(GRID)))
    sizes = [-28 * event.current_ma**1.1 * rng.normal(1, 0.14) for event in responses.events]
    tails = np.multiply.outer(sizes, shape * rng.normal(1, 0.3, len(GRID))).astype(np.float32)
    found = survey(replace(responses, samples_uv=responses.samples_uv + tails), GRID, truth.bad)
    assert len(found.units) == 8
    left = (found.maximal.wave_uv - surveyed().maximal.wave_uv)[:30]
    assert np.sqrt(np.square(left).mean()) < 10  # the tail starts at 500 µV
