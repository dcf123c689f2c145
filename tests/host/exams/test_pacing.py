"""Ramps steered through a muscle of equal units, whose thresholds are known."""

import numpy as np
import pytest
from scipy.special import ndtri

from munerig.exams.detection import Reading
from munerig.exams.pacing import Outline, Ramp

EVOKED, WIDTH = np.eye(50)[:1], 0.17


def climbed(units, slip=lambda pulse: 1.0, stray=lambda pulse: False, start=0.96):
    """(currents in mA, units that fired) of a ramp through 20 units, at 5 stimuli each."""
    thresholds_ma = 10 * np.exp(WIDTH * ndtri((np.arange(units) + 0.5) / units))
    ramp, rows = Ramp(Outline(units, WIDTH, units), 20, 5, 300), []
    current_ma = start * thresholds_ma[0]
    while not ramp.is_over:
        pulse = len(rows)
        count = np.sum(thresholds_ma < current_ma * slip(pulse))
        shape = count * EVOKED + 30 * stray(pulse) * np.eye(50)[1 + pulse % 49]
        size = np.linalg.norm(shape)
        rows.append((current_ma, count))
        current_ma *= ramp.after(current_ma, Reading(size, shape / size if size else None))
    return np.array(rows).T


@pytest.mark.parametrize("units", [50, 150, 400])
def test_a_ramp_gives_about_five_stimuli_to_each_of_twenty_units(units):
    currents_ma, counts = climbed(units)
    assert 17 <= counts.max() <= 22
    assert 100 <= len(counts) <= 110
    assert np.diff(counts).max() == 1
    assert np.ptp(np.log(currents_ma[-5:])) < 0.005


@pytest.mark.parametrize("units", [5, 15, 28])
def test_a_small_muscle_is_recruited_whole_and_little_further(units):
    currents_ma, counts = climbed(units)
    assert counts[-1] == units
    assert np.diff(counts).max() == 1
    assert currents_ma[-1] < 1.5 * currents_ma[counts == units][0]
    assert len(counts) < 80 + 4 * units


@pytest.mark.parametrize("factor", [0.9, 1.12])
def test_after_a_slip_the_ramp_is_soon_back_on_its_schedule(factor):
    steady = climbed(300)[1]
    _, counts = climbed(300, slip=lambda pulse: factor if pulse > 40 else 1)
    assert not steady[41] / 2 < counts[41] < 2 * steady[41]
    assert np.abs(counts - steady)[62:].max() <= 7


def test_a_tense_muscle_s_discharges_do_not_end_a_ramp():
    _, counts = climbed(300, stray=lambda pulse: 10 < pulse < 40)
    assert counts.max() >= 17


def test_a_ramp_that_starts_too_low_hurries_to_the_first_unit():
    _, counts = climbed(300, start=0.8)
    assert np.sum(counts == 0) < 20
    assert counts.max() >= 17


def test_a_ramp_that_starts_on_a_unit_first_goes_below_it():
    _, counts = climbed(300, start=1.1)
    assert counts[0] > 0 == counts[:8].min()
    assert counts.max() >= 17


def test_a_ramp_that_evokes_nothing_ends():
    currents_ma, _ = climbed(300, slip=lambda _: 0)
    assert len(currents_ma) < 40
    assert currents_ma.max() < 1.5 * currents_ma[0]


def test_a_small_sample_counts_for_little_against_the_sweep():
    outline = Outline(1.0, units=200)
    assert outline.knowing(50, 50, 4).units > 140
    assert outline.knowing(50, 50, 20).units == pytest.approx(50)
    assert outline.knowing(6, 7, 6).units == pytest.approx(6)


def test_a_sampled_muscle_is_paced_by_the_top_of_its_interval():
    outline = Outline(1.0, units=60)
    assert outline.knowing(100, 140, 20).units == pytest.approx(140)
    assert outline.knowing(100, 5000, 20).units == pytest.approx(200)
    assert outline.knowing(20, 35, 16).units == pytest.approx(20)  # it may yet be recruited whole


@pytest.mark.parametrize(("firing", "units"), [(2, 14), (7, 112)])
def test_an_early_count_corrects_the_pace_unless_it_is_of_two_tiny_units(firing, units):
    ramp = Ramp(Outline(1000.0, WIDTH, 14), 20, 5, 300)
    for _ in range(3):
        ramp.after(8.0, Reading(5.0, EVOKED))
    ramp.correct(firing)
    assert ramp.muscle.units == pytest.approx(units)
