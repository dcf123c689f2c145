import numpy as np
import pytest

from munerig.evoked.timing import best_lags, delayed
from munerig.mune.number import count_units


def muscle(units, rng):
    """Biphasic potentials of many sizes, each under its own part of eight channels."""
    time = (np.arange(40)[:, None] - rng.normal(18, 0.5, (units, 1, 1))) / 4
    near = np.exp(-(((np.arange(8) - rng.uniform(0, 7, (units, 1, 1))) / 4) ** 2))
    sizes = rng.lognormal(4, 0.6, (units, 1, 1))
    return (sizes * near * time * np.exp(-(time**2))).astype(np.float32)


def test_the_published_formula_and_its_residual():
    units = muscle(200, np.random.default_rng(0))
    cmap, number = units.sum(0), count_units(units[:50], units.sum(0))
    mean = number.mean_uv
    np.testing.assert_allclose(mean, units[:50].mean(0), atol=0.05 * np.abs(mean).max())
    assert number.mune == pytest.approx(np.sum(cmap * mean) / np.sum(mean**2), rel=1e-4)
    residual = np.sum((cmap - number.mune * mean) ** 2) / np.sum(cmap**2)
    assert number.residual_variance == pytest.approx(residual, rel=1e-3)
    assert number.by_channel == pytest.approx(np.full(8, 200), rel=0.3)
    assert not number.counted


def test_units_that_add_up_to_the_cmap_are_a_count():
    units = muscle(15, np.random.default_rng(1))
    number = count_units(units, units.sum(0))
    assert (number.counted, number.mune, number.interval) == (True, 15, (15, 15))
    assert not count_units(units[:12], units.sum(0)).counted


@pytest.mark.parametrize("found", [30, 120])
def test_the_interval_holds_the_truth_nine_times_in_ten(found):
    rng, held = np.random.default_rng(2), []
    for _ in range(200):
        units = muscle(150, rng)
        low, high = count_units(units[:found], units.sum(0)).interval
        held.append(low <= 150 <= high)
    assert 0.84 < np.mean(held) < 0.96


def test_a_delay_by_part_of_a_sample_is_found_again():
    units = muscle(3, np.random.default_rng(3))
    lags, _ = best_lags(units, delayed(units, [0.3, -1.6, 2.25]), -3, 3)
    assert np.diag(lags) == pytest.approx([0.3, -1.6, 2.25], abs=0.02)
