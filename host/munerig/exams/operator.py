"""What passes between an exam and the person who runs it."""

import contextlib
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from munerig.arrays import Samples
from munerig.errors import InputError
from munerig.exams.dial import Dial
from munerig.recording import Event, Responses

STOPPED = "the operator stopped the exam"
MEASURED_MM = (10.0, 1200.0)  # between two sites on a limb


def read_mm(text: str) -> float | None:
    """A length as an operator types it. Nothing means that it was not measured."""
    if not (typed := text.strip().removesuffix("mm").replace(",", ".")):
        return None
    low, high = MEASURED_MM
    with contextlib.suppress(ValueError):
        if low <= float(typed) <= high:
            return float(typed)
    raise InputError(
        f"the distance must be a number from {low:g} to {high:g} mm, not {text[:20]!r}"
    )


def read_dial(text: str, unit: str) -> float | None:
    """A dial's value as an operator types it, or None for nothing."""
    if not (typed := text.strip().lower().removesuffix(unit.lower()).strip().replace(",", ".")):
        return None
    if not re.fullmatch(r"\d{1,4}(\.\d*)?|\.\d+", typed):
        raise InputError(f"the dial's value must be a number of {unit}, not {text[:20]!r}")
    return float(typed)


@dataclass(frozen=True)
class Entry:
    """A request to set a stimulator's own dial, and to enter what it then shows."""

    text: str
    unit: str  # mA, or % of a magnetic stimulator's output
    suggested: float | None = None  # with None, nothing may be entered, as `text` explains


class CannotEnter(InputError):
    def __init__(self) -> None:
        super().__init__(
            "this exam needs an operator who sets the stimulator's dial and enters its value: "
            "run it in `munerig console`, or in a terminal on a real rig"
        )


@dataclass(frozen=True)
class Prompt:
    """Something to do by hand. The other fields say the same to the virtual bench."""

    text: str
    site: int | None = None
    distance_mm: float | None = None
    percent_mvc: float | None = None
    offers_more_current: bool = False  # it shows the CMAP, and Wish.MORE_CURRENT may answer it
    cmap_mv: float | None = None  # as the text gives it
    dial_ma: float | None = None  # as entered for a stimulator's own dial


@dataclass(frozen=True)
class Progress:
    stage: str
    done: float = 0
    total: float | None = None
    estimate: float | None = None
    interval: tuple[float, float] | None = None
    units_uv: Samples | Sequence[Samples] | None = None  # so far: (unit, sample, channel)


class Wish(Enum):
    """The first three disarm the stimulator. Only STOP cuts in on a queued pulse."""

    STOP = auto()  # end the exam, and keep its recording
    PAUSE = auto()  # prompt before the next pulse
    REDO = auto()  # start the present site afresh; outside a site, pause
    MORE_CURRENT = auto()  # take the CMAP that was just shown again, with 20% more current
    RETAKE_CMAP = auto()  # replace the last CMAP, at the end of the present site


class Operator(ABC):
    """All but `prompt` and the `ask_` methods run in the exam's thread, and must return at once."""

    judges_cmap = False  # whether each CMAP is shown in a prompt, which waits for an answer

    @abstractmethod
    def prompt(self, prompt: Prompt) -> None:
        """Return once it is done. The stimulator is disarmed meanwhile."""

    def ask_mm(self, text: str) -> float | None:
        """A length that the operator measures, or None. It may wait, as `prompt` does."""
        return None

    def ask_dial(self, entry: Entry) -> float | None:
        """What a stimulator's own dial shows, once the operator has set it. Pulses may follow."""
        raise CannotEnter

    def began(self, session: Any) -> None:
        """The recording is open, and nothing has been measured yet. `session` is internal."""
        return

    def show(self, progress: Progress) -> None:
        return

    def tell(self, text: str) -> None:
        """Something to know of, which needs no answer."""
        logging.getLogger(__name__).warning(text)

    def warn(self, text: str) -> None:
        """Something has gone wrong that the report will name. The exam goes on."""
        self.show(Progress(text))

    def stimulated(self, event: Event, responses: Responses) -> None:
        """After each pulse. `responses` holds no window if the response cannot be used."""
        return

    def take_dial(self, dial: Dial) -> bool:
        """A manual exam hands over its current. False if this operator cannot turn it."""
        return False

    def take_wish(self) -> Wish | None:
        """Asked about every 10 ms. A wish is returned once."""
        return None

    def is_present(self) -> bool:
        """While False no heartbeat is sent, so the controller disarms within 500 ms."""
        return True


class Unattended(Operator):
    """For the virtual rig, which follows prompts by itself."""

    def prompt(self, prompt: Prompt) -> None:
        return
