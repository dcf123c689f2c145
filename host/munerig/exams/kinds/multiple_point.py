"""Multiple point stimulation: a maximal CMAP, then the first unit at each of many sites."""

import contextlib
from functools import partial

from pydantic import Field

from munerig.errors import InputError, NoSuchSite
from munerig.evoked import windows
from munerig.exams.cmap import recall_cmap
from munerig.exams.conventional import (
    Distance,
    RampSettings,
    find_range,
    live_view,
    placing,
    ramp,
)
from munerig.exams.kind import ExamKind
from munerig.exams.search import threshold_at_site
from munerig.exams.session import CannotClimb, Progress, Session
from munerig.mune.classic.multiple_point import collect, count_points, first_unit
from munerig.mune.classic.sample import USUAL_UNITS
from munerig.mune.classic.view import ConventionalExam, compile_kernels
from munerig.recording import Responses

_REACH = 1.1  # a ramp ends at this times its threshold
_MOST_STIMULI = 150  # of one ramp
_SITE_STIMULI = 70  # that a site takes, with its search, in steps of 0.25%


class Settings(RampSettings):
    # At the wrist, and from the elbow up: in between, the median nerve lies too deep.
    distances_mm: tuple[Distance, ...] = Field(
        (*range(60, 120, 10), *range(270, 410, 10)), min_length=1, max_length=60
    )
    units: int = Field(USUAL_UNITS, ge=3, le=60)


def run(session: Session, settings: Settings) -> None:
    drawn: list[Responses] = []
    for number, distance_mm in enumerate(settings.distances_mm, 1):
        work = partial(_visit, session, settings, drawn[:1])
        try:
            drawn.append(session.at_site(number, distance_mm, placing(number, distance_mm), work))
        except NoSuchSite:  # the sites are offers, and a short nerve has only some of them
            if not drawn:
                raise
            continue
        pulses = settings.supramaximal_pulses, settings.supramaximal_interval_s
        recall_cmap(session, drawn[0], *pulses)
        if number < min(settings.units, len(settings.distances_mm)):
            session.show(Progress("Sites", number, settings.units))
            continue
        progress = session.compute(partial(_progress, session, settings, drawn))
        session.show(progress)
        if progress.done >= settings.units:
            return


def _visit(session: Session, settings: Settings, first_site: list[Responses]) -> None:
    def is_enough(view: ConventionalExam) -> bool:
        return first_unit(view, view.ramps()[int(view.sites[-1])]) is not None

    def climb_from(threshold_ma: float, maximal: list[Responses]) -> None:
        span_ma = threshold_ma, _REACH * threshold_ma
        ramp(session, settings, span_ma, _MOST_STIMULI, maximal, is_enough)

    if not first_site:
        found = find_range(session, settings)
        climb_from(found.threshold_ma, found.maximal)
        return
    with contextlib.suppress(CannotClimb):  # a poor contact here need not end the exam
        if (threshold_ma := threshold_at_site(session)) is not None:
            climb_from(threshold_ma, first_site)


def _progress(session: Session, settings: Settings, drawn: list[Responses]) -> Progress:
    view = live_view(session, drawn)
    points = collect(view)
    try:
        number = count_points(view, points).number
    except InputError:  # too few units so far
        return Progress("Units", len(points.units), settings.units)
    return Progress("Units", len(points.units), settings.units, number.mune, number.interval)


def _stimuli(settings: Settings) -> int:
    """With the search at each site."""
    return len(settings.distances_mm) * round(_SITE_STIMULI * max(0.25 / settings.step_percent, 1))


KIND = ExamKind(
    __doc__, Settings, run, "multiple-point", windows.WINDOW_S, compile_kernels, _stimuli
)
