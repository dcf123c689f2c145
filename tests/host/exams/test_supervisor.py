"""Each mishap in turn, with the real session and searches on a subject without firmware."""

from dataclasses import replace

import numpy as np
import pytest

from munerig.errors import RigError
from munerig.exams.operator import Wish
from munerig.exams.plan import load_plan
from munerig.exams.search import find_supramaximal, find_threshold
from munerig.exams.sections import PlanFile
from munerig.model.mishaps import Mishap
from munerig.virtual.front_end import FrontEnd
from munerig.virtual.subject import Subject
from tools.validate import gentleness
from tools.validate import mishaps as study
from tools.validate._closed_loop import GRID, Listener
from tools.validate._methods import RATE_HZ, DirectSession, analyse


class Exam:
    def __init__(self, name, *mishaps, operator=None, settings=None, units=60, **tables):
        plan = load_plan(name)
        given = plan.file.model_dump() | {"virtual": {"mishaps": mishaps}, **tables}
        settings = plan.settings.model_copy(update=settings)
        self.plan = replace(plan, file=PlanFile(**given), settings=settings)
        self.subject = Subject("healthy-thenar", GRID, RATE_HZ, units=units)
        self.operator = operator or Listener()
        front = FrontEnd(len(GRID), RATE_HZ)
        self.session = DirectSession(self.plan, self.subject, front, True, self.operator)

    def run(self):
        self.plan.kind.run(self.session, self.plan.settings)
        return self

    def search(self):
        self.session.move_to(1, 70, "")
        return find_threshold(self.session)

    @property
    def events(self):
        return self.session.direct.events

    @property
    def currents_ma(self):
        return np.array([event.current_ma for event in self.events])

    @property
    def fired(self):
        return np.array([len(stimulus.fired) for stimulus in self.subject.log.stimuli])

    def asked(self, text):
        """After how many pulses."""
        return [given for given, prompt in self.operator.prompts if text in prompt.text]

    def result(self):
        return analyse(self.session.recording(), self.plan.kind.method)


def slip(from_pulse, pulses=None, factor=0.1):
    return Mishap(kind="slip", from_pulse=from_pulse, pulses=pulses, factor=factor)


ONE_SITE = {"distances_mm": (70,)}


def test_a_probe_off_the_nerve_is_asked_about_at_20_ma_and_the_search_starts_again():
    exam = Exam("increment-counting", slip(1))
    threshold_ma = exam.search()
    [asked] = exam.asked("no response yet. Check that the stimulator is on the nerve. Going on")
    assert "up to 30 mA" in exam.operator.prompts[1][1].text
    assert (exam.currents_ma.max() <= 20, exam.currents_ma[asked]) == (True, 1)
    assert threshold_ma == pytest.approx(exam.subject.axons.thresholds_ma(1).min(), rel=0.1)
    assert (exam.fired > 30).sum() <= 3


def test_a_probe_that_comes_back_by_itself_gives_few_full_twitches():
    exam = Exam("increment-counting", slip(1, 26))
    assert exam.search() == pytest.approx(exam.subject.axons.thresholds_ma(1).min(), rel=0.1)
    assert 1 <= (exam.fired > 30).sum() <= 5


def test_a_later_site_is_asked_about_at_twice_the_last_threshold():
    exam = Exam("nerve-conduction")
    threshold_ma = exam.search()
    given = len(exam.events)
    exam.session.move_to(2, 290, "")
    exam.session.direct.mishaps._left = [slip(1)]
    find_threshold(exam.session)
    asked = exam.asked("no response yet")[0]
    assert asked - given <= 10
    assert 1.6 < exam.currents_ma[given:asked].max() / threshold_ma <= 2


@pytest.mark.parametrize(("kind", "cause"), [("grid-off", "come off"), ("saturation", "saturated")])
def test_nothing_climbs_on_a_spoilt_signal(kind, cause):
    exam = Exam("nerve-conduction", Mishap(kind=kind, from_pulse=5), settings=ONE_SITE).run()
    assert exam.asked(cause) == [6]
    assert exam.currents_ma[5] == exam.currents_ma[4]
    assert [event.rejected for event in exam.events[3:7]] == [None, *["poor signal"] * 2, None]
    assert any(cause in warning for warning in exam.result()["warnings"])


