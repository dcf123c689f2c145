"""Evoked responses without background and artefact, on one time base, with their noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import median_abs_deviation

from munerig.arrays import Indices, Mask, Samples, Values, Waves
from munerig.dsp.montages import Montage
from munerig.errors import InputError
from munerig.evoked import activity, strays
from munerig.evoked.background import (
    QUIET_FLOOR_UV,
    background_terms,
    fit_background,
    measure_rest,
    quiet_samples,
)
from munerig.evoked.clipping import clipped_channels, held_samples
from munerig.evoked.spike import spike_end, spike_samples
from munerig.evoked.stimuli import site_of, strength
from munerig.evoked.tails import TailFinder, tail_shapes
from munerig.evoked.timing import delayed, pulse_leads
from munerig.recording import Event, Responses

# A response is kept to its own end, however late. This floor is for what the data cannot show: an
# H reflex or an F-wave that only a few responses hold, and the end of one that has yet to arrive.
# They would pass for baseline, whereas keeping too much only leaves less to fit the baseline to.
RESPONSE_S = 0.045
_BATCH = 100
_FEWEST_KEPT = 3  # samples
# What lies just above half the sample rate folds back to just below, and cannot be moved in time.
_UNALIASED = 0.6
HELD_S = 0.0025  # a flat stretch that begins later than this may be a clipped response
_SPIKE_S = 0.012  # the spike is sought in this long: a band-passed one rings for up to 6 ms
_RETIMED_CELLS = 25_000_000  # in the matrices that retime one batch
_RESTLESS = 0.15  # of the quiet time
_USABLE = 0.75  # of the channels


@dataclass(frozen=True)
class Cleaned:
    """`waves_uv` is (stimulus, sample, channel), from the spike's end. Unused channels are 0."""

    waves_uv: Waves
    time_ms: Values  # of each sample, from the trigger
    rate_hz: float
    events: tuple[Event, ...]
    used: Mask  # per channel: neither bad nor clipped
    clipped: Mask  # per channel
    sd_uv: Samples  # of each used channel's noise. `evoked.noise` learns its colour.
    mains_hz: float | None
    locked: bool  # whether the pulses fell on the sample clock
    restless: float  # the share of the quiet time that held voluntary discharges
    left_out: int
    tails_uv: Values  # per stimulus: the artefact taken off the first sample, as RMS
    with_strays: Mask  # per stimulus: whether a voluntary discharge was subtracted
    rest_uv: Waves  # (stimulus, sample, channel): the quiet stretch, likewise without background
    background: Samples  # (sample, term): the offset, drift and mains that `waves_uv` had fitted
    doubts_uv: Values  # per stimulus: the SD of what the tail's removal may leave in the response
    lag_ms: float | None = None  # from the marks to the artefacts, if those were seen
    timing_warnings: tuple[str, ...] = ()

    def rows(self, trial_type: str) -> Indices:
        return np.flatnonzero([event.trial_type == trial_type for event in self.events])

    def noise_on(self, strip: Montage) -> float:
        """The SD of the noise on a large electrode, in µV."""
        if len(self.sd_uv) == 1:
            return float(self.sd_uv[0])
        sd_uv = median_abs_deviation(strip(self.rest_uv), axis=None, scale="normal")
        return max(float(sd_uv), QUIET_FLOOR_UV)

    @property
    def noise_uv(self) -> float:
        """The SD of a typical channel's."""
        return float(np.median(self.sd_uv))

    @property
    def sites(self) -> Indices:
        return np.array([site_of(event) for event in self.events])

    @property
    def strengths(self) -> Values:
        return np.array([strength(event) for event in self.events])

    @property
    def warnings(self) -> list[str]:
        """About the responses, whichever method measures them."""
        found = [*self.timing_warnings]
        if clipping := (self.clipped & ~self.used).sum():
            found.append(f"{clipping} channels clip, and are left out: lower the gain.")
        if self.used.mean() < _USABLE:
            found.append(f"Only {self.used.sum()} of {len(self.used)} channels are usable.")
        if self.left_out:
            found.append(f"{self.left_out} stimuli have no usable response, and are left out.")
        if self.restless > _RESTLESS:
            found.append(f"The muscle was not at rest for {self.restless:.0%} of the time.")
        return found


