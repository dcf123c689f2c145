"""A sheet of the circuit as SVG. Neighbours in a row are wired, and every wire shows its net."""

import textwrap
from html import escape

from tools.circuit.netlist import Part, Sheet, side_of

WIDTH = 1240
_MARGIN = 24
_LETTER = 7.3  # the width of one, at 12 px
_PITCH = 18  # between two pins
_DROP = 64  # the length of a part that hangs from a wire
_SUPPLIES = ("3V3", "-12V", "DVCC")
_COLOURS = {"": "#1a4f8b", "S": "#b3261e", "X": "#9a5b00"}
_LEGEND = (
    "Never built. Wires of one name are joined. Blue: the computer's side. "
    "Red: the subject's side. Brown: another maker's amplifier."
)
# Symbols, drawn from (0, 0) to (40, 0).
_DIODE = "M0 0H13M13 -8V8L27 0ZM27 0H40"
_SYMBOLS = {
    "R": "M0 0H5M5 -6H35V6H5ZM35 0H40",
    "C": "M0 0H17M17 -10V10M23 -10V10M23 0H40",
    "D": _DIODE + "M27 -8V8",
    "S": "M0 0H10L32 -10M30 0H40M30 0V-11",
}


class _Pen:
    def __init__(self) -> None:
        self.marks: list[str] = []

    def path(self, steps: str, colour: str = "#111", extra: str = "") -> None:
        self.marks.append(f'<path d="{steps}" stroke="{colour}"{extra}/>')

    def text(self, x: float, y: float, words: str, extra: str = "") -> None:
        self.marks.append(f'<text x="{x:.0f}" y="{y:.0f}"{extra}>{escape(words)}</text>')

    def net(self, x: float, y: float, net: str, anchor: str = "start") -> None:
        self.text(x, y, net, f' fill="{_colour(net)}" text-anchor="{anchor}"')

    def wire(self, x: float, y: float, length: float, net: str) -> None:
        self.path(f"M{x:.0f} {y:.0f}h{length:.0f}", _colour(net))

    def symbol(self, x: float, y: float, part: Part, turn: int) -> None:
        steps = _SYMBOLS[part.ref[0]] + ("l-4 3" if "Zener" in part.kind.description else "")
        self.path(steps, extra=f' transform="translate({x:.0f} {y:.0f}) rotate({turn})"')


