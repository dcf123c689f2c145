"""From a small sample of unit potentials to a MUNE."""

from dataclasses import dataclass

import numpy as np

from munerig.arrays import Values, Waves
from munerig.errors import InputError
from munerig.evoked.span import onsets
from munerig.evoked.timing import best_lags, delayed
from munerig.mune.classic.view import ConventionalExam
from munerig.mune.number import POOR_MATCH, Number, count_units

USUAL_UNITS = 10  # the least that the published methods ask for
FEWEST_UNITS = 3
_MEAN_LAG_S = 0.003


@dataclass(frozen=True)
class Sample:
    """Traces are on the large electrode, and on the CMAP's time base."""

    traces_uv: Waves  # (unit, sample, 1)
    mean_uv: Waves  # (sample, 1)
    number: Number
    warnings: tuple[str, ...]

    @property
    def sizes_uv(self) -> Waves:
        return np.maximum(-self.traces_uv.min((1, 2)), 0)


def onset(view: ConventionalExam, wave_uv: Waves) -> float:
    """The sample at which a potential starts. Noise far from its peak has no say."""
    peak, reach = int(np.square(wave_uv).sum(1).argmax()), view.span.stop - view.span.start
    first = max(peak - reach // 2, 0)
    return first + float(onsets(wave_uv[None, first : peak + 2 * reach])[0])


def shifts_onto(view: ConventionalExam, waves_uv: Waves, cmap_uv: Waves) -> Values:
    """The delays that give (unit, sample, channel) one onset, and lay their mean on the CMAP."""
    shifts = onset(view, cmap_uv) - np.array([onset(view, wave) for wave in waves_uv])
    reach = _MEAN_LAG_S * view.cleaned.rate_hz
    mean = moved(waves_uv, shifts).mean(0, keepdims=True)
    return shifts + best_lags(mean, cmap_uv[None], -reach, reach)[0][0, 0]


def count_sample(
    view: ConventionalExam, potentials_uv: Waves, what: str, min_unit_uv: float = 0.0
) -> Sample:
    """Count from potentials on the large electrode or on all channels. `what` names them."""
    whole = potentials_uv.shape[2] > 1
    traces = view.strip(potentials_uv) if whole else potentials_uv
    found = len(potentials_uv)
    number = count_units(potentials_uv, view.maximal.wave_uv if whole else view.cmap_uv, view.span)
    if number.mune < 0.5:
        raise InputError(f"the {what} do not add up to anything like the CMAP: was it maximal?")
    if found < FEWEST_UNITS and number.mune > 2 * found:
        raise InputError(
            f"too few {what} for an estimate: {found}, where {FEWEST_UNITS} are the least"
        )
    warnings = []
    if found < USUAL_UNITS and number.mune > 1.5 * found:
        warnings.append(f"Only {found} {what} were found, where the method asks for {USUAL_UNITS}.")
    if number.residual_variance > POOR_MATCH:
        warnings.append(
            f"The sample represents the muscle poorly: {number.residual_variance:.0%} of the CMAP "
            "is unlike its mean."
        )
    if min_unit_uv:
        warnings.append(f"Potentials under {min_unit_uv:g} µV are not counted.")
    mean = view.strip(number.mean_uv) if whole else number.mean_uv
    return Sample(traces, mean, number, tuple(warnings))


def moved(waves: Waves, shifts: Values) -> Waves:
    whole = np.round(shifts).astype(int)
    rolled = np.array([np.roll(wave, by, axis=0) for wave, by in zip(waves, whole, strict=True)])
    return delayed(rolled, shifts - whole)
