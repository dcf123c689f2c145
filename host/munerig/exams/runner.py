"""Run a plan on a connected rig, and leave a recording whatever happens."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from munerig.bridge.refusals import explain_cause
from munerig.dsp.montages import compile_montage
from munerig.errors import InputError, RigError, one_line
from munerig.examination import Examination, of_subject
from munerig.exams import contact
from munerig.exams.instruments import Instruments
from munerig.exams.notes import RunFacts
from munerig.exams.operator import STOPPED, Operator, Progress, Prompt
from munerig.exams.plan import Plan
from munerig.exams.resuming import Interrupted
from munerig.exams.rig import Rig
from munerig.exams.session import Session
from munerig.files.bids.recorder import AuxChannel, Recorder
from munerig.files.bids.runs import CONTINUES
from munerig_protocol.codes import Cause, State

# An exam starts only with room for so many windows, or seconds: more than any built-in keeps.
DISK_RESERVE_WINDOWS = 3000
DISK_RESERVE_S = 600


@dataclass(frozen=True)
class Recorded:
    path: Path  # the BDF
    facts: RunFacts  # of the run, as the sidecar has them too


def run_plan(
    rig: Rig,
    plan: Plan,
    out: Path,
    subject: str | Examination,
    operator: Operator,
    earlier: Interrupted | None = None,
) -> Recorded:
    if cold := of_subject(subject).warnings:
        operator.prompt(Prompt(f"{cold[0]} Warm it if you can."))
    compile_montage()  # for the CMAP that the prompts show
    if plan.kind.prepare:
        operator.show(Progress("Preparing the analysis"))
        plan.kind.prepare()
    if not rig.amplifier.format.measures_impedance:
        contact.prepare()
    rig.controller.heartbeat()
    if rig.controller.needs_dummy_load:
        raise RigError(f"the controller holds a fault: {explain_cause(Cause.OVER_CURRENT)}")
    if rig.controller.status.state == State.FAULT:
        _clear_fault(rig, operator)
    if earlier:
        earlier.check_rig(rig.amplifier.format, simulated=bool(rig.hands))
        operator.prompt(Prompt(earlier.question))
    rig.amplifier.ring.skip()  # what came during those waits belongs to no exam
    with _open_recorder(rig, plan, out, subject, operator, earlier) as recorder:
        session = None
        try:
            try:
                window_s = plan.kind.window_s
                recorder.require_space(
                    DISK_RESERVE_WINDOWS * sum(window_s) if window_s else DISK_RESERVE_S
                )
                so_far = earlier.recording if earlier else None
                session = Session(Instruments(rig, plan, recorder), plan, operator, so_far)
                operator.began(session)
                session.check_contact()
                plan.kind.run(session, plan.settings)
            finally:
                with contextlib.suppress(RigError):  # out of reach, it disarms itself
                    rig.controller.disarm()
        except BaseException as error:
            cause = STOPPED if isinstance(error, KeyboardInterrupt) else one_line(error)
            if session and (recorder.position or session.instruments.stimuli):
                with contextlib.suppress(RigError):
                    recorder.note("interrupted", cause)
                    recorder.note("run", _facts(rig, session))
                if recorder.path.name not in cause:
                    cause += f"; what was recorded is in {recorder.path}"
            else:
                recorder.discard()
            if isinstance(error, Exception | KeyboardInterrupt):
                raise (InputError if isinstance(error, InputError) else RigError)(cause) from error
            raise
        facts = _facts(rig, session)
        recorder.note("run", facts)
        recorder.note("complete", True)
    return Recorded(recorder.path, facts)


def _clear_fault(rig: Rig, operator: Operator) -> None:
    cause = explain_cause(rig.controller.status.cause)
    operator.prompt(Prompt(f"The controller holds a fault: {cause}. Mend that before you go on."))
    rig.controller.clear_fault()


def _open_recorder(
    rig: Rig,
    plan: Plan,
    out: Path,
    subject: str | Examination,
    operator: Operator,
    earlier: Interrupted | None,
) -> Recorder:
    stream, firmware = rig.amplifier.format, rig.controller.description
    force = stream.newtons_per_count
    return Recorder(
        out,
        subject=earlier.examination(of_subject(subject)) if earlier else subject,
        task=plan.task,
        rate_hz=stream.rate_hz,
        labels=plan.grid.labels,
        grid=plan.grid,
        uv_per_count=stream.uv_per_count,
        clip_uv=stream.clip_uv,
        aux=(AuxChannel("force", "N", force),) if force else (),
        continuous=plan.kind.window_s is None,
        strength_unit=plan.kind.strength_unit,
        origin="simulated" if rig.hands else "recorded",
        tell=operator.tell,
        metadata={
            "plan": plan.as_json(),
            "method": plan.kind.method,
            "amplifier": stream.name,
            "controller": {
                name: getattr(firmware, name).decode(errors="replace")
                for name in ("board", "runtime", "firmware")
            },
            "pulses_locked": stream.gives_sample_clock,
            "impedance_override": plan.file.impedance.override,
            **({CONTINUES: earlier.path.name} if earlier else {}),
        },
    )


def _facts(rig: Rig, session: Session) -> RunFacts:
    return {
        "stimuli": session.instruments.stimuli,
        "samples_lost": session.acquisition.samples_lost,
        "ring_overruns": rig.amplifier.ring.overruns - session.acquisition.overruns_before,
        "missing_triggers": session.stimulator.missing_triggers,
        "extra_triggers": session.stimulator.extra_triggers + len(session.acquisition.triggers),
        "amplifier_link": dict(rig.amplifier.link_counts()),
    }
