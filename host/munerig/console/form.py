"""The choice of rig and plan, and with it the form of who is examined."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtWidgets import QFormLayout, QLineEdit, QWidget

from munerig.console.person import Person
from munerig.console.station import Ports
from munerig.console.widgets import button, choice, pick, row
from munerig.errors import InputError
from munerig.exams.plan import built_in_plans

_RIGS = ("Hardware", "Virtual")
_PORTS = ("COM3", "COM4") if sys.platform == "win32" else ("/dev/ttyACM0", "/dev/ttyACM1")


@dataclass(frozen=True)
class Choices:
    """What the form starts with."""

    virtual: bool = False
    controller: str = ""
    amplifier: str = ""
    plan: str = "hd-mune"
    subject: str = ""
    out: Path = Path("study")


class Form(QWidget):
    def __init__(self, choices: Choices, on_rig_or_plan: Callable[[], None]) -> None:
        super().__init__()
        self._on_change = on_rig_or_plan
        self.rig = choice(_RIGS, self._changed, _RIGS[choices.virtual])
        self.controller = QLineEdit(choices.controller, placeholderText=_PORTS[0])
        self.amplifier = QLineEdit(choices.amplifier, placeholderText=f"munerig:{_PORTS[1]}")
        self.amplifier.setToolTip("KIND:ADDRESS, as `munerig run --help` lists them")
        plans = dict.fromkeys([*built_in_plans(), choices.plan])
        self.plan = choice(plans, self._changed, choices.plan)
        self.plan.setSizeAdjustPolicy(
            self.plan.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.person = Person(choices.subject, choices.out)  # which the Visit screen lays out
        self.subject, self.folder, self.out = (
            self.person.subject,
            self.person.folder,
            self.person.out,
        )
        plan_file = button(
            "…",
            lambda: pick(self, "A plan file", "", self._add_plan, "Plans (*.toml)"),
            "A plan file",
        )
        plan_file.setFixedWidth(28)
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.addRow("Rig", self.rig)
        self._rows.addRow("Controller", self.controller)
        self._rows.addRow("Amplifier", self.amplifier)
        self._rows.addRow("Plan", row((self.plan, 1), plan_file))
        self._show_ports()

    @property
    def is_virtual(self) -> bool:
        return self.rig.currentText() == "Virtual"

    def ports(self) -> Ports | None:
        """None for the virtual rig."""
        ports = Ports(self.controller.text().strip(), self.amplifier.text().strip())
        if not self.is_virtual and not (ports.controller and ports.amplifier):
            raise InputError("give the controller's port and the amplifier, or choose Virtual")
        return None if self.is_virtual else ports

    def _add_plan(self, path: str) -> None:
        if self.isEnabled():  # the dialog may have stood open since before an exam
            if self.plan.findText(path) < 0:
                self.plan.addItem(path)
            self.plan.setCurrentText(path)

    def _show_ports(self) -> None:
        for field in (self.controller, self.amplifier):
            self._rows.setRowVisible(field, not self.is_virtual)

    def _changed(self) -> None:
        self._show_ports()
        self._on_change()
