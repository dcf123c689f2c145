"""Installing the firmware: compiled by mpy-cross, copied by mpremote, and then verified."""

import contextlib
import hashlib
import importlib.resources
import importlib.util
import json
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import serial

from munerig.bridge import frames
from munerig.bridge.clock import WallClock
from munerig.bridge.link import GIVE_UP_S, Link, open_port
from munerig.errors import InputError, RigError
from munerig_protocol import messages
from munerig_protocol.codes import Role

ROLES = {"controller": Role.CONTROLLER, "amplifier": Role.AMPLIFIER}
CEILING_MA = 50.0  # the most that the firmware allows, and what a new board is given
OLDEST_MICROPYTHON = (1, 23)
PACKAGES = ("munerig_protocol", "munerig_device")
SETTINGS = "/munerig.json"
_MAIN = "from munerig_device.boards.start import run\n\nrun({role!r})\n"
_STARTED = b"munerig starts as"

# Run on the board. It prints the SHA-256 of each file in the firmware's folders.
_SURVEY = """
import binascii, hashlib, json, os
def survey(folder, found):
    try:
        entries = list(os.ilistdir(folder))
    except OSError:
        return found
    for entry in entries:
        path = folder + '/' + entry[0]
        if entry[1] == 0x4000:
            survey(path, found)
        else:
            with open(path, 'rb') as file:
                found[path] = binascii.hexlify(hashlib.sha256(file.read()).digest()).decode()
    return found
print(json.dumps(survey('/munerig_device', survey('/munerig_protocol', {}))))
"""


@dataclass(frozen=True)
class Flashed:
    port: str
    role: str
    firmware: str  # as the running board reports it
    protocol: int
    micropython: str
    files_copied: int
    settings: dict[str, int]
    main_moved_to: str | None  # another program's main.py


def compile_firmware() -> dict[str, bytes]:
    """Each module as a .mpy file, by its path on the board."""
    if not all(map(importlib.util.find_spec, ("mpy_cross", "mpremote"))):
        raise InputError("""flashing needs its extra: pip install ".[flash]" in munerig's folder""")
    import mpy_cross

    compiled = {}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.mpy"
        for package in PACKAGES:
            spec = importlib.util.find_spec(package)
            if not spec or not spec.origin:
                raise RigError(f"{package} is missing: install munerig again")
            root = Path(spec.origin).parent
            for source in sorted(root.rglob("*.py")):
                name = source.relative_to(root.parent)
                if name.stem == "virtual":
                    continue
                arguments = ["-march=armv6m", "-s", name.name, "-o", str(out), str(source)]
                process = mpy_cross.run(*arguments, stderr=subprocess.PIPE)
                errors = process.communicate()[1].decode(errors="replace")
                if process.returncode:
                    raise RigError(f"mpy-cross cannot compile {name}: {' '.join(errors.split())}")
                compiled[f"/{name.with_suffix('.mpy').as_posix()}"] = out.read_bytes()
    return compiled


def flash(
    port: str,
    role: str | None = None,
    settings: Mapping[str, int] | None = None,
    patience_s: float = 10.0,
    progress: Callable[[str], None] = lambda _: None,
) -> Flashed:
    """Install or update. The board keeps its role and its stored settings, unless they are given.

    main.py goes first and comes back last, so a flash that is cut short leaves a board that runs
    nothing, and can be flashed again.
    """
    progress("Compiling")
    files = compile_firmware()
    progress(f"Connecting to {port}")
    _reach_repl(port, patience_s)
    with _repl(port, patience_s) as board:
        micropython = _check_runtime(board, files)
        _stop_leftovers(board)
        old_main = _read(board, "/main.py")
        ours = [name for name in ROLES if old_main == _MAIN.format(role=name).encode()]
        role = role or (ours[0] if ours else "controller")
        moved_to = None
        if ours:
            board.fs_rmfile("/main.py")
        elif old_main is not None:
            moved_to = f"/main-{hashlib.sha256(old_main).hexdigest()[:8]}.py"
            board.exec(f"import os; os.rename('/main.py', {moved_to!r})")
        copied = _copy(board, files, progress)
        stored = _stored_settings(_read(board, SETTINGS)) | dict(settings or {})
        _write_verified(board, SETTINGS, json.dumps(stored).encode())
        _write_verified(board, "/main.py", _MAIN.format(role=role).encode())
        progress("Starting")
        board.exit_raw_repl()
        board.serial.write(b"\x04")  # a soft reset, which keeps the port
        # Until this line, a byte of 3 in a frame would interrupt the firmware.
        if not _read_until(board.serial, _STARTED, patience_s):
            raise RigError(f"the firmware was copied to {port}, but did not start")
    firmware = _greet(port, role, patience_s).firmware.decode(errors="replace")
    return Flashed(port, role, firmware, messages.VERSION, micropython, copied, stored, moved_to)


