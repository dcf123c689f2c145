"""Things that go wrong in an exam, and the pulses that they befall."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from munerig.model.parameters import Parameters

Kind = Literal["slip", "closer", "grid-off", "saturation", "gain", "hum", "lifted", "popping"]
_USUAL_FACTORS = {"slip": 0.1, "closer": 1.5, "gain": 10, "hum": 1, "lifted": 0.25, "popping": 1}


class Mishap(Parameters):
    """It ends after its `pulses`, or at the next prompt, when the operator mends it."""

    kind: Kind
    from_pulse: int = Field(default=1, ge=0)  # the exam's first pulse is number 1
    pulses: int | None = Field(default=None, ge=1)
    # The share of the current that reaches the nerve, in a slip away from it or closer to it; the
    # stimulator's gain; the mV of a hum or a pop; or the share of the electrodes that have lifted.
    factor: float | None = Field(default=None, ge=0, le=100)
    lasting: bool = False  # the operator cannot mend it

    @model_validator(mode="after")
    def _is_a_share(self) -> Self:
        if self.kind == "slip" and (self.factor or 0) > 1:
            raise ValueError("a slip's factor is the share that reaches the nerve: 0 to 1")
        if self.kind == "lifted" and (self.factor or 0) > 1:
            raise ValueError("the factor is the share of the electrodes that have lifted: 0 to 1")
        return self


class Mishaps:
    """Counts an exam's pulses, and says what befalls the next one."""

    def __init__(self, staged: Sequence[Mishap]) -> None:
        self.given = 0
        self._left = list(staged)

    def __contains__(self, kind: Kind) -> bool:
        return any(mishap.kind == kind for mishap in self._acting())

    def factor(self, kind: Kind) -> float:
        return math.prod(
            _USUAL_FACTORS[kind] if mishap.factor is None else mishap.factor
            for mishap in self._acting()
            if mishap.kind == kind
        )

    @property
    def reach(self) -> float:
        """By what factor the probe's place has changed the current at the nerve."""
        return self.factor("slip") * self.factor("closer")

    def now(self) -> "Mishaps":
        """A copy, which stays as things are for the next pulse."""
        copy = Mishaps(self._left)
        copy.given = self.given
        return copy

    def mend(self) -> None:
        self._left = [
            mishap
            for mishap in self._left
            if mishap.lasting or max(mishap.from_pulse, 1) > self.given
        ]

    def _acting(self) -> list[Mishap]:
        return [
            mishap
            for mishap in self._left
            if 0 <= self.given + 1 - max(mishap.from_pulse, 1) < (mishap.pulses or math.inf)
        ]
