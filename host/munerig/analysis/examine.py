"""A whole exam: run a plan, then analyse the recorded files as any others would be."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from munerig.analysis.dispatch import Analysis, analyze_file, reporting_failure
from munerig.analysis.inputs import InputFile
from munerig.analysis.result import over_runs
from munerig.analysis.saving import RESULTS
from munerig.bridge.clock import Clock, WallClock
from munerig.errors import InputError
from munerig.examination import Examination
from munerig.exams.operator import Operator, Progress, Prompt, Unattended
from munerig.exams.plan import Plan, load_plan
from munerig.exams.resuming import Interrupted
from munerig.exams.rig import Rig, connect
from munerig.exams.runner import run_plan
from munerig.model.mishaps import Mishaps
from munerig.virtual.amplifier import VirtualAmplifier
from munerig.virtual.bench import Bench, SimulatedAmplifier
from munerig.virtual.front_end import FrontEnd, Nuisance
from munerig.virtual.mishaps import Staged
from munerig.virtual.outside import Person, WiredModel
from munerig.virtual.presets import find_preset
from munerig.virtual.signals import Signals, WiredSubject
from munerig.virtual.subject import Subject

VIRTUAL_RATE_HZ = 2048
_USUAL_DISTANCE_MM = 60.0


@dataclass(frozen=True)
class VirtualRig:
    """A connected rig, and the simulation behind it. No exam or analysis is given the latter."""

    rig: Rig
    bench: Bench
    wired: WiredSubject


def examine(
    rig: Rig,
    plan: Plan,
    out: Path,
    subject: str | Examination,
    operator: Operator,
    earlier: Interrupted | None = None,
) -> Analysis:
    recorded = run_plan(rig, plan, out, subject, operator, earlier)
    operator.show(Progress("Analysing"))
    try:
        with reporting_failure(file := InputFile(recorded.path), out / RESULTS):
            analysis = analyze_file(file, plan.kind.method, out / RESULTS)
    except InputError as error:
        raise InputError(f"{error}; the recording is in {recorded.path}") from error
    lost_before = over_runs(earlier.recording, "samples_lost") if earlier else 0
    facts = {
        "recording": recorded.path,
        "samples_lost": lost_before + recorded.facts["samples_lost"],
        "firmware_runtime": rig.controller.description.runtime.decode(),
    }
    headline = [
        *analysis.headline,
        ("Samples lost", str(facts["samples_lost"])),
        ("Firmware ran on", facts["firmware_runtime"]),
    ]
    return replace(analysis, result=analysis.result | facts, headline=headline)


@contextmanager
def virtual_rig(
    plan: Plan,
    *,
    units: int | None = None,
    seed: int | None = None,
    paced: bool = False,
    rate_hz: float = VIRTUAL_RATE_HZ,
    amplifier: Callable[[Signals], SimulatedAmplifier] = VirtualAmplifier,
    micropython: bool = True,
) -> Iterator[VirtualRig]:
    """Build the plan's virtual subject and connect to it. `units` and `seed` override the plan."""
    virtual = plan.file.virtual
    seed = virtual.seed if seed is None else seed
    nerve = virtual.model_dump(include={"size_bias", "relative_spread_percent"}, exclude_none=True)
    body, units = find_preset(virtual.preset).but(nerve=nerve), units or virtual.units
    grid, nuisance = plan.grid, Nuisance(noise=virtual.noise)
    subject = Subject(body, grid, rate_hz, units=units, seed=seed, traits=virtual.traits)
    front_end = FrontEnd(len(grid), rate_hz, nuisance, seed, virtual.traits, grid.positions_mm)
    wired = WiredSubject(subject, front_end, rate_hz)
    with _connected(plan, wired, seed, paced, amplifier, micropython) as (rig, bench):
        yield VirtualRig(rig, bench, wired)


@contextmanager
def _connected(
    plan: Plan,
    wired: WiredSubject | WiredModel,
    seed: int,
    paced: bool = False,
    amplifier: Callable[[Signals], SimulatedAmplifier] = VirtualAmplifier,
    micropython: bool = True,
) -> Iterator[tuple[Rig, Bench]]:
    """A bench round this person, with the plan's mishaps, and a rig that is connected to it."""
    mishaps = plan.file.virtual.mishaps
    staged = Staged(wired, Mishaps(mishaps), 1 / plan.file.pulse.rate_hz, seed)
    signals = staged if mishaps else wired
    with Bench(signals, amplifier(signals), micropython) as bench:
        staged.connect(bench.firmware.wires)

        def hands(prompt: Prompt) -> None:
            with bench.lock:
                staged.mend()
                if prompt.site is not None:
                    wired.move_stimulator(prompt.site, prompt.distance_mm or _USUAL_DISTANCE_MM)
                if prompt.dial_ma is not None:
                    wired.dial_ma = prompt.dial_ma
                if prompt.percent_mvc is not None and isinstance(wired, WiredSubject):
                    wired.subject.contract(bench.now_s(), prompt.percent_mvc)

        clock: Clock = bench
        if paced:
            bench.sleep(0.05)  # compiles the simulation's kernels before time starts to count
            bench.pace()
            clock = WallClock()
        with connect(bench.controller_port, bench.amplifier.spec, len(plan.grid), clock) as rig:
            rig.hands = hands
            bench.wait_for_host = rig.amplifier.wait_for_bytes
            yield rig, bench


def examine_virtual(
    plan: Plan | str | Path,
    out: Path,
    *,
    subject: str | Examination = "virtual",
    units: int | None = None,
    seed: int | None = None,
    operator: Operator | None = None,
    earlier: Interrupted | None = None,
) -> Analysis:
    """Run a plan on the virtual rig. The result gains `true_units` once the analysis is over."""
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    with virtual_rig(plan, units=units, seed=seed) as virtual:
        analysis = examine(virtual.rig, plan, out, subject, operator or Unattended(), earlier)
    return _with_truth(analysis, virtual.wired.subject.true_units)


def examine_model(
    plan: Plan | str | Path,
    out: Path,
    model: Person,
    *,
    subject: str | Examination = "virtual",
    seed: int | None = None,
    operator: Operator | None = None,
) -> Analysis:
    """The same with somebody else's model of a person. `seed` is for the plan's mishaps."""
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    with model_rig(plan, model, seed) as (rig, plan):
        analysis = examine(rig, plan, out, subject, operator or Unattended())
    return _with_truth(analysis, WiredModel(model).true_units)


@contextmanager
def model_rig(
    plan: Plan, model: Person, seed: int | None = None, micropython: bool = True
) -> Iterator[tuple[Rig, Plan]]:
    """A rig that is connected to this person, and the plan on the person's grid."""
    if plan.window_s is None:
        raise InputError(
            f"the exam {plan.file.exam} needs a voluntary contraction, and a model only answers "
            "pulses to its nerve"
        )
    wired = WiredModel(model)
    plan = plan.on_grid(wired.layout, wired.grid)
    seed = plan.file.virtual.seed if seed is None else seed
    with _connected(plan, wired, seed, micropython=micropython) as (rig, _):
        rig.check_site = wired.check_site
        yield rig, plan


def _with_truth(analysis: Analysis, true_units: int) -> Analysis:
    headline = list(analysis.headline)
    headline.insert(1, ("True units (simulated)", str(true_units)))
    return replace(analysis, result=analysis.result | {"true_units": true_units}, headline=headline)