def _reach_repl(port: str, patience_s: float) -> None:
    """Our firmware leaves at Maintain, and any other program at Ctrl-C."""
    word = secrets.token_hex(4)
    # A new line and Ctrl-B follow, which lead to the ordinary prompt from the raw one too.
    knock = frames.encode(messages.Maintain(), 0x2020) + b"\x03\x03\r\x02"
    ask = f"print('{word}' * 2)\r".encode()
    end_s, wait_s = time.monotonic() + patience_s, patience_s / 20
    with open_port(port, "Pico") as link, _errors_of(port):
        while time.monotonic() < end_s:
            link.write(knock)
            if _read_until(link, b">>> ", wait_s):
                link.write(b"\x03" + ask)
                if _read_until(link, 2 * word.encode(), 2 * wait_s):
                    return
    raise RigError(
        f"no MicroPython prompt on {port} after {patience_s:g} s: unplug the Pico and try again, "
        "or put MicroPython on it"
    )


def _read_until(link: serial.Serial, ending: bytes, patience_s: float) -> bool:
    link.timeout = patience_s
    return bool(link.read_until(ending).endswith(ending))


@contextlib.contextmanager
def _errors_of(port: str) -> Iterator[None]:
    from mpremote.transport import TransportError

    try:
        yield
    except (TransportError, OSError) as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise RigError(f"flashing {port} failed: {cause}; it can be flashed again") from error


@contextlib.contextmanager
def _repl(port: str, patience_s: float) -> Iterator[Any]:
    from mpremote.transport_serial import SerialTransport

    # mpremote prints what it could not understand.
    with _errors_of(port), contextlib.redirect_stdout(sys.stderr):
        board = SerialTransport(port)
        try:
            board.serial.timeout = patience_s
            board.enter_raw_repl(timeout_overall=patience_s)
            yield board
        finally:
            board.serial.close()


def _check_runtime(board: Any, files: Mapping[str, bytes]) -> str:
    board.exec("from sys import implementation as i")
    numbers, machine, mpy = board.eval("(i.version[:3], i._machine, getattr(i, '_mpy', 0))")
    version = ".".join(map(str, numbers))
    if "RP2040" not in machine:
        raise InputError(f"the firmware needs a Pico with an RP2040, and this is a {machine}")
    if tuple(numbers) < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise InputError(f"the Pico has MicroPython {version}: put {oldest} or later on it")
    # A file with machine code must match in its sub-version too.
    made = max((data[1], data[2] & 3) for data in files.values())
    if made != (mpy & 0xFF, mpy >> 8 & 3):
        raise InputError(
            f"MicroPython {version} reads .mpy {mpy & 0xFF}.{mpy >> 8 & 3}, but mpy-cross writes "
            f"{made[0]}.{made[1]}: install mpy-cross {numbers[0]}.{numbers[1]}"
        )
    return version


def _stop_leftovers(board: Any) -> None:
    """Another program's DMA could write into the files as they pass through memory."""
    source = importlib.resources.files("munerig_device") / "boards" / "leftovers.py"
    board.exec(source.read_text(encoding="utf-8") + "stop_all()")


def _copy(board: Any, files: Mapping[str, bytes], progress: Callable[[str], None]) -> int:
    wanted = {path: hashlib.sha256(data).hexdigest() for path, data in files.items()}
    found = json.loads(board.exec(_SURVEY))
    for path in found.keys() - wanted.keys():
        board.fs_rmfile(path)
    for folder in sorted({path.rpartition("/")[0] for path in files}):
        if not any(path.startswith(f"{folder}/") for path in found) and not board.fs_isdir(folder):
            board.fs_mkdir(folder)
    changed = [path for path in files if found.get(path) != wanted[path]]
    progress(f"Copying {len(changed)} of {len(files)} files")
    for path in changed:
        _write(board, path, files[path])
    progress("Verifying")
    found = json.loads(board.exec(_SURVEY)) if changed else found
    for path in files:
        if found.get(path) != wanted[path]:
            raise RigError(f"{path} reads back differently from the Pico: flash it again")
    return len(changed)


def _write(board: Any, path: str, data: bytes) -> None:
    board.fs_writefile(path, data, chunk_size=2048)


def _write_verified(board: Any, path: str, data: bytes) -> None:
    _write(board, f"{path}.new", data)
    if _read(board, f"{path}.new") != data:
        raise RigError(f"{path} reads back differently from the Pico: flash it again")
    board.exec(f"import os; os.rename('{path}.new', {path!r})")


def _read(board: Any, path: str) -> bytes | None:
    return bytes(board.fs_readfile(path)) if board.fs_exists(path) else None


def _stored_settings(text: bytes | None) -> dict[str, int]:
    """A damaged file may have held a low ceiling, so it gives none until one is named."""
    if text is None:
        return {"ceiling_ua": round(1000 * CEILING_MA)}
    try:
        return {"ceiling_ua": 0} | {k: v for k, v in json.loads(text).items() if type(v) is int}
    except (ValueError, AttributeError):
        return {"ceiling_ua": 0}


class _PatientClock(WallClock):
    """Stretches a link's waits. Resending at the usual pace would swamp a board as it starts."""

    def __init__(self, patience_s: float) -> None:
        self._stretch = patience_s / GIVE_UP_S

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds * self._stretch)


def _greet(port: str, role: str, patience_s: float) -> messages.Description:
    with contextlib.closing(Link(port, ROLES[role], _PatientClock(patience_s))) as link:
        return link.hello()
