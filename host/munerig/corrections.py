"""An operator's corrections to an analysis, as an edits file holds them."""

import json
from dataclasses import replace
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from munerig.recording import Recording


class Corrections(BaseModel):
    """Channels marked bad, which every method takes. A method may add corrections of its own.

    A field that is left out while it is empty keeps the files and results of older edits the same.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    bad_channels: tuple[str, ...] = Field((), exclude_if=lambda labels: not labels)

    def __bool__(self) -> bool:
        return any(getattr(self, name) for name in type(self).model_fields)

    def changed(self, **fields: object) -> Self:
        return self.model_validate({**dict(self), **fields})

    def as_toml(self) -> str:
        values = self.model_dump(exclude_none=True)
        return "".join(f"{name} = {_inline(value)}\n" for name, value in values.items())

    def applied_to(self, recording: Recording) -> Recording:
        """With the bad channels, and a warning that names them."""
        if not self.bad_channels:
            return recording
        told = f"An operator marked channels as bad: {', '.join(self.bad_channels)}."
        marked = recording.with_bad_channels(self.bad_channels)
        return replace(marked, warnings=(*marked.warnings, told))


class Marker(BaseModel):
    """Where an operator has put the onset or the negative peak of a site's CMAP."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    site: int = 1
    onset_ms: float | None = Field(None, gt=0)
    peak_ms: float | None = Field(None, gt=0)

    def describe(self) -> str:
        times = {"onset": self.onset_ms, "peak": self.peak_ms}
        moved = " and ".join(f"the {name} at {ms:.2f} ms" for name, ms in times.items() if ms)
        return f"An operator put {moved} in the CMAP of site {self.site}."


class MarkerEdits(Corrections):
    markers: tuple[Marker, ...] = ()
    # Of nerve conduction: from each site to the next, in place of what the exam recorded.
    distances_mm: tuple[Annotated[float, Field(gt=0, le=2000)], ...] = Field(
        (), exclude_if=lambda lengths: not lengths
    )

    @field_validator("markers")
    @classmethod
    def _one_for_a_site(cls, markers: tuple[Marker, ...]) -> tuple[Marker, ...]:
        if len({marker.site for marker in markers}) < len(markers):
            raise ValueError("a site is given twice")
        if not all(marker.onset_ms or marker.peak_ms for marker in markers):
            raise ValueError("each needs onset_ms or peak_ms")
        return markers

    def at(self, site: int) -> Marker | None:
        return next((marker for marker in self.markers if marker.site == site), None)

    def moved(self, site: int, **times_ms: float) -> Self:
        marker = {**dict(self.at(site) or Marker(site=site)), **times_ms}
        others = (each for each in self.markers if each.site != site)
        return self.changed(markers=(*others, marker))


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)
