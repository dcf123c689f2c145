"""Turns parts of the circuit into an ngspice deck, and runs it."""

import re
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from tools.circuit.netlist import Part

MODELS = Path(__file__).with_name("models.cir").read_text(encoding="utf-8")
WORLD = ("usb", "pressed", "gate_pin", "ttl_pin", "code", "sensing")
WHOLE_OHMS, BROKEN_OHMS = 1e-2, 1e12  # any further apart, and rounding defeats the solver
_PINS = {line[0]: line[1:] for line in map(str.split, re.findall(r"\.subckt (.*)", MODELS))}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "R": 1, "k": 1e3, "M": 1e6}
_LEFT_UNDER_BIAS = {"10u": 0.25}  # assumed, of a small ceramic capacitor at 12 V


def node(net: str) -> str:
    """ngspice takes any node called gnd for ground, so no other name may be just that."""
    return "0" if net in ("GND", "S_GND") else "n_" + net.replace("+", "p").replace("-", "m")


def joints(part: Part) -> dict[str, str]:
    """For each pin that its model has, the resistor by which that pin can be broken or watched."""
    if part.ref.startswith(("J", "TP")):  # a socket or a test point adds nothing to its nets
        return {}
    names = _PINS.get(part.kind.key, list(part.pins))
    return {name: f"Rjoint_{part.ref}_{name}".lower() for name in names}


def elements(parts: Iterable[Part]) -> list[str]:
    lines = []
    for part in filter(joints, parts):
        key, ends = part.kind.key, []
        for name, joint in joints(part).items():
            ends.append(joint[1:])
            net = part.pins.get(name, f"open_{part.ref}_{name}")
            lines.append(f"{joint} {ends[-1]} {node(net)} {WHOLE_OHMS}")
        if key in _PINS:
            lines.append(f"X{part.ref} {' '.join(ends)} {key}")
        elif part.ref[0] in "RC":
            lines.append(f"{part.ref} {' '.join(ends)} {_value(key):g}")
        elif part.ref[0] == "D":
            lines.append(f"{part.ref} {' '.join(ends)} {key}")
        else:
            raise ValueError(f"{part.ref}, a {key}, has no model in models.cir")
    return lines


def _value(key: str) -> float:
    """Of a resistor or a capacitor, in ohms or farads."""
    marked = key.partition("/")[0]
    return float(marked[:-1]) * _PREFIXES[marked[-1]] * _LEFT_UNDER_BIAS.get(key, 1)


def world(**sources: object) -> list[str]:
    """Whatever is not given is 0."""
    return [f"V{name} {name} 0 {sources.get(name, 0)}" for name in WORLD]


def steps(*times_and_levels: tuple[float, float], ramp_s: float = 1e-7) -> str:
    """A source that starts at 0, and ramps to each level from its time on."""
    points, level = [(0.0, 0.0)], 0.0
    for at_s, after in times_and_levels:
        points += [(at_s, level), (at_s + ramp_s, after)]
        level = after
    return f"pwl({' '.join(f'{at_s:.9g} {volts:g}' for at_s, volts in points)})"


def run(lines: Sequence[str], commands: Sequence[str]) -> list[float]:
    """Returns each value that the commands print as `found`. Any failure of ngspice is an error."""
    # Within a subcircuit too, a pin called GND would be taken for ground.
    models = re.sub(r"\bGND\b", "GND_PIN", MODELS)
    options = ".options rshunt=1e12 method=gear"
    deck = ["munerig", models, options, *lines, ".control", *commands, "quit", ".endc", ".end"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "deck.cir"
        path.write_text("\n".join(deck) + "\n", encoding="utf-8")
        done = subprocess.run(["ngspice", "-n", "-b", path], capture_output=True, text=True)
    found = [float(value) for value in re.findall(r"^found = (\S+)", done.stdout, re.MULTILINE)]
    # Short of an operating point, ngspice settles for a "transient op", which is 10 µs from cold.
    failed = re.search(r"(?i)error|aborted|too small|transient op", done.stderr + done.stdout)
    if done.returncode or failed or len(found) != sum("print found" in c for c in commands):
        raise RuntimeError(f"ngspice failed: {done.stderr[-1500:]}")
    return found


def report(expression: str) -> str:
    return f"let found = {expression}\nprint found"
