"""Checks that need Linux and Wine side by side. Each prints its findings, and returns 0 or 1."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from munerig.units.trains import agreement
from munerig.virtual.amplifier import VirtualAmplifier
from munerig.virtual.bench import Bench
from munerig.virtual.loads import Resistors
from tools.emulator.flashing import blank_pico
from tools.shared import shared_folder
from tools.validate._units import REAL_RATE_HZ
from tools.windows import wine

# The two systems' libraries round their last bits differently. A scan's fit does not magnify that.
_ROUNDING = 1e-3
# The decomposition does, so it is held to the target for repeating itself on data that are rounded
# otherwise: this share of its units must have a twin whose firings agree so well.
_TWINS, _AGREEMENT = 0.95, 0.9
_NOT_RESULTS = ("file", "report", "recording", "firmware_runtime")


def same_results() -> int:
    """The demo, the real scans and the real decomposition, from the wheel and from this tree."""
    data = shared_folder() / "data"
    contraction = data / "hdsemg" / "otb_testfile.mat"
    verdicts = [
        _same_demo(*_on_both("demo")),
        _same_values(*_on_both("analyze", data / "scans" / "*.MEM"), "scans"),
        _same_units(*_on_both("analyze", contraction, "--method", "decompose")),
    ]
    return int(not all(verdicts))


def _same_values(here: list[Any], there: list[Any], name: str) -> bool:
    found = sorted(_differences(here, there, name), reverse=True)
    beyond = [text for share, text in found if share > _ROUNDING]
    print(f"{name}: {len(here)} results, {len(found):,} values, {len(beyond)} differ")
    print(*(beyond[:10] or [f"  The largest difference is {found[0][0]:.1g}."]), sep="\n")
    return not beyond


def _same_demo(here: list[Any], there: list[Any]) -> bool:
    """Every difference is shown, but only the count and the units decide."""
    _same_values(here, there, "demo")
    found = [_differences(here[0][key], there[0][key], key) for key in ("mune", "units")]
    return max(share for each in found for share, _ in each) <= _ROUNDING


def _same_units(here: list[Any], there: list[Any]) -> bool:
    ours, theirs = ([np.array(u["firings"]) for u in each[0]["units"]] for each in (here, there))
    best = [max(agreement(train, other, REAL_RATE_HZ) for other in theirs) for train in ours]
    twins = sum(each >= _AGREEMENT for each in best)
    print(f"decomposition: {len(ours)} units on Linux, {len(theirs)} under Wine, {twins} twins")
    print(
        f"  Their agreement is {np.median(best):.3f} in the median, and {min(best):.3f} at least."
    )
    return twins >= _TWINS * max(len(ours), len(theirs))


def through_com_ports() -> int:
    """`check` and `flash` through pyserial's Windows code. The boards are simulated on Linux."""
    resistors = Resistors([10] * 16)
    with Bench(resistors, amplifier := VirtualAmplifier(resistors)) as bench:
        bench.sleep(0.05)
        bench.pace()
        with _com(71, bench.controller_port) as one, _com(72, amplifier.terminal.port) as two:
            rig = "--controller", one, "--amplifier", f"munerig:{two}", "--grid", "4x4:4mm"
            [checked] = _on_windows("check", *rig)
    print("check:", *(each["text"] for each in checked["findings"]), sep="\n  ")
    with closing(blank_pico()) as pico, pico.running(), _com(73, pico.port) as port:
        [flashed] = _on_windows("flash", "--port", port, "--timeout", "600")
    print(f"flash: {flashed}")
    return int(not (checked["ok"] and flashed["files_copied"]))


@contextmanager
def _com(number: int, terminal: str) -> Iterator[str]:
    """Wine offers a pseudo-terminal as a COM port. High numbers keep clear of real ones."""
    link = wine.PREFIX / "dosdevices" / f"com{number}"
    link.unlink(missing_ok=True)
    link.symlink_to(terminal)
    try:
        yield f"COM{number}"
    finally:
        link.unlink()


def _on_both(*arguments: str | Path) -> tuple[list[Any], list[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "munerig", *map(str, arguments), "--out", folder]
        return _results(command, None), _on_windows(*arguments, "--out", Path(folder, "windows"))


def _on_windows(*arguments: str | Path) -> list[Any]:
    given = (wine.windows_path(each) if isinstance(each, Path) else each for each in arguments)
    return _results(wine.command(*given, program="Scripts/munerig.exe"), wine.environment())


def _results(command: list[str], environment: dict[str, str] | None) -> list[Any]:
    done = subprocess.run([*command, "--json"], env=environment, input=b"", capture_output=True)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{(done.stdout + done.stderr).decode('cp1252')}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def _differences(here: Any, there: Any, name: str) -> Iterator[tuple[float, str]]:
    """For each value, by what share it differs. Whole numbers and texts must be equal."""
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        for key in here.keys() - _NOT_RESULTS:
            yield from _differences(here[key], there[key], f"{name}.{key}")
    elif isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        for at, pair in enumerate(zip(here, there, strict=True)):
            yield from _differences(pair[0], pair[1], f"{name}[{at}]")
    else:
        share = float(here != there)
        if share and isinstance(here, float) and isinstance(there, float):
            share = abs(here - there) / max(abs(here), abs(there))
        yield share, f"  {name} is {here!r:.60} on Linux, and {there!r:.60} under Wine"
