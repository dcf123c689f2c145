"""Start one of the two windows, and end safely whatever happens to it."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QMessageLogContext, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QWidget

from munerig.analysis.inputs import InputFile
from munerig.console.failures import explained
from munerig.console.form import Choices
from munerig.console.libraries import what_is_missing
from munerig.console.results import ResultsWindow
from munerig.console.window import Window

# Python hands over between threads every 5 ms by default. A frame needs dozens of turns, and
# would wait that long for each while an analysis runs.
SWITCH_S = 0.0002


def run(choices: Choices, source: InputFile | None, debug: bool) -> None:
    application = _application(debug)
    window = Window(choices)

    def failed(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
        """A window that fails cannot be trusted with an exam."""
        window.stop()
        window.problem = f"the console has failed, and stopped any exam: {explained(error)}"
        window.bar.show_alerts([window.problem])

    sys.excepthook = failed
    if source:
        window.open(source)
    _show(application, window)


def run_results(paths: Sequence[Path], debug: bool) -> None:
    application = _application(debug)
    window = ResultsWindow()
    sys.excepthook = lambda _, error, __: window.warn(explained(error))
    window.open(paths)
    _show(application, window)


def _show(application: QApplication, window: QWidget) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda *_: application.exit())
    window.show()
    gc.collect()  # here, because Qt's objects must not be freed by another thread
    try:
        application.exec()
    finally:
        window.close()


def _application(debug: bool) -> QApplication:
    """Qt aborts the process if it cannot open the display, so that is told from its handler."""
    if debug:
        logging.basicConfig()
        logging.getLogger(__package__).setLevel(logging.DEBUG)
    sys.setswitchinterval(SWITCH_S)
    said: list[str] = []

    def hear(kind: QtMsgType, context: QMessageLogContext, message: str) -> None:
        said.append(message)
        if kind == QtMsgType.QtFatalMsg:
            cause = " ".join(said[0].split())
            if missing := what_is_missing():
                cause = missing
            elif any("could not connect" in line or "wl_display" in line for line in said):
                cause = "the display does not answer"
            elif any("Could not find the Qt platform plugin" in line for line in said):
                cause = "Qt has no such platform as QT_QPA_PLATFORM names"
            print(f"munerig: cannot open a window: {cause}", file=sys.stderr, flush=True)
            os._exit(1)

    qInstallMessageHandler(hear)
    application = QApplication(["munerig"])
    qInstallMessageHandler(None)
    application.setStyle("Fusion")
    application.setPalette(QPalette(QColor("#efefef")))  # the colours are chosen for a light window
    return application
