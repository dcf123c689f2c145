"""The maximal CMAP: taken, shown to the operator, and taken again if need be."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from munerig.errors import RigError
from munerig.evoked.stimuli import joined
from munerig.exams.detection import Reading, Template
from munerig.exams.search import find_supramaximal
from munerig.exams.session import Progress, Session
from munerig.recording import Rejection, Responses, TrialType

_MORE = 1.2  # when the operator asks for more current
_RETAKE = 1.5  # the most that a retake adds, since the nerve may lie deeper at another site
_WITH_A_STRAY = 1.5  # times the energy of the calmest CMAP: more than unstable units add
_REVERSED = (
    "The CMAP starts with a large positive phase, so it may come from a muscle that is not under "
    "the electrodes: another nerve may be stimulated, or they may lie off the endplates"
)


def give_supramaximal(
    session: Session,
    threshold_ma: float,
    pulses: int,
    interval_s: float,
    replaces: Sequence[Responses] = (),
    most_ma: float = math.inf,
) -> list[Responses]:
    """Find the supramaximal current, and draw up to `pulses` usable responses to it.

    The operator is shown the CMAP, and may ask for more current now or for a new one later.
    """
    top = find_supramaximal(session, threshold_ma, most_ma)
    session.note(supramaximal_reached=top.reached)
    current_ma, given = top.current_ma, list(replaces) * top.reached  # else the larger is used
    while True:
        drawn = _draw(session, current_ma, pulses, interval_s)
        wave = session.measure_last()
        size = f"{wave.amplitude_mv:.2f} mV" if wave.amplitude_mv else "too small to measure yet"
        text = f"The CMAP at {current_ma:.3g} mA is {size}."
        text += f" {_REVERSED}." * wave.positive_first
        text += " It may not be maximal." * (not top.reached)
        text += " The limits allow no more current." * (current_ma >= session.ceiling_ma)
        wants_more = session.wants_more_current(text, wave.amplitude_mv)
        if not wants_more or current_ma >= session.ceiling_ma:
            break
        current_ma = session.turn_to(min(_MORE * current_ma, session.ceiling_ma))
        given += drawn
    if wave.positive_first:
        session.report(_REVERSED)
    # Only now, since a site that is redone takes its new CMAP with it.
    session.reject([event for each in given for event in each.events], Rejection.RETAKEN)
    session.retake_cmap = partial(_retake, session, pulses, interval_s, drawn, current_ma)
    return drawn


def recall_cmap(session: Session, responses: Responses, pulses: int, interval_s: float) -> None:
    """Let a resumed exam guard and retake the CMAP of a site that an earlier run finished."""
    cmap = joined([responses], [TrialType.SUPRAMAXIMAL])
    if cmap.events and not session.retake_cmap:
        windows = (replace(cmap, samples_uv=window[None]) for window in cmap.samples_uv)
        readings = [session.detector.read(each, session.good) for each in windows]
        session.supervisor.cmap, current_ma = Template(readings), cmap.events[-1].current_ma or 0
        session.retake_cmap = partial(_retake, session, pulses, interval_s, (), current_ma)


def _retake(
    session: Session, pulses: int, interval_s: float, old: Sequence[Responses], old_ma: float
) -> None:
    """It goes on from what this site has shown, and never starts a new climb to the limit."""
    top_ma = session.supervisor.curve.top_ma
    give_supramaximal(session, top_ma, pulses, interval_s, old, _RETAKE * max(old_ma, top_ma))


def _draw(session: Session, current_ma: float, pulses: int, interval_s: float) -> list[Responses]:
    """In a weak muscle one stray discharge can be as large as the CMAP. It is then taken again."""
    drawn: list[tuple[Responses, Reading]] = []
    calm = drawn
    for _ in range(2 * pulses + 4):
        session.show(Progress("Maximal CMAP", len(calm), pulses))
        if (response := session.stimulate(current_ma, TrialType.SUPRAMAXIMAL, interval_s)).events:
            drawn.append((response, session.reading))
            least = min(reading.energy for _, reading in drawn)
            calm = [each for each in drawn if each[1].energy <= _WITH_A_STRAY * least]
        if len(calm) == pulses or len(drawn) == 2 * pulses:
            break
    if not drawn:
        raise RigError("no supramaximal pulse gave a usable response")
    # If most are large, it is the small ones that are wrong, and the analysis is given them all.
    calm = calm if len(calm) == pulses else drawn
    spoilt = [each[0].events[0] for each in drawn if not any(each is other for other in calm)]
    session.reject(spoilt, Rejection.RETAKEN)
    session.supervisor.cmap = Template([reading for _, reading in calm])
    return [response for response, _ in calm]
