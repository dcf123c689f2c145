"""Checks that need Linux and Wine side by side. Each prints its findings, and returns 0 or 1."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from munerig.virtual.amplifier import VirtualAmplifier
from munerig.virtual.bench import Bench
from munerig.virtual.loads import Resistors
from tools.emulator.flashing import blank_pico
from tools.shared import shared_folder
from tools.windows import wine

# The systems' libraries round the last bits of exp and log differently, which a fit magnifies.
_ROUNDING = 1e-3
_NOT_RESULTS = ("file", "report", "recording", "firmware_runtime")


def same_results() -> int:
    """The demo, the real scans and the real decomposition, from the wheel and from this tree."""
    data = shared_folder() / "data"
    commands: list[list[str | Path]] = [
        ["demo"],
        ["analyze", data / "scans" / "*.MEM"],
        ["analyze", data / "hdsemg" / "otb_testfile.mat", "--method", "decompose"],
    ]
    differs = False
    for arguments in commands:
        with tempfile.TemporaryDirectory() as folder:
            here = _on_linux(*arguments, "--out", Path(folder, "linux"))
            there = _on_windows(*arguments, "--out", Path(folder, "windows"))
        name = " ".join(Path(each).name for each in arguments)
        (wine.HOME / f"same-{len(arguments)}.json").write_text(json.dumps([here, there]))
        found = sorted(_differences(here, there, name), reverse=True)
        beyond = [text for share, text in found if share > _ROUNDING]
        print(f"{name}: {len(here)} results, {len(found):,} values, {len(beyond)} differ")
        print(*(beyond[:10] or [f"  The largest difference is {found[0][0]:.1g}."]), sep="\n")
        differs |= bool(beyond)
    return int(differs)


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


def _on_linux(*arguments: str | Path) -> list[Any]:
    return _results([sys.executable, "-m", "munerig", *map(str, arguments)], None)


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
