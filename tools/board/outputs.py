"""From a saved board: the design-rule check, the files for its maker, and pictures of those."""

import csv
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

import pcbnew

from tools.circuit import lists
from tools.circuit.netlist import Sheet

_LAYERS = (
    "F_Cu",
    "In1_Cu",
    "In2_Cu",
    "B_Cu",
    "F_Paste",
    "F_SilkS",
    "F_Mask",
    "B_Mask",
    "Edge_Cuts",
)
# From the top down: each layer's colour, with its opacity.
_PICTURES = {
    "front": {"F_SilkS": "#FFFFFFFF", "F_Mask": "#D9B44AFF", "F_Cu": "#58B368FF"},
    "back": {"B_Mask": "#D9B44AFF", "B_Cu": "#58B368FF"},
}
_DOTS_PER_INCH = 200


def check(path: Path, report: Path) -> list[str]:
    """Every error, warning and unconnected pad that KiCad finds, a line each."""
    board = pcbnew.LoadBoard(str(path))
    pcbnew.WriteDRCReport(board, str(report), pcbnew.EDA_UNITS_MILLIMETRES, True)
    text = report.read_text(encoding="utf-8")
    if "** End of Report **" not in text:
        raise RuntimeError(f"KiCad's design-rule check did not finish: see {report}")
    return [" ".join(found.split()) for found in re.findall(r"^\[.*\n(?: .*\n)*", text, re.M)]


def write(path: Path, sheet: Sheet, folder: Path) -> None:
    board, gerbers = pcbnew.LoadBoard(str(path)), folder / "gerbers"
    shutil.rmtree(gerbers, ignore_errors=True)
    _write_gerbers(board, gerbers)
    shutil.make_archive(str(gerbers), "zip", gerbers)
    _write_placement(board, sheet, folder / "placement.csv")
    (folder / "parts.csv").write_text(lists.parts_list({"controller": sheet}), encoding="utf-8")


def draw(folder: Path, pictures: Path) -> None:
    """Another program draws the Gerbers, so the pictures show what the maker would get."""
    for side, colours in _PICTURES.items():
        files = dict.fromkeys(sorted((folder / "gerbers").glob("*.drl")), "#000000FF")
        layers = colours | {"Edge_Cuts": "#FFFFFFFF", "In1_Cu": "#1D5C34FF"}
        for layer, colour in layers.items():
            files[next((folder / "gerbers").glob(f"*-{layer}.*"))] = colour
        command = ["gerbv", "--export=png", f"--dpi={_DOTS_PER_INCH}", "--border=1"]
        command += ["--background=#10301C", f"--output={pictures / f'board-{side}.png'}"]
        command += ["--mirror=Y"] * (side == "back")
        command += [f"--foreground={colour}" for colour in files.values()]
        subprocess.run([*command, *files], check=True, capture_output=True)


def _write_gerbers(board: Any, folder: Path) -> None:
    plotter = pcbnew.PLOT_CONTROLLER(board)
    options = plotter.GetPlotOptions()
    options.SetOutputDirectory(str(folder.resolve()))
    options.SetPlotFrameRef(False)
    options.SetUseAuxOrigin(True)
    options.SetUseGerberProtelExtensions(True)
    options.SetDrillMarksType(options.NO_DRILL_SHAPE)
    for layer in _LAYERS:
        plotter.SetLayer(getattr(pcbnew, layer))
        plotter.OpenPlotfile(layer, pcbnew.PLOT_FORMAT_GERBER, layer)
        plotter.PlotLayer()
    plotter.ClosePlot()
    drills = pcbnew.EXCELLON_WRITER(board)
    drills.SetFormat(True)  # in mm
    drills.SetOptions(False, False, board.GetDesignSettings().GetAuxOrigin(), False)
    drills.CreateDrillandMapFilesSet(str(folder), True, False)


def _write_placement(board: Any, sheet: Sheet, path: Path) -> None:
    """The surface-mounted parts, from the lower left corner as in the Gerbers."""
    origin = board.GetDesignSettings().GetAuxOrigin()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Designator", "Order code", "Mid X", "Mid Y", "Layer", "Rotation"])
        for part, _ in sheet.mounted:
            footprint = board.FindFootprintByReference(part.ref)
            if footprint.GetAttributes() & pcbnew.FP_SMD:
                x, y = pcbnew.ToMM(footprint.GetPosition() - origin)
                side = "Bottom" if footprint.IsFlipped() else "Top"
                place = [f"{x:g}mm", f"{-y:g}mm", side, footprint.GetOrientationDegrees() % 360]
                writer.writerow([part.ref, part.kind.order_code, *place])
