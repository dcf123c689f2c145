"""Reads circuit.txt, whose first lines give its format."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

SOURCE = Path(__file__).with_name("circuit.txt")
_RANGE = re.compile(r"\[(\d+)-(\d+)\]")

Pins = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Package:
    footprint: str  # KiCad's library and name
    checked_against: str
    pins: Pins  # each pin's number and name


@dataclass(frozen=True)
class Kind:
    key: str
    order_code: str
    description: str
    source: str
    confirmed: bool  # whether the order code is
    package: Package | None = None  # none for what is not on a board


@dataclass(frozen=True)
class Part:
    ref: str
    kind: Kind
    left: Pins  # each pin's name and net
    right: Pins
    open_pins: tuple[str, ...] = ()

    @property
    def pins(self) -> dict[str, str]:
        return dict(self.left + self.right)

    @property
    def two_ended(self) -> bool:
        return list(self.pins) in (["1", "2"], ["A", "K"])

    @property
    def pads(self) -> dict[str, str]:
        """The net at each pin's number, but for the open pins."""
        numbered = self.kind.package.pins if self.kind.package else ()
        return {number: self.pins[name] for number, name in numbered if name in self.pins}

    def spelt_out(self) -> list["Part"]:
        """The parts that it stands for, with no range left in any name."""
        refs = _names(self.ref)
        if len(refs) == 1:
            return [replace(self, left=_each_pin(self.left), right=_each_pin(self.right))]
        first, second = (_names(net, len(refs)) for net in self.pins.values())
        return [
            Part(ref, self.kind, (("1", one),), (("2", other),))
            for ref, one, other in zip(refs, first, second, strict=True)
        ]


@dataclass
class Block:
    title: str
    note: str
    rows: list[list[Part]] = field(default_factory=list)


@dataclass
class Sheet:
    title: str
    blocks: list[Block] = field(default_factory=list)
    extras: dict[Kind, int] = field(default_factory=dict)  # how many to buy of what has no nets

    @property
    def parts(self) -> list[Part]:
        drawn = (part for block in self.blocks for row in block.rows for part in row)
        return [each for part in drawn for each in part.spelt_out()]

    @property
    def mounted(self) -> list[tuple[Part, Package]]:
        """The parts that are on its board."""
        return [(part, part.kind.package) for part in self.parts if part.kind.package]


def read(text: str | None = None) -> dict[str, Sheet]:
    kinds: dict[str, Kind] = {}
    sheets: dict[str, Sheet] = {}
    for line in (text or SOURCE.read_text(encoding="utf-8")).splitlines():
        if not line.strip() or line.startswith("#"):
            continue
        word, rest = line.split(maxsplit=1)
        fields = [each.strip() for each in rest.split("|")]
        if word == "part":
            key, code, description, source = fields
            kinds[key] = Kind(key, code.rstrip("?"), description, source, not code.endswith("?"))
        elif word == "package":
            for key in fields[0].split():
                kinds[key] = replace(kinds[key], package=_package(*fields[1:]))
        elif word == "sheet":
            sheet = sheets[fields[0]] = Sheet(fields[1])
        elif word == "extra":
            count, key = rest.split()
            sheet.extras[kinds[key]] = int(count)
        elif word == "block":
            sheet.blocks.append(Block(fields[0], fields[1]))
        else:
            rows = sheet.blocks[-1].rows
            if not line.startswith(" "):
                rows.append([])
            key, *left = fields[0].split()
            rows[-1].append(_part(word, kinds[key], left, *map(str.split, fields[1:])))
    return sheets


def side_of(net: str) -> str:
    """Which side of the isolation a net is on: S, X, or nothing for the computer's."""
    return net[0] if net[:2] in ("S_", "X_") else ""


def _package(footprint: str, checked_against: str, names: str) -> Package:
    numbered = enumerate(_each_name(names.split()), 1)
    pins = tuple((str(number), name) for number, name in numbered if name != ".")
    return Package(footprint, checked_against, pins)


def _part(ref: str, kind: Kind, left: list[str], *others: list[str]) -> Part:
    if not others:
        first, second = zip("AK" if ref[0] == "D" else "12", left, strict=True)
        return Part(ref, kind, (first,), (second,))
    right, open_pins, *_ = *others, []
    return Part(ref, kind, _pins(left), _pins(right), _each_name(open_pins))


def _each_name(names: list[str]) -> tuple[str, ...]:
    return tuple(each for name in names for each in _names(name))


def _pins(words: list[str]) -> Pins:
    return tuple((name, net) for name, net in (word.split("=") for word in words))


def _each_pin(pins: Pins) -> Pins:
    return tuple(
        pair
        for name, net in pins
        for pair in zip(_names(name), _names(net, len(_names(name))), strict=True)
    )


def _names(name: str, copies: int = 1) -> list[str]:
    if not (found := _RANGE.search(name)):
        return [name] * copies
    return [_RANGE.sub(str(number), name) for number in range(int(found[1]), int(found[2]) + 1)]
