"""Made-up series of sweeps, as varied as real ones, and what `responses` makes of them.

Each is built at 64 kHz, passed through its machine's filters, clipped and sampled. The truth is
the same machine's view of the response alone. No tail is a sum of the decays that are fitted.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from munerig import api
from munerig.analysis.methods.responses import responses
from munerig.evoked.measures import MWave, Unmeasured
from munerig.recording import Recording
from tools.markdown import table
from tools.shared import shared_folder
from tools.validate.onsets import as_sweeps

SEEDS = range(3000, 3400)
FINE_HZ = 64_000
SIZE_ERROR, ONSET_ERROR_MS, LAG_ERROR_MS = 0.15, 1.0, 0.6
# The rate, the high-pass and low-pass filters in Hz, and the order of each.
MACHINES = {
    "clinical, 2 Hz to 6 kHz": (16_000, 2, 6000, 1),
    "clinical, 20 Hz to 2 kHz": (6400, 20, 2000, 1),
    "wireless, 20 to 450 Hz": (4000, 20, 450, 2),
    "laboratory, at 2 kHz": (2000, 10, 800, 2),
}
NOISE_UV, CLIP_UV = 8.0, 25_000.0
REAL_SEEDS, REAL_HZ, REAL_LEAST_MV = range(3000, 3060), 6400, 1.2
# Against the time in decays. The last three are those of an amplifier that has reached its limit.
FADINGS = (
    lambda u: np.exp(-u),
    lambda u: (np.exp(-4 * u) + np.exp(-u / 2)) / 2,
    lambda u: np.tanh(2 * np.exp(-1.5 * u)),
    lambda u: np.logaddexp(0, 8 * (1 - u / 1.2)) / 8,
    lambda u: np.minimum(1.3 * np.exp(-u), 1),
)


@dataclass(frozen=True)
class Series:
    recording: Recording
    machine: str
    pulse_ms: float  # from the start of each sweep, which the recording does not tell
    onset_ms: float  # of the response before the filters
    peak_to_peak_uv: np.ndarray  # of each sweep
    amplitude_uv: np.ndarray
    tails_uv: np.ndarray  # at the onset


def _response(rng: np.random.Generator, since_ms: np.ndarray) -> np.ndarray:
    """Two to five phases, the first of them negative, perhaps after a small positive one."""
    count = rng.integers(2, 6)
    sizes = np.r_[-1, rng.uniform(0.4, 1, count - 1) * (-1) ** np.arange(count - 1)]
    lengths_ms = rng.uniform(4, 7) * rng.uniform(0.7, 1.3, count) * (1 if count < 4 else 0.8)
    if rng.random() < 0.4:
        sizes, lengths_ms = np.r_[rng.uniform(0.1, 0.3), sizes], np.r_[2.0, lengths_ms]
    starts_ms = np.cumsum(lengths_ms) - lengths_ms
    shares = np.clip((since_ms[:, None] - starts_ms) / lengths_ms, 0, 1)
    return np.abs(np.sin(np.pi * shares)) ** rng.uniform(1, 1.5) @ sizes


def make_series(seed: int) -> Series:
    rng = np.random.default_rng(seed)
    machine = list(MACHINES)[seed % len(MACHINES)]
    rate_hz, low_hz, high_hz, order = MACHINES[machine]
    pulse_ms = float(rng.choice([0, rng.uniform(5, 25)]))
    onset_ms = float(np.exp(rng.uniform(np.log(7 if high_hz < 1000 else 4), np.log(40))))
    since_ms = np.arange(0, 120, 1e3 / FINE_HZ) - pulse_ms
    levels = np.linspace(0.3, 1, rng.choice([1, 4, 12])) if rng.random() < 0.9 else np.ones(6)
    levels /= levels.max()
    peak_uv = np.exp(rng.uniform(np.log(500), np.log(7000)))
    sizes_uv = peak_uv * np.clip((levels - 0.4) / 0.45, 0, 1)
    waves = np.outer(sizes_uv, _response(rng, since_ms - onset_ms))

    widths_ms = rng.choice([0.1, 0.2, 0.5, 1.0], len(levels) if rng.integers(2) else 1)[:, None]
    after_ms = np.maximum(since_ms - widths_ms, 0)
    # A stretched exponential, as the many time constants of skin give, a little unlike the last.
    decays_ms = rng.uniform(4, 8) * rng.lognormal(0, 0.04, (len(levels), 1))
    fading = np.exp(-((after_ms / decays_ms) ** rng.uniform(0.8, 1.1))) * -np.expm1(-after_ms / 0.1)
    tail_uv = peak_uv * rng.choice([0, 0.2, 1, 2]) * levels * rng.normal(1, 0.14, len(levels))
    spike_uv = max(np.exp(rng.uniform(np.log(3e3), np.log(6e4))), tail_uv.max()) * levels
    is_on = (since_ms >= 0) & (since_ms < widths_ms)
    artefacts = rng.choice([-1, 1]) * (spike_uv[:, None] * is_on - tail_uv[:, None] * fading)

    def recorded(fine: np.ndarray) -> np.ndarray:
        high = butter(order, low_hz, "highpass", fs=FINE_HZ, output="sos")
        low = butter(2 * order, high_hz, fs=FINE_HZ, output="sos")
        return sosfilt(np.vstack([high, low]), fine)[:, :: FINE_HZ // rate_hz]

    alone, artefacts = recorded(waves), recorded(artefacts)
    time_s = np.arange(alone.shape[1]) / rate_hz
    hum = rng.uniform(0, 10) * np.sin(2 * np.pi * (50 * time_s + rng.random((len(levels), 1))))
    wander = rng.normal(0, 30, alone.shape).cumsum(1) / np.sqrt(rate_hz)
    noise = rng.normal(rng.normal(0, 100), NOISE_UV, alone.shape) + hum + wander
    sweeps = np.clip(alone + artefacts + noise, -CLIP_UV, CLIP_UV)
    recording = replace(as_sweeps(sweeps, rate_hz, 0, 80 * levels), timing="assumed")
    tails_uv = np.abs(artefacts[:, round((pulse_ms + onset_ms) * rate_hz / 1e3) :]).max(1)
    return Series(
        recording, machine, pulse_ms, onset_ms, np.ptp(alone, axis=1), -alone.min(1), tails_uv
    )


def verdicts(series: Series) -> list[str]:
    """For each sweep: "right", "null" with a cause that is true of it, or what is wrong."""
    result = responses(series.recording)
    # The filters delay artefact and response alike, so only the lag's sum with a latency is known.
    high_hz, order = MACHINES[series.machine][2:]
    delay_ms, lag_ms = 1e3 * 0.21 * order / high_hz, result.lag_ms or 0
    if not -LAG_ERROR_MS < lag_ms - series.pulse_ms < delay_ms + LAG_ERROR_MS:
        return ["wrong pulse"] * len(result.responses)
    onset_ms = series.pulse_ms + series.onset_ms + delay_ms - lag_ms
    return [
        _verdict(response.m_wave, series, row, onset_ms)
        for row, response in enumerate(result.responses)
    ]


def _verdict(wave: MWave, series: Series, row: int, onset_ms: float) -> str:
    size_uv, tail_uv = series.peak_to_peak_uv[row], series.tails_uv[row]
    is_true = {
        Unmeasured.NO_RESPONSE: size_uv < max(12 * NOISE_UV, 0.03 * series.peak_to_peak_uv.max()),
        Unmeasured.UNDER_TAIL: tail_uv > 0.1 * size_uv,
        Unmeasured.IN_ARTEFACT: tail_uv > 0.1 * size_uv and series.onset_ms < 8,
    }
    if false := [why.name for why in wave.unmeasured if not is_true.get(why)]:
        return f"false cause: {false[0]}"
    if Unmeasured.NO_RESPONSE in wave.unmeasured:
        return "null" if size_uv else "right"
    for name, true_uv in (("peak_to_peak_mv", size_uv), ("amplitude_mv", series.amplitude_uv[row])):
        found_mv = getattr(wave, name)
        if found_mv is not None and abs(1e3 * found_mv - true_uv) > (
            SIZE_ERROR * true_uv + 6 * NOISE_UV
        ):
            return "wrong size"
    if wave.latency_ms is not None and not size_uv:
        return "false response"
    # The small first phase of a weak response may be lost in the noise.
    late_ms = ONSET_ERROR_MS + 2.5 * (series.amplitude_uv[row] < 50 * NOISE_UV)
    if wave.latency_ms is not None and not -ONSET_ERROR_MS < wave.latency_ms - onset_ms < late_ms:
        return "wrong onset"
    return "null" if wave.unmeasured else "right"


def tally(seeds: Iterable[int]) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = {machine: Counter() for machine in MACHINES}
    for series in map(make_series, seeds):
        counts[series.machine].update(verdicts(series))
    return counts


def _with_tails(sweeps_uv: np.ndarray, currents_ma: np.ndarray, seed: int) -> Recording:
    """Real sweeps, on the artefact of a clinical machine with a high-pass filter of 20 Hz."""
    rng, count, fine = np.random.default_rng(seed), len(sweeps_uv), FINE_HZ // REAL_HZ
    before = int(rng.choice([0, 60]))
    sweeps_uv = np.pad(sweeps_uv, ((0, 0), (before, 0)))
    since_ms = (np.arange(sweeps_uv.shape[1] * fine) - before * fine) * 1e3 / FINE_HZ
    widths_ms = rng.choice([0.1, 0.2, 0.3, 0.5, 0.6], (count if rng.integers(2) else 1, 1))
    after_ms = np.maximum(since_ms - widths_ms, 0)
    decays_ms = rng.uniform(4, 8) * rng.lognormal(0, 0.08, (count, 1))
    tails = FADINGS[seed % len(FADINGS)](after_ms / decays_ms)
    tails *= -np.expm1(-after_ms / rng.uniform(0.05, 0.5)) * (widths_ms / widths_ms.max()) ** 0.7
    sizes_uv = rng.choice([3e3, 8e3, 15e3]) * rng.normal(1, 0.14, count)
    tails *= (sizes_uv * currents_ma / currents_ma.max())[:, None]
    artefacts = rng.choice([-1, 1]) * (CLIP_UV * ((since_ms >= 0) & (since_ms < widths_ms)) - tails)
    high = butter(1, 20, "highpass", fs=FINE_HZ, output="sos")
    artefacts = sosfilt(np.vstack([high, butter(2, 3000, fs=FINE_HZ, output="sos")]), artefacts)
    sweeps_uv = sweeps_uv + artefacts[:, ::fine] + rng.normal(0, 6, sweeps_uv.shape)
    return replace(as_sweeps(sweeps_uv, REAL_HZ, 0, currents_ma), timing="assumed")


def tally_real(seeds: Iterable[int]) -> Counter[str]:
    """Half of a real ramp, its strong end, or one sweep, against its own sizes without a tail."""
    ramp = api.read(shared_folder() / "data/evoked/m_and_h_waves.csv")
    currents_ma = 10 * np.array([event.strength for event in ramp.events])
    sweeps_uv = ramp.read(0, ramp.length).reshape(len(currents_ma), -1).astype(float)
    sweeps_uv = 2 * resample_poly(sweeps_uv, 2, 1, axis=1)  # a clinical M-wave's size and rate
    bare = responses(as_sweeps(sweeps_uv, REAL_HZ, 0, currents_ma)).sweeps
    every, count = np.arange(len(bare)), Counter[str]()
    for seed in seeds:
        rows = (every[seed % 2 :: 2], every[24::2], every[[28 + seed % 13]])[seed % 3]
        found = responses(_with_tails(sweeps_uv[rows], currents_ma[rows], seed)).sweeps
        for one, true in zip(found, (bare[row] for row in rows), strict=True):
            if (true.peak_to_peak_mv or 0) > REAL_LEAST_MV:
                sizes = np.array([(s.amplitude_mv, s.peak_to_peak_mv) for s in (one, true)], float)
                errors = np.abs(sizes[0] / sizes[1] - 1)
                is_wrong, is_null = (errors > SIZE_ERROR).any(), np.isnan(errors).any()
                count["wrong size" if is_wrong else "null" if is_null else "right"] += 1
    return count


def run() -> str:
    rows, real = [], {"a real ramp, with made-up tails": tally_real(REAL_SEEDS)}
    for machine, count in (tally(SEEDS) | real).items():
        counts = count["right"], count["null"], count.total() - count["right"] - count["null"]
        shares = (f"{each / count.total():.1%}" for each in counts)
        rows.append([machine, count.total(), *shares])
    return f"""## Sweeps of many kinds

Simulated: {len(SEEDS)} made-up series on one electrode. The pulse lies 0 to 25 ms into the sweep, \
untold, and is
0.1 to 1 ms wide. The tail is up to twice the M-wave, which has two to six phases and starts after
4 to 40 ms. A sweep is right if its sizes are within {SIZE_ERROR:.0%} and its onset within \
{ONSET_ERROR_MS:g} ms, with an
allowance for noise. It is null if a measure is withheld for a cause that is true of it.

The last row is of real M and H waves (Jeremy Hill's, from RecruitmentCurveFitting), doubled in size
and seen in development. In {len(REAL_SEEDS)} series they lie on made-up tails of 3 to 15 mV, most \
of which are no sum of
decays. Sweeps of over {REAL_LEAST_MV} mV count, and are right if their sizes are within \
{SIZE_ERROR:.0%} of those read without the tail.

{table(["Machine", "Sweeps", "Right", "Null", "Wrong"], rows)}
"""
