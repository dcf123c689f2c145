"""Whole exams of any person in a second or two: the real plans, with no firmware and no file."""

import importlib
import json
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from munerig.errors import InputError, RigError
from munerig.exams.operator import Operator, Prompt
from munerig.exams.plan import Plan, load_plan
from munerig.files.formats.scans import read_scan
from munerig.grid import Grid
from munerig.model.body import Body
from munerig.model.mishaps import Mishap
from munerig.model.traits import Traits
from munerig.virtual.front_end import CLEAN, FrontEnd
from munerig.virtual.subject import Subject
from tools.validate._direct import RATE_HZ, DirectSession
from tools.validate._people import hybrid
from tools.validate._people_exams import CACHE, code_key

GRID = Grid.regular(4, 4, 8.0)
_code_key = cache(code_key)


class Listener(Operator):
    """Confirms everything, and keeps each prompt with the number of pulses before it."""

    def __init__(self) -> None:
        self.pulses = 0
        self.prompts: list[tuple[int, Prompt]] = []
        self.warnings: list[tuple[int, str]] = []

    def prompt(self, prompt: Prompt) -> None:
        self.prompts.append((self.pulses, prompt))

    def warn(self, text: str) -> None:
        self.warnings.append((self.pulses, text))

    def stimulated(self, *_: object) -> None:
        self.pulses += 1

    def named_ma(self, pulse: int) -> float:
        """The highest current that a prompt has named since the site began."""
        named = [0.0]
        for given, prompt in self.prompts:
            if given <= pulse:
                named = [0.0] if prompt.site is not None else named
                named += map(float, re.findall(r"up to ([\d.]+) mA", prompt.text))
        return max(named)

    def alarms(self) -> list[tuple[int, str]]:
        """All that blamed the probe or the electrodes, or began a site again."""
        told = [
            (given, prompt.text) for given, prompt in self.prompts if "again from" in prompt.text
        ]
        return told + [
            (at, text) for at, text in self.warnings if re.search(", as |signal was", text)
        ]


class Windowed:
    """An `api.Person` in the place of our subject. Its background runs only within windows."""

    def __init__(self, person: Any) -> None:
        self.person, self.grid, self.rate_hz = person, Grid.parse(person.layout), person.rate_hz
        self.axons, self.site, self.true_units = self, 1, person.true_units
        self._position, self._pulse_at, self._response = 0, 0, np.zeros(0)
        self._elapsed = 0

    def thresholds_ma(self, site: int, width_us: float) -> Any:
        """By Weiss's law, with the chronaxie that these people share."""
        return self.person.thresholds_ma(site) * (1 + 460 / width_us) / (1 + 460 / 100)

    def move_stimulator(self, site: int, _: float) -> None:
        self.site = site

    def stimulate(self, at_s: float, current_ma: float, width_us: float) -> None:
        self._response = self.person.respond(current_ma, width_us, self.site, at_s)
        self._pulse_at = round(at_s * self.rate_hz) - self._elapsed

    def skip(self, count: int) -> None:
        self._elapsed += count

    def read(self, count: int) -> tuple[Any, None]:
        emg_uv = np.array(self.person.background(self._position, count), np.float32)
        response = self._response[: count - self._pulse_at]
        emg_uv[self._pulse_at : self._pulse_at + len(response)] += response
        self._position, self._elapsed = self._position + count, self._elapsed + count
        return emg_uv, None


class RealNerve:
    """Answers a current with a response of the size that a real scan recorded nearest to it."""

    layout, rate_hz, true_units = "1x1:10mm", RATE_HZ, 0

    def __init__(self, path: Path) -> None:
        self.scan, self._rng = read_scan(path), np.random.default_rng(0)
        phase = np.maximum(np.arange(100) / RATE_HZ - 0.004, 0) / 0.006
        wave = -np.sin(np.pi * phase) * np.exp(-phase / 1.5) * (phase < 2)
        self._wave_uv = 1000 * wave[:, None] / -wave.min()
        # What a scan measures without any response is the peak of its noise, and no wave.
        self.noise_mv = np.median(self.scan.amplitude_mv[np.argsort(self.scan.current_ma)[:20]])

    def respond(self, current_ma: float, *_: float) -> Any:
        apart = np.abs(self.scan.current_ma - current_ma)
        size_mv = self._rng.choice(self.scan.amplitude_mv[apart == apart.min()])
        return (size_mv - self.noise_mv) * self._wave_uv

    def background(self, _: int, count: int) -> Any:
        return self._rng.normal(0, 8, (count, 1))  # as in real single sweeps


def person_named(name: str, units: int, seed: int) -> Any:
    if name == "hybrid":
        return hybrid(units, seed)
    return importlib.import_module(f"tools.validate._persons.{name}").Person(units, seed)


def plan_with(name: str, settings: Mapping[str, object], mishaps: Sequence[Mishap] = ()) -> Plan:
    plan = load_plan(name)
    virtual = plan.file.virtual.model_copy(update={"mishaps": tuple(mishaps)})
    file = plan.file.model_copy(update={"virtual": virtual})
    return replace(plan, file=file, settings=plan.settings.model_copy(update=settings))


@dataclass
class Exam:
    plan: Plan
    session: DirectSession
    subject: Subject
    listener: Listener
    error: str = ""

    @classmethod
    def of_subject(
        cls,
        plan: Plan,
        preset: str | Body,
        seed: int,
        traits: Traits,
        units: int | None = None,
        grid: Grid = GRID,
    ) -> "Exam":
        grid, listener = plan.grid if len(plan.grid) == 1 else grid, Listener()
        subject = Subject(preset, grid, RATE_HZ, seed=seed, units=units, traits=traits)
        front = FrontEnd(
            len(grid), RATE_HZ, seed=seed, traits=traits, positions_mm=grid.positions_mm
        )
        return cls(plan, DirectSession(plan, subject, front, True, listener), subject, listener)

    @classmethod
    def of_person(cls, plan: Plan, person: Any) -> "Exam":
        subject, listener = cast(Subject, Windowed(person)), Listener()
        front = FrontEnd(len(subject.grid), subject.rate_hz, CLEAN.but(noise="white"))
        return cls(plan, DirectSession(plan, subject, front, True, listener), subject, listener)

    def run(self) -> "Exam":
        try:
            self.plan.kind.run(self.session, self.plan.settings)
        except (InputError, RigError) as error:
            self.error = str(error)
        return self

    def top_times(self) -> float:
        """The strongest pulse, over the current that fires the whole muscle at its site."""
        width_us, events = self.plan.file.pulse.width_us, self.session.direct.events
        return max(
            max(event.current_ma or 0 for event in events if event.site == site)
            / float(self.subject.axons.thresholds_ma(site or 1, width_us).max())
            for site in {event.site for event in events}
        )


def cached(work: Callable[..., dict[str, Any]], *job: object) -> dict[str, Any]:
    """Outcomes are kept for this state of the code, so a study goes on where it was stopped."""
    path = CACHE / f"{work.__name__}-{_code_key()}.jsonl"
    lines = path.read_text().splitlines() if path.is_file() else []
    found = dict(map(json.loads, lines))
    if (key := repr(job)) not in found:
        found[key] = work(*job)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            print(json.dumps([key, found[key]]), file=file)
        print(work.__name__, key, found[key], file=sys.stderr, flush=True)
    return cast(dict[str, Any], found[key])
