"""The controller's firmware in a process of its own, under MicroPython if there is one."""

import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from munerig.errors import RigError
from munerig.jsontext import JsonObject
from munerig.virtual.terminal import Terminal


def find_micropython() -> str | None:
    """The interpreter installed beside munerig, or else any on PATH."""
    return shutil.which("micropython", path=sysconfig.get_path("scripts")) or shutil.which(
        "micropython"
    )


def firmware_command(code: str, micropython: bool = True) -> tuple[list[str], dict[str, str]]:
    """The arguments and environment that run code with the firmware's packages importable."""
    specs = [importlib.util.find_spec(name) for name in ("munerig_device", "munerig_protocol")]
    folders = {str(Path(spec.origin).parent.parent) for spec in specs if spec and spec.origin}
    interpreter = find_micropython() if micropython else None
    # The heap is about the size of an RP2040's.
    command = [interpreter, "-X", "heapsize=192k"] if interpreter else [sys.executable]
    return [*command, "-c", code], {**os.environ, "MICROPYPATH": ":".join(sorted(folders))}


@dataclass
class Wires:
    """The board's inputs. Tests set them to play faults."""

    sample_rate_hz: int = 0
    stimulator_gain: float = 1.0
    standing_current: bool = False
    stop_switch: bool = False
    triggers_us: list[int] = field(default_factory=list)


class FirmwareProcess:
    def __init__(self, micropython: bool = True) -> None:
        self.wires = Wires()
        self.terminal = Terminal()
        self._micropython = micropython
        self._start()

    def step(self, until_us: int, uart: bytes) -> JsonObject:
        """See `munerig_device.boards.virtual.step`."""
        usb = self.terminal.read()
        request = {**vars(self.wires), "until_us": until_us, "uart": uart.hex(), "usb": usb.hex()}
        self.wires.triggers_us = []
        with contextlib.suppress(OSError):  # a broken pipe, which Windows calls a bad argument
            self._input.write(json.dumps(request).encode() + b"\n")
            self._input.flush()
        line = self._output.readline()
        if not line.startswith(b"{"):
            last = (line + self._output.read()).decode(errors="replace").strip().splitlines()
            raise RigError(f"the virtual controller has died: {last[-1] if last else 'no message'}")
        pins: JsonObject = json.loads(line)
        if pins["usb"]:  # as on a board, what a host leaves unread for too long is lost
            self.terminal.write(bytes.fromhex(pins["usb"]), patience_s=0)
        return pins

    def close(self) -> None:
        self._stop()
        self.terminal.close()

    def _start(self) -> None:
        code = "from munerig_device.boards.virtual import main; main()"
        command, environment = firmware_command(code, self._micropython)
        self._process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # Ctrl-C at the terminal does not reach a real board either. On Windows the process
            # gets a console of its own for that, which is not shown.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._output = cast(IO[bytes], self._process.stdout)

    def _stop(self) -> None:
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._input.close()
        self._output.close()
