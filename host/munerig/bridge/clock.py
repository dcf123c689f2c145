"""The host's time. The virtual bench has a clock of its own, which moves only when waited on."""

import time
from typing import Protocol


class Clock(Protocol):
    @property
    def runs_free(self) -> bool:
        """Whether time passes while the host computes."""

    def now_s(self) -> float: ...
    def sleep(self, seconds: float) -> None: ...


class WallClock:
    runs_free = True

    def now_s(self) -> float:
        return time.perf_counter()  # on Windows `monotonic` may have steps of 15.6 ms

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