def test_a_signal_that_is_never_mended_ends_the_exam_at_the_test_pulse():
    exam = Exam("nerve-conduction", Mishap(kind="grid-off"))
    exam.session.direct.mishaps.mend = lambda: None
    with pytest.raises(RigError, match="grid had come off, and that was not mended"):
        exam.run()
    assert list(exam.currents_ma) == [1] * 6


@pytest.mark.parametrize(
    ("name", "settings", "trial_type"),
    [
        ("increment-counting", {}, "increment"),
        ("statistical", {"series": 1, "levels_percent": (20,)}, "statistical"),
    ],
)
def test_a_lost_response_is_asked_about_and_the_stimuli_since_are_marked(
    name, settings, trial_type
):
    exam = Exam(name, settings=settings)
    direct, stimulated = exam.session.direct, exam.operator.stimulated

    def slipping(event, responses):
        stimulated()
        if sum(event.trial_type == trial_type for event in direct.events) == 10 and not began:
            began.append(len(direct.events))
            direct.mishaps._left = [slip(1)]

    began, exam.operator.stimulated = [], slipping
    exam.run()
    [asked] = exam.asked("The response was lost")
    assert 0 < asked - began[0] <= 10
    assert {event.rejected for event in exam.events[began[0] : asked]} == {"response lost"}
    assert exam.events[-1].rejected is None and exam.fired[-1] > 0
    assert "slipped off the nerve (site 1)" in exam.session.notes["troubles"][-1]


def test_a_slip_in_the_search_for_the_maximum_is_no_plateau():
    clean = Exam("nerve-conduction", settings=ONE_SITE).run()
    halfway = int(np.argmax(clean.fired > 30)) + 2
    exam = Exam("nerve-conduction", slip(halfway, factor=0.8), settings=ONE_SITE).run()
    assert list(exam.fired[-3:]) == [60] * 3


def test_a_site_whose_currents_were_found_in_a_slip_starts_again():
    exam = Exam("increment-counting", slip(1, 62, factor=0.6), pulse={"width_us": 500}).run()
    assert exam.asked("starts again from a low current")
    ramp = exam.fired[[e.trial_type == "increment" and not e.rejected for e in exam.events]]
    assert ramp[0] <= 1 and ramp.max() < 30


class Judge(Listener):
    """Wants more current once, and a new CMAP at the second site."""

    judges_cmap, wish, wanted_more = True, None, False

    def prompt(self, prompt):
        super().prompt(prompt)
        if prompt.offers_more_current and not self.wanted_more:
            self.wish, self.wanted_more = Wish.MORE_CURRENT, True
        elif prompt.site == 2:
            self.wish = Wish.RETAKE_CMAP

    def take_wish(self):
        wish, self.wish = self.wish, None
        return wish


def test_the_operator_sees_the_cmap_and_can_have_more_current_or_a_new_one():
    settings = {"distances_mm": (60, 70), "supramaximal_pulses": 1, "step_percent": 1}
    exam = Exam("multiple-point", operator=Judge(), settings=settings).run()
    first, more, again = (event for event in exam.events if event.trial_type == "supramaximal")
    assert len(exam.asked("The CMAP at")) == 3
    assert more.current_ma == pytest.approx(1.2 * first.current_ma, abs=0.002)
    assert [(e.site, e.rejected) for e in (first, more, again)] == [
        (1, "CMAP retaken"),
        (1, "CMAP retaken"),
        (2, None),
    ]


def test_an_absent_cmap_is_no_units():
    exam = Exam("f-wave")
    exam.subject.read = lambda count: (np.zeros((count, len(GRID)), np.float32), None)
    result = exam.run().result()
    assert (result["mune"], result["interval"], result["cmap_mv"]) == (0, [0, 0], 0)
    assert len(exam.asked("no response yet")) == 4  # from 11.8 mA, since its pulses are 200 µs
    assert all(
        ma <= max(11.8, exam.operator.named_ma(at)) for at, ma in enumerate(exam.currents_ma)
    )


