"""Sweeps as real machines give them: late, long, polyphasic, band-passed or on a large tail."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from munerig import api
from munerig.errors import InputError
from tools.validate.onsets import as_sweeps, m_wave
from tools.validate.sweeps import make_series, verdicts

RATE_HZ = 8000
TIME_MS = np.arange(-160, 1000) / 8


def noisy(waves_uv, sd_uv=5.0):
    return waves_uv + np.random.default_rng(0).normal(0, sd_uv, np.shape(waves_uv))


def measured(waves_uv, currents_ma=None):
    currents_ma = [None] * len(waves_uv) if currents_ma is None else currents_ma
    return api.responses(as_sweeps(noisy(waves_uv), RATE_HZ, 160, currents_ma))


def column(result, key):
    return [getattr(sweep, key) for sweep in result.sweeps]


def artefact(time_ms, width_ms, tail_uv, spike_uv=20_000):
    after_ms = np.maximum(time_ms - width_ms, 0)
    tail = tail_uv * np.exp(-after_ms / 5.5) * -np.expm1(-after_ms / 0.15)
    return spike_uv * ((time_ms >= 0) & (time_ms < width_ms)) - tail


def table(path, header, columns):
    np.savetxt(path, np.column_stack(columns), "%.4f", ",", header=header, comments="")
    return path


def test_each_measure_is_right_or_null_with_its_true_cause():
    """The pulse's place and width, the filter, the tail, the latency and the phases all vary."""
    found = Counter(verdict for seed in range(24) for verdict in verdicts(make_series(seed)))
    assert set(found) <= {"right", "null"} and found["right"] > 0.85 * found.total()


def test_the_pulse_is_found_in_each_sweep_of_a_table(tmp_path):
    time_ms, places_ms = np.arange(640) / 8, [12, 12, 12, 12, 0]
    sweeps = [
        noisy(artefact(time_ms - at, 0.25, 3000) + 4000 * m_wave(time_ms - at - 6, 5.0))
        for at in places_ms
    ]
    sweeps[1][0] = sweeps[2][0] = sweeps[3][0] = 900  # the glitch of a converter that starts
    header = "time (ms)," + ",".join(f"Sweep {n} (uV)" for n in range(1, 6))
    result = api.responses(api.read(path := table(tmp_path / "a.csv", header, [time_ms, *sweeps])))
    assert result.lag_ms == 12 and "12.0 ms after the start of the sweep" in result.warnings[0]
    assert column(result, "latency_ms") == pytest.approx([6] * 5, abs=0.1)
    assert column(result, "peak_to_peak_mv") == pytest.approx([6.4] * 5, rel=0.02)
    path = table(path, header[: header.index(",Sweep 5")], [time_ms, *sweeps[:4]])
    told = api.responses(api.read(path, pulse_ms=14))
    assert told.latency_ms == pytest.approx(4, abs=0.1) and told.lag_ms is None
    assert "2.0 ms before the time of --pulse-ms, which is used" in told.warnings[0]


def test_a_pulse_that_nothing_shows_is_said_to_be_assumed():
    made = as_sweeps(noisy([3000 * m_wave(TIME_MS[160:] - 4, 5.0)]), RATE_HZ, 0, [None])
    assert "--pulse-ms" in api.responses(replace(made, timing="assumed")).warnings[0]
    assert not api.responses(made).warnings


def test_a_wider_pulse_with_a_tail_of_twice_the_m_wave():
    shares, widths_ms = np.array([0, 0, 0.4, 0.8, 1, 1]), [0.2] * 5 + [1.0]
    tails = [artefact(TIME_MS, width, 1500 * (n + 2)) for n, width in enumerate(widths_ms)]
    result = measured(tails + np.outer(shares, 5000 * m_wave(TIME_MS - 5, 6.0)), range(20, 80, 10))
    assert column(result, "amplitude_mv") == pytest.approx([None, None, 2, 4, 5, 5], abs=0.15)


def test_a_tail_that_the_trace_cannot_show_gives_no_sizes():
    waves = artefact(TIME_MS, 1.5, 9000) + 1500 * m_wave(TIME_MS - 2.6, 7.0)
    result = measured(waves[None])
    assert (result.amplitude_mv, result.peak_to_peak_mv, result.area_mv_ms) == (None,) * 3
    assert any("tail of the stimulus artefact" in text for text in result.warnings)


def test_a_late_and_long_response_is_measured_whole():
    sizes = np.array([0.3, 0.7, 0.45])
    result = measured(np.outer(1000 * sizes, m_wave(TIME_MS - 48, 14.0)))
    assert column(result, "peak_to_peak_mv") == pytest.approx(1.6 * sizes, abs=0.04)
    assert column(result, "latency_ms") == pytest.approx([48] * 3, abs=0.3)
    assert result.warnings == ()


