"""Weak muscles are met gently, and a cause that the exam names is the one that was there."""

from dataclasses import replace

import numpy as np
import pytest

from munerig.analysis.examine import examine_virtual
from munerig.analysis.methods.scan import scan
from munerig.corrections import MarkerEdits
from munerig.errors import InputError
from munerig.exams.cmap import recall_cmap
from munerig.exams.plan import load_plan
from munerig.exams.sections import Limits, Pulse, Search
from munerig.files.formats.scans import Scan
from munerig.grid import Grid
from munerig.model.mishaps import Mishap
from munerig.model.traits import Traits
from munerig.virtual.presets import PRESETS
from tools.validate import gentleness, mishaps
from tools.validate._closed_loop import Exam, plan_with
from tools.validate._methods import analyse

GRID, LIVING, STILL = Grid.regular(4, 6, 8.0), Traits.of("all"), Traits.of("none")
ONE_SITE = {"distances_mm": (70,)}
COARSE = {"step_percent": 0.5, "end_pulses": 10}


def exam_of(name, settings, *staged, preset="healthy-thenar", units=60, traits=STILL, **tables):
    plan = plan_with(name, settings, staged)
    plan = replace(plan, file=plan.file.model_copy(update=tables))
    return Exam.of_subject(plan, preset, 0, traits, units, GRID)


def result_of(exam, **options):
    return analyse(exam.session.recording(), exam.plan.kind.method, **options)


def told(exam):
    return " ".join(text for _, text in exam.listener.warnings)


def asked(exam, text):
    return [given for given, prompt in exam.listener.prompts if text in prompt.text]


def rows_of(exam, trial_type):
    return [at for at, e in enumerate(exam.session.direct.events, 1) if e.trial_type == trial_type]


@pytest.mark.slow
def test_a_last_unit_is_met_gently_at_every_site():
    exam = exam_of("hd-mune", {}, preset="late-als", units=1, traits=LIVING).run()
    assert (exam.error, exam.listener.alarms(), exam.top_times() < 2.2) == ("", [], True)


def test_a_last_unit_gives_latencies_and_a_velocity():
    exam = exam_of("nerve-conduction", {}, preset="late-als", units=1, traits=LIVING).run()
    assert (exam.top_times() < 2.2, exam.listener.alarms()) == (True, [])
    near, far = (found := result_of(exam))["sites"]
    assert 2 < near["latency_ms"] < far["latency_ms"] < 12 and found["velocity_m_s"]


def test_a_healthy_muscle_gets_under_1_6_times_its_highest_threshold():
    found = gentleness.searches(300, 0)
    assert max(found["times"]) < 1.6
    assert max(found["missed"]) < 0.02


def test_a_small_first_unit_is_not_taken_for_the_whole_muscle():
    class Person:
        """The rest of the muscle joins just where the first unit's plateau would end."""

        layout, rate_hz, true_units, rng = "1x2:8mm", 2048.0, 2, np.random.default_rng(0)

        def respond(self, current_ma, *_):
            wave = np.diff(np.exp(-(((np.arange(61) - 16) / 3) ** 2)))
            return np.outer(wave, [400 * (current_ma > 4), 20_000 * (current_ma > 7.2)])

        def background(self, _, count):
            return self.rng.normal(0, 5, (count, 2))

    exam = Exam.of_person(plan_with("nerve-conduction", ONE_SITE), Person()).run()
    assert 1.3 * 7.2 < exam.session.direct.events[-1].current_ma < 2 * 7.2


def test_a_slip_during_the_cmap_is_told_and_the_cmap_taken_again():
    first = rows_of(clean := exam_of("nerve-conduction", {}).run(), "supramaximal")[3]
    exam = exam_of("nerve-conduction", {}, Mishap(kind="slip", from_pulse=first, factor=0.55)).run()
    assert asked(exam, "had slipped") == [first + 3]
    found = result_of(exam)
    assert found["sites"][1]["amplitude_mv"] == pytest.approx(
        result_of(clean)["sites"][1]["amplitude_mv"], rel=0.03
    )
    assert not any("block" in warning for warning in found["warnings"])


