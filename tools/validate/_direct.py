"""The real session, supervisor and searches, on a virtual subject with no firmware or files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from munerig.errors import RigError
from munerig.exams.contact import ContactCheck
from munerig.exams.instruments import Instruments
from munerig.exams.operator import Operator, Prompt, Unattended
from munerig.exams.plan import Plan
from munerig.exams.session import Session
from munerig.files.bids.events import redone
from munerig.model.mishaps import Mishaps
from munerig.recording import Event, Recording, Rejection, Responses
from munerig.virtual.amplifier import FULL_SCALE_UV
from munerig.virtual.front_end import FrontEnd
from munerig.virtual.mishaps import spoilt
from munerig.virtual.subject import Subject
from munerig_device.limits import tolerance_ua

RATE_HZ = 2048.0


class DirectInstruments:
    """Stands in for `Instruments`, and holds each pulse to the controller's rules."""

    def __init__(self, plan: Plan, subject: Subject, front: FrontEnd, locked: bool) -> None:
        self.rate_hz, self.clip_uv, self.path = (
            subject.rate_hz,
            FULL_SCALE_UV,
            Path("simulated.bdf"),
        )
        self.window_s, self.rest_uv = plan.kind.window_s or (), 2 * front.nuisance.noise_uv
        self.armed = self.firing = self.queued = False
        self.since_pulse_s = math.inf
        self.cut_short: list[Event] = []
        self.events: list[Event] = []
        self.windows: list[Any] = []
        self.notes: dict[str, Any] = {"plan": plan.as_json(), "method": plan.kind.method}
        self.mishaps = Mishaps(plan.file.virtual.mishaps)
        self.befell: list[Mishaps] = []  # each pulse
        self._file, self._subject, self._front = plan.file, subject, front
        self._before, self._after = (round(s * self.rate_hz) for s in self.window_s)
        self._early = None if locked else np.random.default_rng(subject.true_units)
        self._rng = np.random.default_rng(0)
        self._position, self._level_ma, self._short_ma = 0, 0.0, math.inf

    @property
    def stimuli(self) -> int:
        return len(self.events)

    def now_s(self) -> float:
        return self._position / self.rate_hz

    def check_contact(self, _: object) -> ContactCheck:
        return ContactCheck(~self._front.bad, {})

    def arm(self) -> None:
        self.armed, self._level_ma, self._short_ma = True, 0.0, math.inf

    def disarm(self) -> None:
        self.armed = False

    def wait(self, duration_s: float) -> None:
        self._pass(round(duration_s * self.rate_hz))

    def during(self, work: Callable[[], Any], _: float = 0) -> Any:
        return work()

    def follow(self, prompt: Prompt) -> None:
        self.mishaps.mend()
        if prompt.site is not None:
            self._subject.move_stimulator(prompt.site, prompt.distance_mm or 60.0)

    def note(self, key: str, value: object) -> None:
        self.notes[key] = value

    def withdraw(self, site: int) -> None:
        self.events = [redone(event) if event.site == site else event for event in self.events]

    def reject(self, events: Sequence[Event], reason: Rejection) -> None:
        for event in events:
            row = event.sample // (self._before + self._after)
            self.events[row] = replace(event, rejected=self.events[row].rejected or reason)

    def give(self, event: Event, _: int, interval_s: float) -> tuple[Event, Responses]:
        asked_ma, width_us, limits = event.current_ma or 0, event.width_us or 0, self._file.limits
        most_ma = min(self._file.ceiling_ma, self._level_ma + limits.max_step_ma, self._short_ma)
        if not self.armed or asked_ma > most_ma + 1e-6:
            raise ValueError(f"the controller would refuse {asked_ma} after {self._level_ma} mA")
        window = self._before + self._after
        self._pass(max(round(interval_s * self.rate_hz) - window, 0))
        self._position += window
        early = self._early.random() if self._early else 0
        at_s, mishaps = (self._position - self._after - early) / self.rate_hz, self.mishaps
        flowed_ma = asked_ma * mishaps.factor("gain")
        self._subject.stimulate(at_s, flowed_ma * mishaps.reach, width_us)
        self._front.stimulus(at_s, flowed_ma, width_us, self._subject.axons.site)
        emg_uv = self._front.apply(self._subject.read(window)[0])
        emg_uv = spoilt(emg_uv, mishaps, at_s + np.arange(window) / self.rate_hz, self._rng)
        off_ua, allowed_ua = 1000 * (flowed_ma - asked_ma), tolerance_ua(round(1000 * asked_ma))
        flaw = Rejection.TOO_LITTLE_CURRENT if off_ua < -allowed_ua else None
        event = replace(
            event,
            sample=len(self.events) * window + self._before,
            delivered_ma=flowed_ma,
            clock_s=(self._position - self._after) / self.rate_hz,
            rejected=Rejection.INTERRUPTED if off_ua > allowed_ua else flaw,
        )
        self.events.append(event)
        self.windows.append(emg_uv)
        self.befell.append(mishaps.now())
        mishaps.given += 1
        self._level_ma = asked_ma
        if flaw or asked_ma >= self._short_ma:
            self._short_ma = asked_ma if flaw else math.inf
        if off_ua > allowed_ua:
            raise RigError("the stimulator delivered too much current")
        usable = int(not flaw)
        windows_uv, events = emg_uv[None][:usable], (event,) * usable
        return event, Responses(
            windows_uv, self._before, self.rate_hz, events, 1 - usable, self.clip_uv
        )

    def _pass(self, samples: int) -> None:
        self._subject.skip(samples)
        self._front.skip(samples)
        self._position += samples


class DirectSession(Session):
    def __init__(
        self,
        plan: Plan,
        subject: Subject,
        front: FrontEnd,
        locked: bool,
        operator: Operator | None = None,
    ) -> None:
        self.direct = DirectInstruments(plan, subject, front, locked)
        plan = replace(plan, grid=subject.grid)
        super().__init__(cast(Instruments, self.direct), plan, operator or Unattended())
        self.check_contact()

    def recording(self) -> Recording:
        samples_uv, window = np.concatenate(self.direct.windows), len(self.direct.windows[0])
        return Recording.from_array(
            samples_uv,
            self.rate_hz,
            self.grid,
            events=tuple(self.direct.events),
            breaks=tuple(range(window, len(samples_uv), window)),
            origin="simulated",
            metadata=self.direct.notes,
        ).with_bad_channels(self.notes.get("failed_electrodes", ()))
