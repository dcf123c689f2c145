"""munerig console"""

import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from munerig.cli.inputs import EventsOption, GridOption, RateOption, UnitOption
from munerig.cli.terminal import new_app
from munerig.console.libraries import what_is_missing
from munerig.errors import InputError, MunerigError

app = new_app()

_DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def load_windows() -> ModuleType:
    """The module that starts the windows, or else what this computer lacks for them."""
    if not all(map(importlib.util.find_spec, ("PySide6", "pyqtgraph"))):
        raise MunerigError(
            """the console needs its extra: pip install ".[console]" in munerig's folder"""
        )
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAYS)):
        raise MunerigError("there is no display for a window: the other commands need none")
    try:
        return importlib.import_module("munerig.console.app")
    except ImportError as error:
        raise MunerigError(f"the console cannot start: {what_is_missing() or error}") from error


@app.command()
def console(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="A recording to review.")] = None,
    virtual: Annotated[bool, typer.Option("--virtual", help="Use the virtual rig.")] = False,
    controller: Annotated[str, typer.Option(help="The controller's serial port.")] = "",
    amplifier: Annotated[str, typer.Option(help="KIND:ADDRESS, as for `munerig run`.")] = "",
    plan: Annotated[str, typer.Option(help="A TOML file or a built-in plan.")] = "hd-mune",
    subject: Annotated[str, typer.Option(help="The subject's ID: letters and digits.")] = "",
    out: Annotated[Path, typer.Option(help="The BIDS folder to record into.")] = Path("study"),
    grid: GridOption = None,
    events: EventsOption = None,
    rate_hz: RateOption = None,
    unit: UnitOption = None,
) -> None:
    """Open the operator's console, to run exams and to review recordings."""
    if virtual and (controller or amplifier):
        raise InputError("give either --virtual, or --controller and --amplifier")
    if file and not file.exists():
        raise InputError(f"{file}: no such file")
    if not file and (grid or events or rate_hz or unit):
        raise InputError("--grid, --events, --rate-hz and --unit describe a file to review")
    window = load_windows()
    from munerig.analysis.inputs import InputFile
    from munerig.exams.plan import load_plan

    load_plan(plan)  # refuses a bad one before the window opens
    choices = window.Choices(
        virtual, controller, amplifier, plan, subject or "virtual" * virtual, out
    )
    source = InputFile(file, grid, events, rate_hz, unit) if file else None
    window.run(choices, source, context.obj["debug"])
