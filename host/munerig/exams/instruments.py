"""The controller, the amplifier and the recorder, as one exam uses them. They decide nothing."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from munerig.bridge.controller import Stopped
from munerig.errors import RigError
from munerig.exams import contact
from munerig.exams.acquisition import Acquisition, Block
from munerig.exams.faults import roughness_uv
from munerig.exams.operator import Progress, Prompt
from munerig.exams.planned import Planned
from munerig.exams.rig import Pump, Rig, Value
from munerig.exams.stimulator import Fired, Stimulator
from munerig.files.bids.recorder import Recorder
from munerig.recording import Event, Rejection, Responses
from munerig_protocol.codes import Cause, State

DEFAULT_WINDOW_S = (0.05, 0.1)  # that a continuous exam is handed around each stimulus
MAX_MISSED_TRIGGERS = 5  # in a row: after that, stimuli only go to waste


class Instruments:
    def __init__(self, rig: Rig, plan: Planned, recorder: Recorder) -> None:
        stream = rig.amplifier.format
        self.rate_hz, self.clip_uv = stream.rate_hz, stream.clip_uv
        self.window_s = plan.window_s or DEFAULT_WINDOW_S
        self.path = recorder.path
        self.stimuli = 0  # of this run
        self.rest_uv = 0.0  # the signal's roughness when the contact was checked
        self.firing = False  # a pulse is queued, or waiting for its turn
        self.cut_short: list[Event] = []  # stimuli that `give` recorded and could not return
        self.attend: Callable[[], bool] = lambda: True  # each turn; False withholds the heartbeat
        self.acquisition = Acquisition(rig.amplifier, recorder, plan.window_s is None)
        self._rig, self._plan, self._recorder = rig, plan, recorder
        self._pump = Pump(rig, self.acquisition)
        self._pump.attend = self._attend
        self.stimulator = Stimulator(rig, self.acquisition, self._pump, plan.file)
        self._before, self._after = (round(seconds * self.rate_hz) for seconds in self.window_s)
        self._missed = 0

    @property
    def armed(self) -> bool:
        return self._rig.controller.armed

    @property
    def is_simulated(self) -> bool:
        return bool(self._rig.hands)

    @property
    def queued(self) -> bool:
        return self.stimulator.unconfirmed_index is not None

    @property
    def since_pulse_s(self) -> float:
        return self.stimulator.since_pulse_s

    def now_s(self) -> float:
        return self._rig.clock.now_s()

    def check_contact(self, show: Callable[[Progress], None]) -> contact.ContactCheck:
        """By impedance, which the controller judges itself, or else by the signal at rest."""
        stream, grid = self._rig.amplifier.format, self._plan.grid

        def sweeping(done: int) -> None:
            show(Progress("Impedance", done, len(grid)))
            self._pump.turn()

        self._pump.until_sample(0)
        if stream.measures_impedance:
            impedance_kohm = self._rig.controller.sweep_impedance(sweeping)
            self._recorder.set_impedance(impedance_kohm)
            found = contact.by_impedance(impedance_kohm, self._rig.controller.contacts, grid)
        else:
            show(Progress("Signal quality"))
            rest = self.record(contact.LISTEN_S)
            found = contact.by_quality(rest, self.rate_hz, grid, stream.clip_uv)
        self.note("contact_checked_by", "impedance" if stream.measures_impedance else "quality")
        self.note("poor_contacts", found.reasons)
        if not stream.measures_impedance and not self._plan.file.impedance.override:
            contact.require_most_good(found)
        rest = self.record(self.window_s[0])
        self.rest_uv = roughness_uv(rest.emg_uv[rest.whole][:, found.good | ~found.good.any()])
        return found

    def arm(self) -> None:
        # With no impedances for the controller to judge, `check_contact` was the gate.
        measured = self._rig.amplifier.format.measures_impedance
        self._rig.controller.arm(self._plan.file.impedance.override or not measured)

    def disarm(self) -> None:
        if self.armed:
            self._rig.controller.disarm()

    def wait(self, duration_s: float) -> None:
        """For a moment at most."""
        self._pump.turn(duration_s)

    def during(self, work: Callable[[], Value], limit_s: float = math.inf) -> Value:
        """Do slow work while the heartbeat and the recording go on."""
        return self._pump.during(work, limit_s)

    def follow(self, prompt: Prompt) -> None:
        """Only a simulated rig does what the operator was asked."""
        if self._rig.hands:
            self._rig.hands(prompt)

    def note(self, key: str, value: object) -> None:
        self._recorder.note(key, value)

    def withdraw(self, site: int) -> None:
        self._recorder.withdraw(site)

    def reject(self, events: Sequence[Event], reason: Rejection) -> None:
        """Mark stimuli that `give` returned, so that no analysis uses them."""
        self._recorder.reject([event.sample for event in events], reason)

    def record(self, duration_s: float) -> Block:
        """Wait so long, and return the samples of that time."""
        start = self.acquisition.index
        stop, piece = start + max(round(duration_s * self.rate_hz), 1), round(self.rate_hz)
        blocks = []
        for first in range(start, stop, piece):
            self._pump.until_sample(min(first + piece, stop))
            blocks.append(self.acquisition.block(first, min(first + piece, stop)))
        forces = [block.force_n for block in blocks if block.force_n is not None]
        return Block(
            start,
            np.concatenate([block.emg_uv for block in blocks]),
            np.concatenate(forces) if forces else None,
            np.concatenate([block.whole for block in blocks]),
        )

    def give(self, event: Event, output: int, interval_s: float) -> tuple[Event, Responses]:
        """Give and record a stimulus. Returns it as recorded, and its window if that is whole."""
        fired = None
        try:
            self.firing = True
            try:
                fired = self.stimulator.fire(event.current_ma or 0.0, output, interval_s)
            finally:
                self.firing = False
            self._pump.until_sample(fired.index + self._after)
        except BaseException:
            if fired := fired or self.stimulator.abandon():
                self._keep_interrupted(event, fired)
            raise
        self.stimuli += 1
        block = self.acquisition.block(fired.index - self._before, fired.index + self._after)
        event = replace(
            event, sample=fired.index, delivered_ma=fired.delivered_ma, rejected=self._flaw(fired)
        )
        event = self.acquisition.keep(event, self._before, self._after)
        self._missed = 0 if fired.triggered else self._missed + 1
        if self._missed == MAX_MISSED_TRIGGERS:
            raise RigError(
                f"the amplifier recorded no trigger for {self._missed} pulses in a row: "
                "check the trigger cable"
            )
        self._rig.check_site()
        usable = int(not event.rejected and block.whole.all())
        windows_uv, events = block.emg_uv[None][:usable], (event,) * usable
        return event, Responses(
            windows_uv, self._before, self.rate_hz, events, 1 - usable, self.clip_uv
        )

    def _attend(self) -> bool:
        status = self._rig.controller.status
        # It can stand while nothing is armed, and the operator must hear of it at once.
        if (status.state, status.cause) == (State.FAULT, Cause.STANDING_CURRENT):
            raise Stopped(status.cause)
        return self.attend()

    def _flaw(self, fired: Fired) -> Rejection | None:
        if fired.short:  # first, for the controller allows no more current after it
            return Rejection.TOO_LITTLE_CURRENT
        if not fired.triggered:
            return Rejection.NO_TRIGGER
        # With a second edge so soon, either could be the pulse's.
        return Rejection.TWO_TRIGGERS if self.acquisition.triggers else None

    def _keep_interrupted(self, event: Event, fired: Fired) -> None:
        """A pulse that may have gone into the subject is recorded, whatever happened next."""
        self.stimuli += fired.confirmed
        with contextlib.suppress(RigError):
            self._rig.controller.disarm()
        event = replace(
            event,
            sample=min(fired.index, self.acquisition.index - 1),
            delivered_ma=fired.delivered_ma,
            rejected=Rejection.INTERRUPTED if fired.confirmed else Rejection.PERHAPS_NOT_GIVEN,
        )
        self.cut_short.append(event)
        with contextlib.suppress(RigError):
            self.acquisition.keep(event, self._before, self._after)
