"""Lines of a settings file that are no TOML: a title, or a setting written as prose."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

# The numbers that a title may hold: a date, a label such as S01, or a count such as "visit 2".
_LABELS = re.compile(
    r"\b\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\b(19|20)\d\d\b|\b(?!x\d)[a-z]{1,3}-?\d+[a-z]?\b"
    r"|\b(visit|subject|patient|participant|session|study|version|plan|day|week|month)\W{1,2}\d+\b"
    r"(?!\s*([,.]\s*\d|(ma|us|µs|ms|hz|mm)\b|%))"
)
_UNITS = re.compile(r"\b(ma|hz|µs|hertz|(milli|micro)(amp|second)\w*)\b")
_SMALL_WORDS = {"s", "n", "m", "us", "ms", "mm", "per", "of", "to", "in", "at"}
_SUBJECTS = {"exam", "nerve", "muscle", "virtual"}  # that titles name as often as settings do


def is_title(line: str, model: type[BaseModel]) -> bool:
    """Whether the line cannot be a setting, however it is written."""
    fields = list(_fields(model))
    known = {word for table, name, _ in fields for word in re.split(r"[._]", f"{table}.{name}")}

    def unless_a_setting(label: re.Match[str]) -> str:
        """Max-20 looks like the label S-01."""
        letters = re.split(r"-?\d", label[0])[0]
        return label[0] if len(letters) > 1 and letters in known else ""

    text = _LABELS.sub(unless_a_setting, line.lower())
    if re.search(r"[=\[\d]", text) or re.match(r"\s*\S*_", line) or _UNITS.search(text):
        return False
    words = re.findall(r"[^\W_]+", text)
    if any(str(choice).lower() in words for *_, kind in fields for choice in _choices(kind)):
        return False
    named = [word for word in words if word in known - _SMALL_WORDS]
    is_key = ":" in text and bool(set(named) & set(re.findall(r"\w+", text.partition(":")[0])))
    return not named or not (is_key or len(set(named) - _SUBJECTS) > 1 or len(words) < 3)


def right_form(line: str, model: type[BaseModel]) -> str:
    """How to write the setting that this line seems to mean."""
    key, value = re.split(r":|(?=\d)|$", line.strip(), maxsplit=1)
    fields = {name: (table, kind) for table, name, kind in _fields(model)}
    close = difflib.get_close_matches("_".join(key.lower().split()), fields, 1)
    if not close or not value.strip():
        return "write a setting as `name = value`, and start any other line with #"
    table, kind = fields[close[0]]
    numbers = re.findall(r"\d+(?:\.\d+)?", value)
    depth = str(kind).count("tuple[")
    if depth:
        value = "[" * depth + ", ".join(numbers) + "]" * depth
    under = f" under [{table}]" if table else ""
    return (
        f"write `{close[0]} = {value.strip()}`{under}, or start the line with # if it is a remark"
    )


def _fields(model: type[BaseModel], table: str = "") -> Iterator[tuple[str, str, Any]]:
    """Each setting's table, name and type."""
    for name, field in model.model_fields.items():
        kind = field.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from _fields(kind, f"{table}.{name}".lstrip("."))
        else:
            yield table, name, kind


def _choices(kind: Any) -> tuple[object, ...]:
    return get_args(kind) if get_origin(kind) is Literal else ()
