"""What is in a window with or without a stimulus: offset, drift, mains and noise.

Nothing is filtered: a filter would smear the artefact over the response. Offset, drift and mains
are fitted to the quiet samples on both sides of each response, and subtracted.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from munerig.arrays import Indices, Samples, Values, Waves

QUIET_FLOOR_UV = 0.05  # no amplifier is quieter, so made-up data are not taken to be either
_GUARD_S = 0.001  # a pulse off the sample clock, or a decimation filter, reaches before its trigger
# Over one cycle of the mains any noise is a sum of its harmonics. They are sought only where the
# quiet samples span so many cycles, and so can show that a wave comes again.
_CYCLES_FOR_HARMONICS = 1.5
_WORTHWHILE = 0.96  # a change to the mains must leave less than this share of the misfit
_BESIDE = 0.3  # of the mains frequency: so far below a harmonic, no hum is found
_RESTLESS = 1.5  # times the roughness of the calm windows: more than noise varies by
_FEWEST_QUIET = 4  # samples
_LAST_SHARE = 0.15  # of a sweep with nothing before its pulse, which must serve as its baseline


def quiet_samples(time_s: Values, response_s: float) -> Indices:
    """The samples before the pulse and after `response_s`, or the best that a short sweep has."""
    guard_s = min(_GUARD_S, -time_s[0] / 4)
    quiet = np.flatnonzero((time_s < -guard_s) | (time_s >= response_s))
    if len(quiet) >= _FEWEST_QUIET:
        return quiet
    return np.arange(len(time_s))[-max(round(_LAST_SHARE * len(time_s)), _FEWEST_QUIET) :]


def without_fit(courses: Values, design: Samples, quiet: Indices) -> Values:
    """What fitting and subtracting the background leaves of these (sample, course)."""
    return courses - design @ (np.linalg.pinv(design[quiet]) @ courses[quiet])


def background_terms(sample: Waves, time_s: Values, quiet: Indices) -> tuple[Samples, float | None]:
    """Offset, drift, and those harmonics of the mains that are there: (sample, term)."""
    centred = (sample - sample.mean(1, keepdims=True)).astype(float)
    # One voluntary discharge can pass for any frequency, so the calmest windows decide.
    rough = np.square(np.diff(centred, axis=1)).mean((1, 2)) + QUIET_FLOOR_UV**2
    calm = np.quantile(rough, 0.1, method="lower")
    centred *= np.minimum(_RESTLESS * calm / rough, 1)[:, None, None]
    centred /= np.maximum(centred.std((0, 1)), QUIET_FLOOR_UV)
    courses = centred.transpose(1, 0, 2).reshape(len(quiet), -1)
    total = np.square(courses).sum()
    power = courses @ courses.T if courses.shape[1] > len(quiet) else None  # whichever is smaller

    def misfit(terms: Values) -> float:
        if terms.shape[1] >= len(quiet):
            return np.inf
        basis = np.linalg.qr(terms[quiet])[0]
        fitted = np.square(basis.T @ courses) if power is None else basis * (power @ basis)
        return (total - fitted.sum()) / (len(quiet) - terms.shape[1])

    def with_tones(mains_hz: float, harmonics: Sequence[float]) -> Values:
        angles = 2 * np.pi * mains_hz * np.outer(time_s, harmonics)
        return np.column_stack([terms, np.sin(angles), np.cos(angles)])

    span_s = np.ptp(time_s[quiet])
    # A drift is fitted only between two quiet stretches: beyond one, its error would grow.
    drifts = span_s > 0.06 and time_s[quiet[0]] < 0 < time_s[quiet[-1]]
    terms = np.column_stack([np.ones_like(time_s), *[time_s / max(span_s, 0.06)] * int(drifts)])
    # Less than a cycle says nothing of the mains.
    if len(quiet) * (time_s[1] - time_s[0]) < 0.006 or span_s < 0.018:
        return terms.astype(np.float32), None
    offsets = np.linspace(-0.5, 0.5, 41) if span_s > 0.06 else np.zeros(1)
    mains_hz = min(np.r_[50 + offsets, 60 + offsets], key=lambda f: misfit(with_tones(f, [1])))
    found: list[int] = []
    beyond = min(8, int(np.ceil(0.4 / (time_s[1] - time_s[0]) / mains_hz)))
    for harmonic in range(1, beyond if span_s * mains_hz > _CYCLES_FOR_HARMONICS else 2):
        more = with_tones(mains_hz, [*found, harmonic])
        # Any tone fits some of one electrode's wandering baseline, and a slower tone fits more.
        least = misfit(with_tones(mains_hz, found))
        if sample.shape[2] == 1:
            least = min(least, misfit(with_tones(mains_hz, [*found, harmonic - _BESIDE])))
        if misfit(more) < _WORTHWHILE * least:
            found.append(harmonic)
    if len(found) > 1:  # harmonics pull the first estimate aside
        better_hz = min(mains_hz + offsets / 2, key=lambda f: misfit(with_tones(f, found)))
        if misfit(with_tones(better_hz, found)) < _WORTHWHILE * misfit(with_tones(mains_hz, found)):
            mains_hz = better_hz
    return with_tones(mains_hz, found).astype(np.float32), float(mains_hz) if found else None


def fit_background(quiet: Waves, design: Samples) -> tuple[Waves, Waves]:
    """Fit (response, sample, channel), giving little weight to samples with a stray discharge."""
    terms = np.linalg.pinv(design) @ quiet
    rest, weights = quiet - design @ terms, np.ones(quiet.shape[:2], np.float32)
    # A large discharge pulls the first fit away everywhere, but smoothly: so steps find it first.
    steps = np.square(np.diff(rest, axis=1, prepend=rest[:, :1]))
    scale = 1 / np.maximum(np.median(steps.mean(1), axis=0), QUIET_FLOOR_UV**2)
    power = uniform_filter1d(steps @ scale, 7, axis=1)
    plain = uniform_filter1d(np.square(rest) @ scale, 7, axis=1)
    usual = _usual(plain)
    excess = np.maximum(_excess(power, _usual(power)), 1e-3 * _excess(plain, usual))
    rows = np.flatnonzero(excess.any(1))
    quiet, excess = quiet[rows], excess[rows]
    for _ in range(3):
        weights[rows] = np.maximum(1 / (1 + 20 * excess), 1e-5)
        weighted = design.T * weights[rows, None].astype(float)
        terms[rows] = np.linalg.solve(weighted @ design, weighted).astype(np.float32) @ quiet
        power = uniform_filter1d(np.square(quiet - design @ terms[rows]) @ scale, 7, axis=1)
        excess = _excess(power, usual)
    return terms, weights


def _usual(power: Waves) -> tuple[float, float]:
    """The median of (response, sample) powers, and their scatter about it."""
    middle = float(np.median(power)) + 1e-9
    return middle, float(np.median(np.abs(power - middle)))


def _excess(power: Waves, usual: tuple[float, float]) -> Waves:
    """By how many times the usual power each sample, or one near it, goes beyond chance."""
    beyond = np.maximum(power - usual[0] - 5 * usual[1], 0)
    return maximum_filter1d(beyond, 9, axis=1) / usual[0]


def measure_rest(quiet_uv: Waves, design: Samples) -> tuple[Samples, float]:
    """Each channel's SD in the quiet samples, and the share of them that held discharges."""
    terms, weights = fit_background(quiet_uv, design)
    calm = weights > 0.5
    variance = np.square((quiet_uv - design @ terms)[calm], dtype=float).mean(0)
    sd_uv = np.sqrt(variance / (1 - design.shape[1] / len(design)))
    return np.maximum(sd_uv, QUIET_FLOOR_UV).astype(np.float32), float(1 - calm.mean())