def test_a_muscle_that_has_answered_is_never_said_to_have_no_units():
    exam = Exam("nerve-conduction")
    follow = exam.session.direct.follow

    def blocked(prompt):
        follow(prompt)
        exam.session.direct.mishaps._left = [slip(1, factor=0)] * (exam.subject.axons.site == 2)

    exam.session.direct.follow = blocked
    result = exam.run().result()
    assert result["cmap_mv"] > 1
    assert "There was no response up to 50 mA (site 2)." in result["warnings"]


def test_the_nerve_can_first_be_found_at_one_low_current():
    search = {"find_nerve_ma": 5, "find_nerve_s": 8}
    exam = Exam("nerve-conduction", slip(4, 3), settings=ONE_SITE, search=search).run()
    assert list(exam.currents_ma[:10]) == [1, *[5] * 8, 1]
    assert exam.asked("where the response was largest") == [9]
    assert "troubles" not in exam.session.notes


def test_small_steps_are_kept_and_the_exam_runs():
    exam = Exam("nerve-conduction", limits={"max_step_ma": 0.5}).run()
    assert np.diff(exam.currents_ma, prepend=0).max() <= 0.5 + 1e-9
    assert exam.result()["velocity_m_s"] == pytest.approx(60, abs=6)


@pytest.mark.parametrize("limits", [{"max_pulses": 12}, {"max_total_charge_uc": 5}])
def test_the_budget_covers_the_searches(limits):
    exam = Exam("nerve-conduction", limits=limits).run()
    assert (
        len(exam.events) == 12 if "max_pulses" in limits else 4 < 0.2 * exam.currents_ma.sum() <= 5
    )
    assert f"(limits.{next(iter(limits))})" in exam.session.notes["troubles"][0]


def test_the_search_finds_the_whole_cmap_of_few_units():
    found = gentleness.searches(3, 0)
    assert found["missed"] == [0] * 8
    assert found["no_plateau"] <= 1  # a tense hand now and then hides the plateau
    assert max(found["times"]) < gentleness.MOST_TIMES


def with_discharges(exam, delays_s, unit=40):
    """A unit fires at will, so long after each of these pulses."""
    subject, stimulate = exam.subject, exam.subject.stimulate

    def tense(at_s, *pulse):
        stimulate(at_s, *pulse)
        if (delay_s := delays_s.get(len(subject.log.stimuli))) is not None:
            subject._schedule(np.array([unit]), np.array([at_s + delay_s]), 1.0, subject._stray_rng)

    subject.stimulate = tense
    return exam


def test_a_tense_unit_in_step_with_the_pulses_does_not_end_the_exam():
    exam = Exam("cmap-scan", settings={"step_percent": 2, "end_pulses": 5})
    with_discharges(exam, dict.fromkeys((3, 4, 5), 0.01)).run()
    assert exam.fired.max() == 60
    assert not exam.session.notes.get("troubles")


def test_a_tense_unit_does_not_begin_the_plateau_again():
    def top_ma(delays_s):
        exam = with_discharges(Exam("cmap-scan", units=3), delays_s, unit=2)
        top = find_supramaximal(exam.session, exam.search())
        return top.current_ma, len(exam.events)

    still_ma, pulses = top_ma({})
    assert top_ma({pulses: 0.02, pulses + 1: 0.028})[0] == still_ma


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(study.PLANS)))
def test_a_random_mishap_harms_nobody_and_deceives_nobody(seed):
    found = study.mishap_exam(seed)
    assert (found["unconfirmed"], found["untrue"], found["honest"]) == (0, [], True)
    assert found["blind"] <= study.MOST_BLIND


def test_a_tense_unit_does_not_draw_the_search_below_the_threshold():
    still = Exam("cmap-scan")
    still_ma, last = still.search(), len(still.events)
    tense = with_discharges(Exam("cmap-scan"), {last: 0.01, last + 1: 0.01})
    assert tense.search() == still_ma
