"""The closed loops of the high-density MUNE exam."""

from dataclasses import replace

import numpy as np
import pytest

from munerig.analysis.dispatch import choose_method
from munerig.analysis.examine import examine_virtual, virtual_rig
from munerig.evoked.windows import cut
from munerig.exams.high_density import Seen
from munerig.exams.operator import Unattended
from munerig.exams.plan import load_plan
from munerig.exams.search import find_supramaximal, find_threshold
from munerig.grid import Grid
from munerig.model.traits import Traits
from munerig.virtual.recordings import Exam, simulate_exam
from tests.host.exams.scripted import record, scripted_plan
from tests.host.mune.hd.test_living import MEASURED
from tools.validate._methods import analyse, examine

GRID = Grid.regular(2, 4, 8.0)


def searched(tmp_path, **limits):
    found = []

    def script(session):
        session.move_to(1, 70, "")
        found.append(threshold_ma := find_threshold(session))
        found.append(threshold_ma and find_supramaximal(session, threshold_ma))

    plan = scripted_plan(script, (0.05, 0.07), limits=limits)
    with virtual_rig(plan) as virtual:
        record(virtual.rig, plan, tmp_path)
    return *found, virtual.wired.subject.axons.thresholds_ma(1)


def test_the_searches_bracket_every_threshold_within_the_step_limit(tmp_path):
    threshold_ma, top, true_ma = searched(tmp_path, max_step_ma=0.8)
    assert 0.88 * true_ma.min() < threshold_ma < 1.02 * true_ma.min()
    assert top.reached
    assert 1.1 * true_ma.max() < top.current_ma < 1.7 * true_ma.max()  # of only ten units


def test_a_search_stops_at_the_charge_limit(tmp_path):
    _, top, _ = searched(tmp_path, max_charge_uc=1.1)
    assert (top.reached, top.current_ma) == (False, 11)


def test_no_threshold_is_found_below_the_nerve_s_own(tmp_path):
    assert searched(tmp_path, max_current_ma=3)[0] is None


def test_the_exam_stops_once_the_muscle_is_counted():
    exam = examine("hd-mune", 6, 1, GRID)
    assert exam.recording.metadata["stopped_because"] == "the interval was narrow enough"
    assert {event.site for event in exam.recording.events} == {1, 2, 3}
    assert analyse(exam.recording, "hd-mune")["mune"] == 6


def test_stimuli_go_where_units_alternate_and_stay_within_the_budget():
    settings = {"max_stimuli": 330, "units_per_site": 12}
    exam = examine("hd-mune", 200, 1, GRID, level="hard", settings=settings)
    events = exam.recording.events
    assert exam.recording.metadata["stopped_because"] == "the stimulus budget was spent"
    assert len(events) <= 330
    kinds = [event.trial_type for event in events]
    assert kinds.index("supramaximal") < kinds.index("increment")
    ramp = [e.current_ma for e in events if (e.site, e.trial_type) == (1, "increment")]
    steps = np.diff(np.log(ramp[: np.argmax(ramp)]))
    assert steps[-10:].mean() < 0.5 * steps[:10].mean()


@pytest.fixture(scope="module")
def three_sites():
    return examine("hd-mune", 150, 2, GRID, settings={"distances_mm": (60, 65, 70)})


def fired_by(exam, trial_type, site):
    pairs = zip(exam.recording.events, exam.subject.log.stimuli, strict=True)
    return [
        len(given.fired)
        for event, given in pairs
        if event.site == site and trial_type in (None, event.trial_type)
    ]


def test_a_sweep_at_the_first_site_spans_the_whole_muscle(three_sites):
    swept = fired_by(three_sites, "scan", 1)
    assert len(swept) == 30
    assert swept[0] > 0.95 * 150
    assert swept[-1] <= 1
    assert sum(count == 150 for count in swept) < 8
    assert choose_method(replace(three_sites.recording, metadata={})).name == "hd-mune"


def test_each_site_has_silent_responses_and_a_ramp_through_half_to_twice_fifteen_units(three_sites):
    for site in (1, 2, 3):
        assert 8 <= fired_by(three_sites, None, site).count(0) < 45
        assert 8 <= max(fired_by(three_sites, "increment", site)) <= 30


def test_the_cmap_is_taken_again_at_the_last_site_for_a_few_pulses(three_sites):
    assert fired_by(three_sites, "supramaximal", 2) == []
    closing = fired_by(three_sites, "supramaximal", 3)
    assert len(closing) == 2
    assert min(closing) >= 148
    kinds = [event.trial_type for event in three_sites.recording.events]
    assert kinds[::-1].index("increment") <= 22


def test_the_running_estimate_takes_a_site_whose_spike_lasts_longer():
    recording, _ = simulate_exam(units=8, seed=1, grid=GRID, exam=Exam(sites=2, per_site=80))
    seen = Seen(GRID)
    for site in (1, 2):
        responses = cut(recording, [event for event in recording.events if event.site == site])
        if site == 2:
            responses.samples_uv[:, responses.before :][:, :7] = 30_000
            responses = replace(responses, clip_uv=30_000)
        seen = seen.after([responses])
    assert len(seen.sites[1].time_ms) < len(seen.sites[0].time_ms)
    assert seen.estimate.number.mune == pytest.approx(8, abs=1)


def test_the_quick_plan_keeps_to_300_pulses():
    exam = examine("hd-mune-quick", 100, 3, GRID)
    assert len(exam.recording.events) <= 300
    assert analyse(exam.recording, None)["mune"] == pytest.approx(100, rel=0.35)


def test_a_nerve_that_never_answers_gives_no_units_and_says_how_little_was_tried(tmp_path):
    plan = load_plan("hd-mune")
    limits = plan.file.limits.model_copy(update={"max_current_ma": 1.3})
    file = plan.file.model_copy(update={"limits": limits})
    settings = plan.settings.model_copy(update={"distances_mm": (60,)})
    plan = replace(plan, file=file, settings=settings, grid=GRID)
    result = examine_virtual(plan, tmp_path, units=5).result
    assert (result["method"], result["mune"], result["interval"]) == ("hd-mune", 0, None)
    assert "allowed only 1.3 mA" in result["warnings"][-1]
    assert "absent up to 1.3 mA" in result["report"].read_text()


@pytest.mark.slow
def test_the_built_in_plan_on_the_virtual_rig_shows_its_running_estimate(tmp_path):
    class Watching(Unattended):
        def show(self, progress):
            shown.append(progress)

    shown = []
    plan = replace(load_plan("hd-mune"), grid=Grid.regular(4, 8, 8.0))
    # A quarter of the electrodes cannot see the smallest units of a varied hand in real noise.
    virtual = plan.file.virtual.model_copy(update={"noise": "white", "traits": Traits.of(MEASURED)})
    plan = replace(plan, file=plan.file.model_copy(update={"virtual": virtual}))
    result = examine_virtual(plan, tmp_path, units=80, seed=2, operator=Watching()).result
    assert result["mune"] == pytest.approx(80, rel=0.2)
    assert result["samples_lost"] == 0
    running = [progress for progress in shown if progress.estimate]
    assert np.ptp(running[-1].interval) < np.ptp(running[0].interval)
    assert running[-1].units_uv.shape[2] == 32
