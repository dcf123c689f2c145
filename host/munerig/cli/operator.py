"""An exam's prompts and progress, on standard error."""

import sys
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from munerig.cli.screen import drawing_stream, printable
from munerig.errors import InputError
from munerig.exams.operator import (
    CannotEnter,
    Entry,
    Operator,
    Progress,
    Prompt,
    Wish,
    read_dial,
    read_mm,
)

_YES = ("", "y", "yes")


def _forget_typed_keys() -> None:
    """An Enter pressed before a prompt must not answer it: pulses would start unannounced."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _read_answer() -> str:
    if not (line := sys.stdin.readline()):
        raise InputError("the exam needs an operator to confirm its prompts, but input has ended")
    return line.strip().lower()


class TerminalOperator(Operator):
    """With `waits`, each prompt must be confirmed with Enter."""

    judges_cmap = True

    def __init__(self, waits: bool) -> None:
        self._waits = waits
        self._console = Console(
            file=drawing_stream(), markup=False, highlight=False, soft_wrap=True
        )
        self._bars = Bars(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
            redirect_stdout=False,
        )
        self._task = self._bars.add_task("Starting", total=None)
        self._stage = self._estimate = ""
        self._wishes: deque[Wish] = deque()
        self._has_cmap = False

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def tell(self, text: str) -> None:
        self._console.print(printable(text))

    def warn(self, text: str) -> None:
        self.tell(f"Warning: {text}")

    def take_wish(self) -> Wish | None:
        return self._wishes.popleft() if self._wishes else None

    def prompt(self, prompt: Prompt) -> None:
        if not self._waits:
            self._console.print(printable(prompt.text), style="dim")
            return
        self._bars.stop()
        _forget_typed_keys()
        self._console.print(
            f"{printable(prompt.text)} Press Enter to go on, or Ctrl-C to stop.", style="bold"
        )
        offers = {}
        if prompt.offers_more_current:
            offers["more"], self._has_cmap = Wish.MORE_CURRENT, True
            self._console.print("Or type `more` to take it again with 20% more current.")
        elif self._has_cmap and prompt.site is not None:
            offers["cmap"] = Wish.RETAKE_CMAP
            self._console.print("Or type `cmap` to take the CMAP again at this site.")
        while (answer := _read_answer()) not in offers and answer not in _YES:
            # "no" or "stop", followed by Enter, must not pass for a confirmation.
            self._console.print("Press Enter alone to go on, or Ctrl-C to stop.", style="bold")
        if answer in offers:
            self._wishes.append(offers[answer])
        self._bars.start()

    def ask_mm(self, text: str) -> float | None:
        if not (self._waits and sys.stdin.isatty()):  # a script's answers would fall out of step
            return None
        self._bars.stop()
        _forget_typed_keys()
        while True:
            self._console.print(f"{text} Type it in mm, and press Enter.", style="bold")
            try:
                length_mm = read_mm(sys.stdin.readline().strip())
            except InputError as error:
                self._console.print(f"Try again: {error}.")
                continue
            self._bars.start()
            return length_mm

    def ask_dial(self, entry: Entry) -> float | None:
        # A script's answers were written for the prompts alone, and it cannot turn a dial.
        if not (self._waits and sys.stdin.isatty()):
            raise CannotEnter
        self._bars.stop()
        _forget_typed_keys()
        while True:
            text = f"{entry.text} Type what the dial shows, in {entry.unit}: pulses may follow."
            self._console.print(printable(text), style="bold")
            typed = _read_answer()
            try:
                value = read_dial(typed, entry.unit)
            except InputError as error:
                self._console.print(printable(f"Try again: {error}."))
                continue
            self._bars.start()
            return value

    def show(self, progress: Progress) -> None:
        if progress.estimate is not None:
            interval = " ({:.0f} to {:.0f})".format(*progress.interval) if progress.interval else ""
            self._estimate = f", estimate so far {progress.estimate:.0f}{interval}"
        text = printable(progress.stage) + self._estimate
        if progress.stage != self._stage and not self._console.is_terminal:
            self._console.print(text)
        self._stage = progress.stage
        self._bars.update(
            self._task, description=text, completed=progress.done, total=progress.total
        )