def test_a_band_passed_artefact_rings_and_f_waves_come_and_go():
    phases = zip((8, 11.5, 15, 18.5, 22), (-500, 700, -300, 650, -750), strict=True)
    wave = sum(size * np.sin(np.pi * np.clip((TIME_MS - at) / 3.5, 0, 1)) for at, size in phases)
    f_waves = [size * m_wave(TIME_MS - at, 3.0) for at, size in ((0, 0), (44, 90), (47, 120)) * 2]
    band = butter(4, (20, 450), "bandpass", fs=RATE_HZ, output="sos")
    result = measured(sosfilt(band, wave + artefact(TIME_MS, 0.25, 0, 5000) + np.array(f_waves)))
    size_mv = np.ptp(sosfilt(band, wave)) / 1000
    assert column(result, "peak_to_peak_mv") == pytest.approx([size_mv] * 6, rel=0.05)
    assert result.latency_ms == pytest.approx(8.5, abs=0.5)
    assert column(result, "later_wave_mv") == pytest.approx([None, 0.15, 0.2] * 2, abs=0.05)
    assert len(result.warnings) == 1


def wireless(waves_uv):
    """From 20 to 450 Hz."""
    high = butter(2, 20, "highpass", fs=RATE_HZ, output="sos")
    return sosfilt(np.vstack([high, butter(4, 450, fs=RATE_HZ, output="sos")]), waves_uv)


@pytest.mark.parametrize("count", [1, 6])
def test_a_small_first_phase_and_an_after_wave_are_not_taken_for_the_tail(count):
    wave = wireless(800 * m_wave(TIME_MS - 8, 5.0, "gradual, raised cosine", initial=0.2))
    sizes = np.random.default_rng(1).normal(1, 0.14, count)
    result = measured(wave + np.outer(sizes, wireless(artefact(TIME_MS, 0.5, 1600, 9000))))
    assert column(result, "amplitude_mv") == pytest.approx([-wave.min() / 1e3] * count, rel=0.1)
    assert column(result, "latency_ms") == pytest.approx([9.1] * count, abs=0.6)


@pytest.mark.parametrize(("tail_uv", "spike_uv"), [(9000, 9000), (0, 3000)])
def test_a_spike_that_a_filter_has_merged_with_its_tail_or_rounded(tail_uv, spike_uv):
    wave = wireless(5000 * m_wave(TIME_MS - 12, 6.0))
    sweep = noisy(wave + wireless(artefact(TIME_MS, 0.1, tail_uv, spike_uv)), 8)
    result = api.responses(replace(as_sweeps(sweep[None], RATE_HZ, 0, [None]), timing="assumed"))
    assert result.lag_ms == pytest.approx(20.9, abs=0.5)  # the filter delays it by 0.9 ms
    assert result.peak_to_peak_mv == pytest.approx(np.ptp(wave) / 1e3, rel=0.05)


def test_maximal_sweeps_whose_tails_differ_in_size_show_a_tail_that_is_no_decay():
    tail = 12_000 * np.tanh(2 * np.exp(-TIME_MS / 4)) * (TIME_MS >= 0.25)
    artefacts = np.outer(np.linspace(0.8, 1.2, 8), artefact(TIME_MS, 0.25, 0) - tail)
    result = measured(artefacts + 4000 * m_wave(TIME_MS - 4, 6.0))
    assert column(result, "amplitude_mv") == pytest.approx([4] * 8, rel=0.05)


def test_what_keeps_in_step_after_a_pause_is_part_of_the_response():
    shares, first, second = (
        np.array([0.3, 0.6, 1, 1]),
        m_wave(TIME_MS - 5, 4.0),
        m_wave(TIME_MS - 24, 4.0),
    )
    joined = measured(np.outer(shares, 1000 * first + 2000 * second), [10, 20, 30, 40])
    assert joined.peak_to_peak_mv == pytest.approx(3.2, abs=0.05)
    assert column(joined, "later_wave_mv") == [None] * 4
    waves = np.outer(shares, 1000 * first) + np.outer([1, 1.4, 0.6, 0.6], 2000 * second)
    parted = measured(waves, [10, 20, 30, 40])
    assert parted.peak_to_peak_mv == pytest.approx(1.6, abs=0.05)
    assert column(parted, "later_wave_mv") == pytest.approx([3.2, 4.48, 1.92, 1.92], abs=0.06)


def test_a_reflex_at_the_end_of_a_short_sweep_is_no_baseline():
    time_ms, shares = np.arange(400) / 8, np.array([0, 0.05, 0.1, 0.3, 0.7, 1, 1])
    waves = np.outer(shares, 4000 * m_wave(time_ms - 5, 5.0))
    waves += np.outer([0, 1, 1, 0.5, 0, 0, 0], 2000 * m_wave(time_ms - 37, 5.0)) + 200
    result = api.responses(as_sweeps(noisy(waves), RATE_HZ, 0, range(10, 80, 10)))
    assert column(result, "amplitude_mv")[1:] == pytest.approx(4 * shares[1:], abs=0.03)


def test_the_take_off_follows_a_positive_phase():
    result = measured([3000 * m_wave(TIME_MS - 4, 5.0, initial=0.2)])
    assert (result.latency_ms, result.takeoff_ms) == pytest.approx((4, 6.25), abs=0.1)
    plain = measured([3000 * m_wave(TIME_MS - 4, 5.0)])
    assert plain.takeoff_ms == plain.latency_ms == plain.sweeps[0].takeoff_ms


