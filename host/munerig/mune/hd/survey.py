"""From an exam's responses to its one set of units: the slow part of high-density MUNE."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from munerig.arrays import Indices, Mask, Values
from munerig.dsp.montages import Montage
from munerig.errors import InputError
from munerig.evoked.cleaning import Cleaned, clean
from munerig.evoked.large import place_strip
from munerig.evoked.span import active_span
from munerig.evoked.stimuli import current_ma
from munerig.evoked.timing import resampled
from munerig.grid import Grid
from munerig.mune.hd.alternation import FEWEST_FIRINGS, FEWEST_RESPONSES, Site, resolve
from munerig.mune.hd.conditions import Conditions
from munerig.mune.hd.evidence import probabilities
from munerig.mune.hd.pooling import Alignment, PooledUnit, confirmed, pool
from munerig.mune.hd.ramp import Window
from munerig.mune.hd.settings import DEFAULTS, HdMuneSettings
from munerig.mune.maximal import Maximal, find_maximal
from munerig.recording import Responses, TrialType

_FEWEST_PER_UNIT = 3  # responses of a ramp, under which it has a warning


@dataclass(frozen=True)
class Survey:
    """All that the responses say, before any edit."""

    sites: tuple[Site, ...]  # with the candidates that passed the test
    units: tuple[PooledUnit, ...]
    recruited: Values  # (site): the share of the CMAP that its units make up
    left_out: int  # candidates that failed the test, or that the other sites contradict
    missed_share: float  # the units that a ramp hides, for each one that it shows
    gain_error: float  # the SD by which all MUAPs differ in size between sites
    conditions: Conditions
    maximal: Maximal
    strip: Montage  # the large electrode
    time_ms: Values
    rate_hz: float
    used: Mask  # per channel. The others are 0 in every MUAP.
    clipped: Mask
    noise_uv: float
    mains_hz: float | None
    locked: bool
    stimuli: int
    warnings: tuple[str, ...]
    settings: HdMuneSettings = DEFAULTS
    reached_maximum: bool = True  # false if the exam says that its limits ended the search for it

    @property
    def span(self) -> slice:
        """The samples that the CMAP fills."""
        return active_span(self.maximal.wave_uv, self.rate_hz)


def survey(
    responses: Responses,
    grid: Grid | None,
    bad: Mask | None = None,
    settings: HdMuneSettings = DEFAULTS,
) -> Survey:
    """Find an exam's motor units and its maximal CMAP, as docs/hd-mune-method.md describes.

    Parameters
    ----------
    responses
        The `increment` responses, each with its site and current, and the `supramaximal` ones.
    grid, bad
        The grid places the large electrode. Channels that are true in `bad` are left out.
    settings
        They stay with the result, and `estimate` applies their limits.

    Returns
    -------
    Survey
        Each site's MUAPs and firing matrix, the distinct units among them, and the CMAP.

    Raises
    ------
    InputError
        If there is no supramaximal response, an increment has no current, or no site has a unit.
    """
    cleaned = clean(responses, bad, subtract_strays=True)
    find_maximal(cleaned)  # refuses before the slow part
    increments = cleaned.rows(TrialType.INCREMENT)
    if any(current_ma(cleaned.events[row]) <= 0 for row in increments):
        raise InputError("every increment needs its current: give the events a current_ma column")
    numbers = cleaned.sites[increments]
    ramps, warnings = [], []
    for number in dict.fromkeys(numbers.tolist()):
        if len(rows := increments[numbers == number]) < settings.min_responses_per_site:
            warnings.append(f"Site {number} has only {len(rows)} responses, and is left out.")
        else:
            ramps.append(rows)
    if not ramps:
        raise _no_unit(settings)
    window = Window.of(cleaned, ramps)
    sites = [resolve(cleaned, rows, window, settings) for rows in ramps]
    missed = missed_share(sites, resolve_halves(cleaned, ramps, sites, window, settings))
    return gather(cleaned, window, sites, grid, warnings, settings, missed)


def resolve_halves(
    cleaned: Cleaned,
    ramps: Sequence[Indices],
    sites: Sequence[Site],
    window: Window,
    settings: HdMuneSettings,
) -> list[Site]:
    """Each ramp that is long enough again: from its odd pulses alone, and from its even ones."""
    used = [np.sort(s.rows) if s.cut_short else rows for rows, s in zip(ramps, sites, strict=True)]
    return [
        resolve(cleaned, rows[first::2], window, settings)
        for rows in used
        for first in (0, 1)
        if len(rows) >= 2 * FEWEST_RESPONSES
    ]


def missed_share(sites: Sequence[Site], halves: Sequence[Site]) -> float:
    """How many units the ramps hide for each one that they show.

    Half as many pulses hide about twice as many units. So what a half loses against the whole ramp
    is what the whole has lost already: the jackknife of Quenouille 1956, Biometrika 43:353-360.
    """
    halved = {half.number for half in halves}
    wholes = [site for site in sites if site.number in halved]
    if not wholes:
        return 0.0
    chances = probabilities([site.evidence for site in (*wholes, *halves)])[0]
    firings = [site.fired.sum(0) for site in wholes] + [2 * half.fired.sum(0) for half in halves]
    # Only units that fire often enough to be listed in a half can be compared. They are let in by
    # degrees, so that one firing more or less decides little.
    least = 2 * FEWEST_FIRINGS
    each = [
        p @ np.clip((n + 1 - least) / least, 0, 1) for p, n in zip(chances, firings, strict=True)
    ]
    shown, in_a_half = sum(each[: len(wholes)]), sum(each[len(wholes) :]) / 2
    return float(max(1 - in_a_half / shown, 0)) if shown else 0.0


def gather(
    cleaned: Cleaned,
    window: Window,
    candidates: Sequence[Site],
    grid: Grid | None,
    warnings: Sequence[str] = (),
    settings: HdMuneSettings = DEFAULTS,
    missed: float = 0.0,
) -> Survey:
    """Test and pool sites that are resolved already. `cleaned` holds the supramaximal responses."""
    chances = probabilities([site.evidence for site in candidates])[0]
    tested = [(site.only(p > 0.5), p[p > 0.5]) for site, p in zip(candidates, chances, strict=True)]
    empty = [f"No unit was found at site {site.number}." for site, p in tested if not len(p)]
    sites = [_on_time_base(site, cleaned) for site, p in tested if len(p)]
    if not sites:
        raise _no_unit(settings)
    maximal = find_maximal(cleaned)
    alignment = Alignment.of(sites, maximal, cleaned, grid, settings)
    passed = [p for _, p in tested if len(p)]
    pooled = pool(sites, passed, alignment, window, settings)
    units = confirmed(pooled, alignment.recruited, maximal.wave_uv, settings)
    conditions = Conditions.of(cleaned, sites, alignment.warps)
    found = (*warnings, *empty, *_ramp_warnings(sites), *conditions.warnings, *cleaned.warnings)
    return Survey(
        sites=tuple(sites),
        units=units,
        recruited=alignment.recruited,
        left_out=sum(map(len, chances)) - sum(len(unit.sightings) for unit in units),
        missed_share=missed + sum(p[p <= 0.5].sum() for p in chances) / sum(map(len, passed)),
        gain_error=float(np.std(alignment.warps[:, 0])),
        conditions=conditions,
        maximal=maximal,
        strip=place_strip(maximal.wave_uv, grid, cleaned.used),
        time_ms=cleaned.time_ms,
        rate_hz=cleaned.rate_hz,
        used=cleaned.used,
        clipped=cleaned.clipped,
        noise_uv=cleaned.noise_uv,
        mains_hz=cleaned.mains_hz,
        locked=cleaned.locked,
        stimuli=len(cleaned.events),
        warnings=found,
        settings=settings,
    )


def _on_time_base(site: Site, cleaned: Cleaned) -> Site:
    """During an exam each site is cleaned by itself, and its spike may have another length."""
    if np.array_equal(site.time_ms, cleaned.time_ms):
        return site
    at = (cleaned.time_ms - site.time_ms[0]) * cleaned.rate_hz / 1e3
    return replace(site, time_ms=cleaned.time_ms, potentials_uv=resampled(site.potentials_uv, at))


def _no_unit(settings: HdMuneSettings) -> InputError:
    return InputError(
        f"no motor unit was found: a site needs {settings.min_responses_per_site} increments "
        "or more, from below its first unit's threshold to above it"
    )


def _ramp_warnings(sites: Sequence[Site]) -> list[str]:
    warnings = []
    for site in sites:
        responses, units = site.fired.shape
        if site.cut_short:
            warnings.append(
                f"Site {site.number} recruits too many units to tell apart, and is used only up "
                f"to {site.current_ma[-1]:.3g} mA."
            )
        if responses < _FEWEST_PER_UNIT * units:
            warnings.append(
                f"Site {site.number} has only {responses} responses for {units} units: some may "
                "pass as one, which lowers the MUNE. Take smaller steps of current."
            )
    return warnings