class _Row:
    """Draws parts from left to right along one wire, whose end is at `x` and carries `net`."""

    def __init__(self, pen: _Pen, y: float) -> None:
        self.x, self.y, self.bottom = float(_MARGIN + 12), y, y + _PITCH
        self._pen, self._net = pen, ""

    def add(self, part: Part) -> None:
        if not part.two_ended:
            self._box(part)
            return
        first, second = part.pins.values()
        # It may be turned round, to meet the wire or to hang towards ground.
        turned = first != self._net and (second == self._net or _is_return(first))
        near, far = (second, first) if turned else (first, second)
        if _is_return(far) or (far in _SUPPLIES and near not in _SUPPLIES):
            self._shunt(part, near, far, turned)
        else:
            self._series(part, near, far, turned)

    def _reach(self, net: str) -> None:
        """Carry on with the wire if it is this net's, or else start a new one."""
        if net != self._net:
            self.x += 28 * bool(self._net)
            self._label(net)

    def _label(self, net: str) -> None:
        self._pen.net(self.x + 5, self.y - 5, net)
        self._run(_span(net) + 10, net)

    def _run(self, length: float, net: str) -> None:
        self._pen.wire(self.x, self.y, length, net)
        self.x, self._net = self.x + length, net

    def _series(self, part: Part, near: str, far: str, turned: bool) -> None:
        self._reach(near)
        room = max(_span(part.ref) / 2 - 18, 6)
        self._run(room, near)
        self._pen.symbol(self.x + 40 * turned, self.y, part, 180 * turned)
        self._pen.text(self.x + 20, self.y - 15, part.ref, ' text-anchor="middle"')
        self._pen.text(self.x + 20, self.y + 23, part.kind.key, ' text-anchor="middle"')
        self.x += 40
        self._run(room, far)
        self._label(far)
        self.bottom = max(self.bottom, self.y + 26)

    def _shunt(self, part: Part, near: str, far: str, turned: bool) -> None:
        self._reach(near)
        self._run(12, near)
        pen, x, y = self._pen, round(self.x), self.y
        pen.path(f"M{x - 1} {y}h2M{x} {y - 1}v2", _colour(near), ' stroke-width="4"')
        pen.path(f"M{x} {y}v12", _colour(near))
        pen.symbol(x, y + 12 + 40 * turned, part, -90 if turned else 90)
        end = "m-9 0h18m-15 4h12m-9 4h6" if far.endswith("GND") else "m-6 0h12"
        pen.path(f"M{x} {y + 52}V{y + _DROP}{end}", _colour(far))
        pen.net(x + 13, y + _DROP + 6, far)
        pen.text(x + 13, y + 28, part.ref)
        pen.text(x + 13, y + 43, part.kind.key)
        self._run(max(map(_span, (part.ref, part.kind.key, far))) + 16, near)
        self.bottom = max(self.bottom, y + _DROP + 10)

    def _box(self, part: Part) -> None:
        pen, y, title = self._pen, self.y, f"{part.ref} {part.kind.key}"
        stub = max((_span(net) + 10 for _, net in part.left[1:]), default=0)
        if part.left:
            start = self.x + 28 * (part.left[0][1] != self._net and bool(self._net))
            self._reach(part.left[0][1])
            self._run(max(start + stub + 4 - self.x, 0), self._net)
        names = sum(max((_span(n) for n, _ in pins), default=0) for pins in (part.left, part.right))
        x, width = self.x, max(names + 26, _span(title))
        height = _PITCH * max(len(part.left), len(part.right)) + 6
        pen.path(f"M{x:.0f} {y - 12}h{width:.0f}v{height}h-{width:.0f}Z", extra=' fill="#fdf8e7"')
        if len({side_of(net) for net in part.pins.values()}) > 1:
            middle = x + max(_span(name) for name, _ in part.left) + 13
            pen.path(f"M{middle:.0f} {y - 12}v{height}", extra=' stroke-dasharray="4 3"')
        pen.text(x, y - 18, title, ' font-weight="bold"')
        for place, (name, net) in enumerate(part.left):
            pen.text(x + 4, y + _PITCH * place + 4, name)
            if place:
                pen.wire(x - stub, y + _PITCH * place, stub, net)
                pen.net(x - 5, y + _PITCH * place - 4, net, "end")
        self.x = x + width
        stub = max((_span(net) + 10 for _, net in part.right), default=0)
        for place, (name, net) in enumerate(part.right):
            pen.text(self.x - 4, y + _PITCH * place + 4, name, ' text-anchor="end"')
            pen.wire(self.x, y + _PITCH * place, stub, net)
            pen.net(self.x + 5, y + _PITCH * place - 4, net)
        self.x, self._net = self.x + stub, part.right[0][1] if part.right else "nothing"
        if part.open_pins:
            words = f"Open: {' '.join(part.open_pins)}"
            for line in textwrap.wrap(words, int((width + stub) / _LETTER)):
                height += _PITCH - 3
                pen.text(x, y + height - 12, line, ' fill="#555"')
        self.bottom = max(self.bottom, y + height - 12)


def draw(sheet: Sheet) -> str:
    pen, y = _Pen(), 74.0
    pen.text(_MARGIN, 34, f"munerig: {sheet.title.lower()}", ' font-size="20" font-weight="bold"')
    pen.text(_MARGIN, 56, _LEGEND)
    for block in sheet.blocks:
        pen.path(f"M{_MARGIN} {y:.0f}H{WIDTH - _MARGIN}", "#bbb")
        y += 22
        pen.text(_MARGIN, y, block.title, ' font-size="15" font-weight="bold"')
        for line in textwrap.wrap(block.note, int((WIDTH - 2 * _MARGIN) / _LETTER)):
            y += 17
            pen.text(_MARGIN, y, line, ' fill="#555"')
        for parts in block.rows:
            row = _Row(pen, y + 44)
            for part in parts:
                row.add(part)
            if row.x > WIDTH:
                raise ValueError(f"the row that starts with {parts[0].ref} is too long: split it")
            y = row.bottom
        y += 16
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y:.0f}" '
            'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="12">',
            "<!-- Generated from tools/circuit/circuit.txt by `make generate`. -->",
            "<style>path:not([fill]) { fill: none }</style>",
            '<rect width="100%" height="100%" fill="#fff"/>',
            *pen.marks,
            "</svg>\n",
        ]
    )


def _is_return(net: str) -> bool:
    return net.endswith(("GND", "RETURN"))


def _colour(net: str) -> str:
    return _COLOURS[side_of(net)]


def _span(words: str) -> float:
    return _LETTER * len(words)
