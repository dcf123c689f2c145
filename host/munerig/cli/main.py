"""The `munerig` command: finds the subcommand, and turns errors into one line and an exit code."""

import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from munerig import __version__
from munerig.cli.screen import screened, spell_what_cannot_be_encoded
from munerig.errors import MunerigError, one_line

# Each is the module of that name here, with a typer `app`. Only the one in use is imported,
# which keeps `--help` quick.
COMMANDS = {
    "demo": "Run a whole high-density MUNE exam on the virtual rig.",
    "run": "Run an exam from a plan, on a rig or the virtual one.",
    "console": "Open the operator's console.",
    "window": "Open the window that analyses a folder of scans.",
    "analyze": "Analyse recordings or CMAP scans.",
    "compare": "Follow people over visits: reproducibility and change.",
    "info": "Describe a recording or a scan.",
    "annotate": "Say who and what was examined in existing recordings.",
    "export": "Write a recording as EMG-BIDS.",
    "simulate": "Use the muscle model on its own.",
    "flash": "Install the firmware on a Raspberry Pi Pico.",
    "check": "Test a rig and say what to mend.",
}
_ERROR_ICON = 0x10  # Windows' MB_ICONERROR


def _help() -> str:
    commands = "\n".join(f"  {name:<10}{text}" for name, text in COMMANDS.items())
    return (
        "Usage: munerig COMMAND [OPTIONS]\n\n"
        "Count and characterise motor units without needles. Research use only.\n\n"
        f"Commands:\n{commands}\n\n"
        "Options:\n"
        "  --debug   Show a traceback with an error.\n"
        "  --version Show the version.\n"
        "  --help    Show this text, or a command's options."
    )


@screened()
def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code: 0 success, 1 rig failure, 2 bad input."""
    debug = "--debug" in arguments
    name, *rest = [argument for argument in arguments if argument != "--debug"] or ["--help"]
    if name in ("--help", "-h", "--version"):
        print(f"munerig {__version__}" if name == "--version" else _help())
        return 0
    if name not in COMMANDS:
        print(f"munerig: no command {name!r}: choose from {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    try:
        app = importlib.import_module(f"munerig.cli.{name}").app
        app(rest, prog_name=f"munerig {name}", obj={"debug": debug})
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if debug:
            raise
        print(f"munerig: {one_line(error)}", file=sys.stderr)
        return error.exit_code if isinstance(error, MunerigError) else 1
    return 0


def main() -> None:
    # On our small matrices more threads gain nothing, and on a busy machine cost tenfold.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A closed terminal or a `kill` ends an exam as Ctrl-C does: disarmed, with its files closed.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    # A program that Windows starts with no terminal has no streams.
    unseen = io.StringIO()
    sys.stdout, sys.stderr = sys.stdout or unseen, sys.stderr or unseen
    spell_what_cannot_be_encoded()
    # SciPy and numba make a million lasting objects. Searching those for cycles, as they are made
    # and again at the exit, took a fifth of a short command's time. An exam keeps its pauses short.
    if sys.argv[1:2] == ["analyze"]:
        gc.set_threshold(200_000)
    sys.excepthook = screened()(sys.excepthook)
    code = run(sys.argv[1:])
    gc.freeze()
    if sys.platform == "win32" and code and unseen.getvalue():
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, unseen.getvalue()[-2000:], "munerig", _ERROR_ICON)
    sys.exit(code)


def launch_window() -> None:
    """`munerig-window`. Whatever is dropped on its icon comes as arguments."""
    sys.argv.insert(1, "window")
    main()
