"""KiCad's project file and its design rules, and where things are."""

import json
import os
from pathlib import Path

from tools.board import layout
from tools.circuit.netlist import Sheet, side_of
from tools.shared import ROOT

FOLDER = ROOT / "device" / "kicad"
BOARD = FOLDER / "controller.kicad_pcb"
LIBRARIES = Path(os.environ.get("MUNERIG_KICAD_LIBRARIES", "/usr/share/kicad"))

# KiCad 6 has no rule for creepage. On a board with no slots it equals the clearance. Where two
# rules apply, the later one wins.
_RULES = f"""(version 1)
(rule "Room round the outputs to the stimulators"
  (constraint clearance (min {layout.OUTPUT_CLEARANCE:g}mm))
  (condition "A.NetClass == 'Output' && B.NetClass != 'Output' && B.NetName != 'GND'"))
(rule "Creepage round the isolated triggers"
  (constraint clearance (min {layout.CREEPAGE:g}mm))
  (condition "A.NetClass == 'Isolated' && B.NetClass != 'Isolated'"))
"""


def footprint_file(footprint: str) -> Path:
    library, name = footprint.split(":")
    folder = FOLDER if library == "munerig" else LIBRARIES / "footprints"
    return folder / f"{library}.pretty" / f"{name}.kicad_mod"


def settings(sheet: Sheet) -> dict[str, str]:
    """The text of each file that goes beside the board, by its suffix."""
    nets = {net for part, _ in sheet.mounted for net in part.pads.values()}
    sizes = {
        "clearance": layout.CLEARANCE,
        "track_width": layout.TRACK,
        "via_diameter": layout.VIA,
        "via_drill": layout.VIA_DRILL,
    }
    classes = [
        {"name": "Default", **sizes},
        {"name": "Output", **sizes, "nets": layout.OUTPUT_NETS},
        {"name": "Isolated", **sizes, "nets": sorted(filter(side_of, nets))},
    ]
    rules = {
        "max_error": 0.02,  # of the planes' curves, which fill most of the board's file
        "min_clearance": layout.CLEARANCE,
        "min_copper_edge_clearance": layout.EDGE_CLEARANCE,
        "min_hole_to_hole": 0.4,
        "min_through_hole_diameter": layout.VIA_DRILL,
        "min_track_width": layout.TRACK,
        "min_via_annular_width": (layout.VIA - layout.VIA_DRILL) / 2,
        "min_via_diameter": layout.VIA,
    }
    project = {
        "meta": {"filename": BOARD.with_suffix(".kicad_pro").name, "version": 1},
        "board": {"design_settings": {"meta": {"version": 2}, "rules": rules}},
        "net_settings": {"meta": {"version": 2}, "classes": classes},
    }
    return {".kicad_pro": json.dumps(project, indent=2) + "\n", ".kicad_dru": _RULES}
