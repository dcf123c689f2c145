"""How strong the next pulse may be: by the test pulse, the step limit, and the operator's word."""

import math
from dataclasses import dataclass

from munerig.recording import Event, Rejection, TrialType

TEST_MA = 1.0  # on a range ten times too high, 10 mA flow
_LEAST_TEST_MA = 0.5  # the controller's tolerance of 0.3 mA would hide a wrong range in less
UNASKED_MA, _AT_WIDTH_US = 20.0, 100  # enough for the whole CMAP of most nerves at the wrist
_CHRONAXIE_US = 460  # of human motor axons (Mogyoros, Kiernan and Burke 1996, Brain 119:439)


def unasked_ma(width_us: int) -> float:
    """The current that excites a nerve as much as UNASKED_MA does, by Weiss's law, and no more."""
    weiss = (1 + _CHRONAXIE_US / width_us) / (1 + _CHRONAXIE_US / _AT_WIDTH_US)
    return round(UNASKED_MA * min(weiss, 1), 1)


@dataclass
class Ascent:
    """The way up from a test pulse, in one arming."""

    max_step_ma: float
    level_ma: float = 0.0  # of the last pulse
    is_approaching: bool = True  # until the first pulse that the exam itself asked for
    is_held: bool = False  # the last pulse gave no ground for a stronger one
    _is_tested: bool = False
    _short_ma: float = math.inf  # a current that the stimulator did not deliver

    @property
    def most_ma(self) -> float:
        step_ma = 0 if self.is_held else math.floor(1000 * self.max_step_ma) / 1000
        most_ma = min(self.level_ma + step_ma, self._short_ma)
        return most_ma if self._is_tested else min(most_ma, TEST_MA)

    def gave(self, event: Event) -> None:
        self.level_ma = event.current_ma or 0.0
        self.is_approaching &= event.trial_type == TrialType.APPROACH
        if event.rejected == Rejection.TOO_LITTLE_CURRENT:
            self._short_ma = self.level_ma
            return
        self._is_tested |= self.level_ma >= _LEAST_TEST_MA
        if self.level_ma >= self._short_ma:
            self._short_ma = math.inf
