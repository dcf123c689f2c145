"""The CMAP scan: find threshold and maximum, then descend from one to the other in small steps."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
from pydantic import Field

from munerig.arrays import Values
from munerig.evoked import windows
from munerig.exams.kind import ExamKind
from munerig.exams.recruitment import template
from munerig.exams.search import find_supramaximal, require_threshold
from munerig.exams.sections import PlanSection
from munerig.exams.session import Progress, Session
from munerig.exams.supervisor import StartAgain
from munerig.recording import TrialType

_STILL_EVOKED, _LOWER = 8, 0.9  # after so many responses at its bottom, a scan goes so much lower


class Settings(PlanSection):
    step_percent: float = Field(0.2, ge=0.05, le=2)
    top_percent: float = Field(120, ge=100, le=130)
    bottom_percent: float = Field(90, ge=50, le=100)
    end_pulses: int = Field(20, ge=1, le=100)
    max_stimuli: int = Field(1000, ge=250, le=5000)


def run(session: Session, settings: Settings) -> None:
    text = "Fix the stimulator over the nerve. Neither it nor the limb may move during the scan."
    session.at_site(1, None, text, partial(_scan, session, settings, count()))


def descent(top_ma: float, bottom_ma: float, settings: Settings) -> Values:
    """The scan's currents. The steps widen if the budget would not reach the bottom."""
    steps = np.ceil(np.log(bottom_ma / top_ma) / np.log1p(-settings.step_percent / 100))
    repeats = settings.end_pulses - 1
    levels = min(int(steps) + 1, settings.max_stimuli - 2 * repeats)
    return np.pad(np.geomspace(top_ma, bottom_ma, levels), repeats, mode="edge")


def _scan(session: Session, settings: Settings, starts: Iterator[int]) -> None:
    threshold_ma = require_threshold(session)
    top = find_supramaximal(session, threshold_ma)
    session.note(supramaximal_reached=top.reached)
    if not top.reached:
        session.report(f"The response may still have been growing at {top.current_ma:.3g} mA")
    # Never above a current that the search has given already.
    top_ma = min(settings.top_percent / 100 * top.maximal_from_ma, top.current_ma)
    currents_ma = descent(top_ma, settings.bottom_percent / 100 * threshold_ma, settings).tolist()
    curve, may_start_again = session.supervisor.curve, next(starts) == 0
    session.supervisor.site.scan_cmap = template(curve.nearest(top.current_ma))
    session.detector.cleaner.learns = False
    try:
        _descend(session, currents_ma, settings)
    except StartAgain:  # the stimulator has moved for good
        left_ma = currents_ma[len(curve.scanned) :]
        is_finished = not left_ma or left_ma[0] < threshold_ma
        if may_start_again and not is_finished:
            raise
        session.supervisor.forget_responses()
        if not is_finished:  # a third scan would fare no better
            session.report(f"The scan has a step near {left_ma[0]:.3g} mA that may be no unit")
            _descend(session, left_ma, settings)
    finally:
        session.detector.cleaner.learns = True


def _descend(session: Session, currents_ma: list[float], settings: Settings) -> None:
    """A pulse that the supervisor takes out of its account is given again."""
    curve = session.supervisor.curve
    while (done := len(curve.scanned)) < len(currents_ma):
        is_bottom = done == len(currents_ma) - settings.end_pulses < settings.max_stimuli
        if is_bottom and all(point.is_evoked for point in curve.scanned[-_STILL_EVOKED:]):
            # The thresholds have fallen since the search, so the baseline lies lower.
            lower_ma = descent(currents_ma[done], _LOWER * currents_ma[done], settings)
            currents_ma[done:] = lower_ma[settings.end_pulses - 1 :].tolist()
        session.stimulate(currents_ma[done], TrialType.SCAN)
        session.show(Progress("Scanning", done + 1, len(currents_ma)))
    session.settle()


KIND = ExamKind(__doc__, Settings, run, "scan", windows.WINDOW_S, stimuli=lambda s: s.max_stimuli)