def test_slow_noise_is_rest_and_discharges_are_not():
    rng = np.random.default_rng(4)
    slow = sosfilt(butter(2, 60, fs=RATE_HZ, output="sos"), rng.normal(0, 90, (20, len(TIME_MS))))
    waves = 3000 * m_wave(TIME_MS - 4, 5.0) + slow
    assert not any("not at rest" in text for text in measured(waves).warnings)
    waves[::2] += [200 * m_wave(TIME_MS - at, 3.0) for at in rng.uniform(-18, -10, 10)]
    assert any("not at rest" in text for text in measured(waves).warnings)


def test_each_muscle_is_measured(tmp_path):
    time_ms, shares = np.arange(-30.0, 90), np.array([0, 0.5, 1, 1])
    spike = 2000.0 * (time_ms == 0)
    muscles = [
        noisy(np.outer(shares, size * m_wave(time_ms - onset_ms, 8.0)) + spike).ravel()
        for size, onset_ms in ((500, 9), (2000, 21), (0, 0))
    ]
    keys = [np.repeat([1, 2, 3, 4], 120), np.repeat([20, 40, 60, 80], 120), np.tile(time_ms, 4)]
    path = table(
        tmp_path / "a.csv", "sweep,current (mA),t (ms),VL (uV),SOL (uV),TA (uV)", keys + muscles
    )
    result = api.analyze(path, out=tmp_path)
    found = {m["channel"]: (m["latency_ms"], m["amplitude_mv"]) for m in result["muscles"]}
    assert found["VL"] == pytest.approx((9, 0.5), rel=0.04) and found["TA"] == (None, None)
    assert found["SOL"] == pytest.approx((21, 2), rel=0.02) and result["bad_channels"] == []
    assert result["sweeps"] == result["muscles"][1]["sweeps"]
    assert "Sweeps of VL" in Path(result["report"]).read_text(encoding="utf-8")
    assert "only SOL" in " ".join(api.analyze(path, "nerve-conduction")["warnings"])


SITES = [("ankle", 8, 4.0), ("fibular head", 38, 10.0), ("knee", 48, 12.5)]
SITE_MS = np.arange(-40, 320) / 8
SITE_WAVES = [noisy(4000 * m_wave(SITE_MS - onset_ms, 5.0)) for *_, onset_ms in SITES]


@pytest.mark.parametrize("layout", ["rows", "numbered", "distances", "columns", "merged"])
def test_sites_and_distances_in_a_table(tmp_path, layout):
    if layout == "columns":
        lines = ["Site," + ",".join(site[0] for site in SITES), "Distance (cm),8,38,48"]
        lines += ["Time (ms),uV,uV,uV"]
        lines += [
            ",".join(f"{x:.3f}" for x in row) for row in zip(SITE_MS, *SITE_WAVES, strict=True)
        ]
    else:
        lines = [
            f"{'sweep' if layout == 'distances' else 'Stim. site'},Distance (cm),t (ms),EDB (uV)"
        ]
        for number, ((name, cm, _), wave) in enumerate(zip(SITES, SITE_WAVES, strict=True), 1):
            site = name if layout == "rows" else number
            lines += [f"{site},{cm},{t},{x:.1f}" for t, x in zip(SITE_MS, wave, strict=True)]
    if layout == "merged":  # as a spreadsheet saves cells that were merged over each sweep
        lines = ["sweep,site,Distance (cm),t (ms),EDB (uV)"]
        for number, ((name, cm, _), wave) in enumerate(zip(SITES, SITE_WAVES, strict=True), 1):
            cells = zip([f"{name},{cm}", *[","] * (len(wave) - 1)], SITE_MS, wave, strict=True)
            lines += [f"{number},{where},{t},{x:.1f}" for where, t, x in cells]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    result = api.nerve_conduction(api.read(path))
    assert [each.velocity_m_s for each in result.segments] == pytest.approx([50, 40], rel=0.01)
    names = [site[0] if layout in ("rows", "columns", "merged") else None for site in SITES]
    assert [(site.site, site.name) for site in result.sites] == list(enumerate(names, 1))
    assert result.warnings == ()
    path.write_text("\n".join(lines).replace("Distance (cm)", "Distance"))
    with pytest.raises(InputError, match="unit"):
        api.read(path)


def test_real_responses_to_magnetic_stimulation(shared):
    result = api.responses(api.read(shared / "data/evoked/tms_sweeps.csv"))
    theirs_uv = np.loadtxt(shared / "data/evoked/tms_sweeps_measures.tsv", skiprows=1)[:, 1]
    ratios = (1000 * np.array(column(result, "peak_to_peak_mv")))[theirs_uv > 100]
    assert np.mean(np.abs(ratios / theirs_uv[theirs_uv > 100] - 1) <= 0.15) >= 0.9
    assert [onset is not None for onset in column(result, "latency_ms")] == list(theirs_uv > 0)
    assert len(result.warnings) == 1  # that half of the sweeps are silent, as they are