def clean(
    responses: Responses,
    bad: Mask | None = None,
    response_s: float = RESPONSE_S,
    *,
    keep_clipped: bool = False,
    subtract_strays: bool = False,
    whole: bool = False,
) -> Cleaned:
    """Clean every response to its end, and for `response_s` at least, or else the `whole` window.

    `bad` channels are not used. Nor are clipped ones, unless there are no others and
    `keep_clipped` is set.
    `subtract_strays` is not for methods that look for F-waves, which it would take for strays.
    """
    raw, rate_hz, pulse = responses.samples_uv, responses.rate_hz, responses.before
    if not len(raw):
        raise InputError("no stimulus has a whole response in the recording")
    time_s = (np.arange(raw.shape[1]) - pulse) / rate_hz
    used = np.isfinite(raw.sum((0, 1))) & (np.ptp(raw[:_BATCH], axis=1).max(0) > 0)
    used &= True if bad is None else ~bad
    _require_channels(used)
    is_lone = used.sum() == 1
    stop, quiet = _kept_and_quiet(responses, used, time_s, response_s, whole or is_lone)
    stop = len(time_s) if whole else stop
    calm = np.ones(len(raw), bool)
    if is_lone and quiet[0] > pulse:
        calm = activity.calm_ends(raw[:, quiet, used.argmax()])
    surveyed = np.flatnonzero(calm)[:: -(-calm.sum() // _BATCH)]
    sample = np.nan_to_num(raw[np.ix_(surveyed, quiet)], posinf=0, neginf=0)
    design, mains_hz = background_terms(sample.compress(used, axis=2), time_s, quiet)
    waves = _without_background(raw, used, design, quiet, slice(None))
    if not calm.all():
        # These sweeps have no baseline of their own, and so take that of the others.
        waves[~calm] = np.nan_to_num(raw[~calm] - np.median(sample, axis=(0, 1))) * used
    # The longest unbroken run of quiet samples, which is usually the one before the pulse.
    rest = max(np.split(quiet, np.flatnonzero(np.diff(quiet) > 1) + 1), key=len)
    rest_uv = waves[:, rest]
    # After the pulse, what looks like a voluntary discharge may be a late wave.
    before_uv = waves[np.ix_(surveyed, quiet[quiet < pulse])].compress(used, axis=2)
    discharging = activity.discharging(before_uv, rate_hz)
    before, waves = waves[:, : pulse * subtract_strays], waves[:, pulse:stop]

    sites = np.array([site_of(event) for event in responses.events])
    by_site = [np.flatnonzero(sites == site) for site in np.unique(sites)]
    largest = [activity.largest(waves[rows], rate_hz) for rows in by_site]
    first_ms = raw[:: -(-len(raw) // _BATCH), pulse : pulse + round(_SPIKE_S * rate_hz)]
    held = held_samples(first_ms.compress(used, axis=2), responses.clip_uv, round(HELD_S * rate_hz))
    rough_uv = np.maximum(np.median(np.diff(sample, axis=1).std(1), axis=0), QUIET_FLOOR_UV)
    some = activity.some_channels(used)
    held = max(held, spike_end(waves[:, :, some] / rough_uv[some], rate_hz) - 1)
    if held > waves.shape[1] - _FEWEST_KEPT:
        raise InputError(
            "the stimulus artefact fills the sweeps, and leaves no room for a response"
        )
    biggest = max(largest, key=lambda wave: np.square(np.diff(wave[held:], axis=0)).sum())
    spike = spike_samples((biggest / rough_uv)[:, used], rate_hz, held)

    kept = np.arange(pulse + spike, stop)
    clipped = clipped_channels(raw[:, kept[0] : stop], responses.clip_uv)
    if (used & ~clipped).any() or not keep_clipped:
        _require_channels(used := used & ~clipped)
    sample = sample.compress(used, axis=2)
    sd_uv, restless = measure_rest(sample - sample[:, :1], design[quiet])
    # On a grid one electrode may crackle, so the grid as a whole must be restless too.
    restless = discharging if is_lone else min(restless, discharging)
    spikes, waves = waves[:, :spike].compress(used, axis=2), waves[:, spike:] * used

    muaps = strays.learn_muaps(before.compress(used, axis=2) / sd_uv, rate_hz)
    with_strays = np.zeros(len(raw), bool)
    for rows in by_site if len(muaps) else ():
        here = waves[rows].compress(used, axis=2) / sd_uv
        added, with_strays[rows] = strays.find_discharges(here, muaps)
        hit = with_strays[rows]
        waves[np.ix_(rows[hit], np.arange(len(kept)), used)] -= added[hit] * sd_uv

    shapes = tail_shapes(time_s, kept, design, quiet, len(sd_uv) == 1)
    finder = TailFinder(shapes, sd_uv, rate_hz, spike, held)
    strengths = np.array([strength(event) for event in responses.events])
    tails_uv, doubts_uv = np.zeros((2, len(raw)))
    for rows, wave in zip(by_site, largest, strict=True):
        here = waves[rows].compress(used, axis=2)
        tails = finder.find(here, spikes[rows], wave[:, used], strengths[rows])
        courses_uv = np.zeros((len(tails.courses_uv), *waves.shape[1:]), np.float32)
        courses_uv[:, :, used] = tails.courses_uv
        waves[rows] -= np.tensordot(tails.sizes, courses_uv, 1)
        tails_uv[rows], doubts_uv[rows] = tails.start_uv, tails.doubts_uv

    # Retiming smooths a little, which single sweeps that are measured one by one need not suffer.
    is_retimed = spike > 1 and not (whole and is_lone)
    leads = pulse_leads(waves, spikes, _series(responses.events)) if is_retimed else None
    if leads is not None:
        count = int(np.clip(_RETIMED_CELLS // len(kept) ** 2, 1, _BATCH))
        for start in range(0, len(raw), count):
            batch = slice(start, start + count)
            waves[batch] = delayed(waves[batch], leads[batch], _UNALIASED)
    return Cleaned(
        waves_uv=waves,
        time_ms=1e3 * time_s[kept],
        rate_hz=rate_hz,
        events=responses.events,
        used=used,
        clipped=clipped,
        sd_uv=sd_uv,
        mains_hz=mains_hz,
        locked=leads is None,
        restless=restless,
        left_out=responses.left_out,
        tails_uv=tails_uv,
        with_strays=with_strays,
        rest_uv=rest_uv,
        background=design[kept],
        doubts_uv=doubts_uv,
        lag_ms=responses.lag_ms,
        timing_warnings=responses.warnings,
    )


def _kept_and_quiet(
    responses: Responses, used: Mask, time_s: Values, response_s: float, strictly: bool
) -> tuple[int, Indices]:
    """The sample at which the responses are over, and those from which the background is fitted.

    `strictly` keeps late waves and slow after-waves out of the background too.
    """
    rate_hz, pulse = responses.rate_hz, responses.before
    windows = responses.samples_uv[:, :, activity.some_channels(used)]
    end_s = max(response_s, activity.response_end_s(windows, pulse, rate_hz))
    stop = int(np.searchsorted(time_s, end_s))
    if not strictly:
        return stop, quiet_samples(time_s, end_s)
    first, still_s = activity.stillness(windows, pulse, rate_hz)
    return stop, first + quiet_samples(time_s[first:], max(end_s, still_s))


def _require_channels(used: Mask) -> None:
    if not used.any():
        raise InputError("every channel is bad or clipped: check the contacts and the gain")


def _without_background(
    raw: Waves,
    used: Mask,
    design: Samples,
    quiet: Indices,
    kept: slice,
) -> Waves:
    waves = np.empty(raw[:, kept].shape, np.float32)
    for start in range(0, len(raw), _BATCH):
        batch = slice(start, start + _BATCH)
        windows = raw[batch].copy()
        windows[:, :, ~used] = 0
        windows -= windows[:, :1].copy()  # single precision cannot hold a fit to a large offset
        terms = fit_background(windows[:, quiet], design[quiet])[0]
        waves[batch] = windows[:, kept] - design[kept] @ terms
    return waves


def _series(events: Sequence[Event]) -> list[Indices]:
    """The responses of each site and kind, in order of strength."""
    series: dict[tuple[int, str], list[int]] = {}
    for row in np.argsort([strength(event) for event in events], kind="stable"):
        series.setdefault((site_of(events[row]), events[row].trial_type), []).append(row)
    return [np.array(rows) for rows in series.values()]