@pytest.fixture(scope="module")
def whole_scan():
    return exam_of("cmap-scan-single", COARSE, units=200).run()


def scan_with(kind, factor, from_pulse, lasting=False):
    slip = Mishap(kind=kind, from_pulse=from_pulse, factor=factor, lasting=lasting)
    return exam_of("cmap-scan-single", COARSE, slip, units=200).run()


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize(("kind", "factor"), [("slip", 0.75), ("slip", 0.9), ("closer", 1.1)])
def test_a_slip_in_a_scan_leaves_no_step(whole_scan, kind, factor, lasting):
    rows = rows_of(whole_scan, "scan")
    exam = scan_with(kind, factor, rows[len(rows) // 2], lasting)
    pairs = zip(exam.session.direct.events, exam.subject.log.stimuli, strict=True)
    fired = [len(given.fired) for e, given in pairs if e.trial_type == "scan" and not e.rejected]
    assert (fired[0] > 195, fired[-1], np.abs(np.diff(fired)).max() < 16) == (True, 0, True)
    assert "had slipped" in told(exam)
    assert bool(asked(exam, "starts again")) == lasting
    assert lasting or exam.session.stimuli < whole_scan.session.stimuli + 20


def test_a_response_that_is_missing_once_is_taken_again(whole_scan):
    at = rows_of(whole_scan, "scan")[40]
    exam = exam_of(
        "cmap-scan-single", COARSE, Mishap(kind="slip", from_pulse=at, pulses=1), units=200
    )
    events = exam.run().session.direct.events
    assert [row for row, event in enumerate(events, 1) if event.rejected] == [at]
    assert events[at + 1].current_ma == events[at - 1].current_ma
    assert "for a moment" in told(exam)


def test_a_finished_scan_is_kept_if_the_probe_then_comes_closer(whole_scan):
    exam = scan_with("closer", 1.6, rows_of(whole_scan, "scan")[-8], lasting=True)
    assert (exam.error, asked(exam, "starts again")) == ("", [])
    assert exam.session.stimuli < whole_scan.session.stimuli + 20


def test_giant_units_are_no_slips():
    assert [mishaps.giant_units(seed) for seed in range(2)] == [{"alarms": [], "error": ""}] * 2


@pytest.mark.parametrize("factor", [1, 0.9, 1.1])
def test_a_scan_from_a_file_says_when_a_step_could_be_a_slip(factor):
    rng, currents_ma = np.random.default_rng(0), np.geomspace(18, 5, 600)
    needed_ma = np.exp(rng.normal(np.log(10), 0.17, 30) + rng.normal(0, 0.0165, (600, 30)))
    reach_ma = currents_ma * np.where(currents_ma < 10, factor, 1)
    sizes_mv = (reach_ma[:, None] > needed_ma) @ np.r_[2, np.full(29, 0.2)]
    found = scan(Scan(currents_ma, sizes_mv + rng.normal(0, 0.005, 600), "made up", "", ()))
    assert any("may be no unit" in text for text in found.warnings) == (factor != 1)


@pytest.mark.parametrize(
    ("kind", "factor", "words"),
    [("hum", 1, "full of hum"), ("lifted", 10 / 24, "had lifted"), ("popping", 2, "popping")],
)
def test_each_fault_of_the_electrodes_has_its_own_words(kind, factor, words):
    exam = exam_of("nerve-conduction", ONE_SITE, Mishap(kind=kind, from_pulse=20, factor=factor))
    assert asked(exam.run(), words)
    assert [cause for cause in mishaps.CAUSES if cause in told(exam)] == [words]


def test_the_exam_goes_on_without_an_electrode_that_cannot_be_mended():
    popping = Mishap(kind="popping", from_pulse=20, lasting=True)
    exam = exam_of("nerve-conduction", ONE_SITE, popping).run()
    assert asked(exam, "Press down R2C3") and "went on without R2C3" in told(exam)
    assert "R2C3" in result_of(exam)["bad_channels"]


def test_a_threshold_under_the_test_pulse_is_no_slip():
    body = PRESETS["healthy-thenar"].but(nerve={"threshold_ma": 1})
    exam = exam_of("nerve-conduction", ONE_SITE, preset=body).run()
    assert (exam.error, exam.listener.alarms(), exam.top_times() < 2.2) == ("", [], True)


def test_the_question_comes_sooner_for_a_wide_pulse():
    exam = exam_of("nerve-conduction", ONE_SITE, Mishap(kind="slip"), pulse=Pulse(width_us=1000))
    given = asked(exam.run(), "no response yet")[0]
    assert 4.6 < max(e.current_ma for e in exam.session.direct.events[:given]) <= 5.2


def test_a_cmap_that_starts_positive_is_told():
    exam = exam_of("nerve-conduction", ONE_SITE, units=300)
    read = exam.subject.read
    exam.subject.read = lambda count: (-0.1 * read(count)[0][:, [8] * len(GRID)], None)
    assert "another nerve" in told(exam.run())
    assert "another nerve" not in told(exam_of("nerve-conduction", ONE_SITE, units=300).run())


def test_finding_the_nerve_with_a_strong_current_is_no_slip():
    search = Search(find_nerve_ma=20, find_nerve_s=5)
    exam = exam_of("nerve-conduction", ONE_SITE, traits=LIVING, search=search).run()
    assert (exam.error, exam.listener.alarms()) == ("", [])
    assert asked(exam, "Going on allows up to 20 mA")[0] == 0


def test_a_train_that_hides_its_responses_is_refused_before_any_pulse():
    exam = exam_of("nerve-conduction", {}, pulse=Pulse(count=10, rate_hz=1)).run()
    assert (exam.session.stimuli, "set pulse.count to 1" in exam.error) == (0, True)


def test_an_unlikely_distance_is_asked_for_again_and_can_be_mended():
    exam, answers, questions = exam_of("nerve-conduction", {}), [22, 22], []
    exam.listener.ask_mm = lambda text: questions.append(text) or answers.pop()
    wrong = result_of(exam.run())
    assert "You gave 22 mm, where the plan has 220" in questions[1]
    mended = result_of(exam, edits=MarkerEdits(distances_mm=(220,)))
    assert mended["velocity_m_s"] == pytest.approx(10 * wrong["velocity_m_s"])
    with pytest.raises(InputError, match="2 distances"):
        result_of(exam, edits=MarkerEdits(distances_mm=(100, 120)))


def test_a_resumed_exam_takes_a_cmap_again_that_later_responses_outgrow():
    cut_short = exam_of("nerve-conduction", ONE_SITE, limits=Limits(max_current_ma=5.5)).run()
    recording, exam = cut_short.session.recording(), exam_of("nerve-conduction", ONE_SITE)
    session, earlier = exam.session, recording.responses(recording.events, 0.05, 0.07)
    recall_cmap(session, earlier, 3, 1)

    def ramp():
        session.supervisor.curve.threshold_ma = 3
        for current_ma in np.geomspace(3, 9, 20):
            session.stimulate(current_ma, "increment")

    session.at_site(2, 70, "", ramp)
    assert asked(exam, "the maximal CMAP is taken again")
    assert len(exam.subject.log.stimuli[-1].fired) == 60 and exam.top_times() < 2.2


@pytest.mark.slow
def test_an_exam_that_cannot_be_analysed_still_leaves_a_report(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text('exam = "cmap-scan"\n[grid]\nlayout = "1x1:10mm"\n[limits]\nmax_pulses = 12')
    with pytest.raises(InputError, match="the report is"):
        examine_virtual(load_plan(path), tmp_path, units=10)
    [report] = tmp_path.rglob("*_no-result.html")
    assert "budget of 12 pulses was spent" in report.read_text()


@pytest.mark.parametrize("name", ["MSCC00211A_OM2.MEM", "MSCC00211B_OM2.MEM"])
def test_the_searches_cross_the_false_plateaus_of_real_nerves(shared, name):
    found = gentleness.real_nerve(name, step_percent=1)
    assert found.pop("alarms") == []
    assert max(map(abs, found.values())) < gentleness.CLOSE
