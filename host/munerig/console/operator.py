"""The exam's side of the window: what it shows is kept here, and the window reads it each frame."""

import threading
import time
from collections import deque
from collections.abc import Callable

from munerig.errors import RigError
from munerig.exams.dial import Dial
from munerig.exams.operator import STOPPED, Entry, Operator, Progress, Prompt, Wish
from munerig.exams.session import Session
from munerig.recording import Event, Responses

FROZEN_S = 0.5  # with no frame for so long, the heartbeat is withheld
_WAIT_S = 0.01


class WindowOperator(Operator):
    """One exam's. `wake` tells the window at once of a response."""

    judges_cmap = True

    def __init__(self, wake: Callable[[], None]) -> None:
        self.session: Session | None = None
        self.dial: Dial | None = None
        self.asking: Prompt | None = None
        self.progress = Progress("Starting")
        self.counted: Progress | None = None  # the latest that holds an estimate
        self.warning: str | None = None  # the latest, which stands until the next site
        self.site: int | None = None
        self.percent_mvc: float | None = None
        # Pulses in order, with None wherever a site begins or begins again.
        self.given: deque[tuple[Event, Responses] | None] = deque(maxlen=256)
        self.on_began: Callable[[Session], None] = lambda _: None
        self.while_asking: Callable[[], None] = lambda: None
        self.stopping = False
        self.told: list[str] = []
        self.wants_mm = False  # the prompt asks for a length
        self.length_mm: float | None = None  # the answer
        self.entry: Entry | None = None  # or it asks for a dial's value
        self.entered: float | None = None
        self._wake = wake
        self._wishes: deque[Wish] = deque(maxlen=1)
        self._requests: deque[Wish] = deque()  # kept apart, so that none displaces a pause
        self._answered = threading.Event()
        self._drawn_s = time.monotonic()

    def drew_frame(self) -> None:
        self._drawn_s = time.monotonic()

    def stop(self) -> None:
        self.stopping = True

    def wish(self, wish: Wish) -> None:
        self._wishes.append(wish)

    def ask_for_cmap(self) -> None:
        """With more current if it is being shown, and else at the end of the site."""
        is_shown = bool(self.asking and self.asking.offers_more_current)
        self._requests.append(Wish.MORE_CURRENT if is_shown else Wish.RETAKE_CMAP)
        if is_shown:
            self.go_on()

    def go_on(self) -> None:
        if self.asking:
            self.asking = None
            self._answered.set()

    def prompt(self, prompt: Prompt) -> None:
        if prompt.site is not None:
            if prompt.site == self.site:  # redone, so its units no longer count
                self.counted = None
            else:
                self.warning = None
            self.site = prompt.site
            self.given.append(None)
        if prompt.percent_mvc is not None:
            self.percent_mvc = prompt.percent_mvc
        self._answered.clear()
        self.asking = prompt
        try:
            while not self._answered.wait(_WAIT_S) and not self.stopping:
                self.while_asking()
        finally:
            self.asking = None
        if self.stopping:
            raise RigError(STOPPED)

    def ask_mm(self, text: str) -> float | None:
        self.wants_mm, self.length_mm = True, None
        try:
            self.prompt(Prompt(f"{text} Type the millimetres."))
        finally:
            self.wants_mm = False
        return self.length_mm

    def ask_dial(self, entry: Entry) -> float | None:
        self.entry, self.entered = entry, None
        try:
            self.prompt(Prompt(f"{entry.text} Type what the dial shows: pulses may follow."))
        finally:
            self.entry = None
        return self.entered

    def began(self, session: Session) -> None:
        self.session = session
        self.on_began(session)

    def show(self, progress: Progress) -> None:
        self.progress = progress
        if progress.estimate is not None:
            self.counted = progress

    def tell(self, text: str) -> None:
        self.told.append(text)

    def warn(self, text: str) -> None:
        self.warning = text

    def stimulated(self, event: Event, responses: Responses) -> None:
        self.given.append((event, responses))
        self._wake()

    def take_dial(self, dial: Dial) -> bool:
        self.dial = dial
        return True

    def take_wish(self) -> Wish | None:
        if self.stopping:
            return Wish.STOP
        waiting = self._wishes or self._requests
        return waiting.popleft() if waiting else None

    def is_present(self) -> bool:
        return time.monotonic() - self._drawn_s < FROZEN_S

    @property
    def target_n(self) -> float | None:
        """The force that the exam has asked for, once it knows the maximum."""
        notes = self.session.notes if self.session else {}
        if self.percent_mvc is None or "mvc_n" not in notes:
            return None
        return float(notes["rest_n"] + self.percent_mvc / 100 * notes["mvc_n"])
