"""Places the controller's parts, routes them, and saves the board."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pcbnew

from tools.board import layout, project, router
from tools.board.router import Point
from tools.circuit.netlist import Part, Sheet

CORNER = (80.0, 50.0)  # of the board on KiCad's page, in mm
_NAME_HEIGHT = 1.0
_SCREW_HEAD = 7.0  # an M3 washer's diameter, which tracks keep out from under


def build(sheet: Sheet, path: Path) -> None:
    pcbnew.KIID.SeedGenerator(1)  # so that an unchanged circuit gives an unchanged file
    board = pcbnew.NewBoard(str(path))
    board.SetCopperLayerCount(4)
    board.GetDesignSettings().SetAuxOrigin(_at((0, layout.HEIGHT)))
    for net in sorted({net for part, _ in sheet.mounted for net in part.pads.values()}):
        board.Add(pcbnew.NETINFO_ITEM(board, net))
    pads = []
    for part, package in sheet.mounted:
        pads += _add_part(board, part, package.footprint)
    for number, centre in enumerate(layout.HOLES, 1):
        hole = _add_footprint(board, "MountingHole:MountingHole_3.2mm_M3", f"H{number}", centre)
        hole.Reference().SetVisible(False)
        pads.append(router.Pad("", centre, (_SCREW_HEAD, _SCREW_HEAD), drilled=True))
    _add_copper(board, router.route(pads))
    _add_outline_and_planes(board)
    for words, x, y, angle, height in layout.LABELS:
        _add_label(board, words, (x, y), angle, height)
    _save(board, sheet, path)
    # The planes are poured by the design rules, which KiCad reads only with a saved project.
    pcbnew.GetSettingsManager().UnloadProject(board.GetProject(), False)
    board = pcbnew.LoadBoard(str(path))
    pcbnew.ZONE_FILLER(board).Fill(board.Zones())
    _save(board, sheet, path)


def _save(board: Any, sheet: Sheet, path: Path) -> None:
    pcbnew.SaveBoard(str(path), board)
    for suffix, text in project.settings(sheet).items():
        path.with_suffix(suffix).write_text(text, encoding="utf-8")


def _at(point: Point) -> Any:
    return pcbnew.wxPointMM(CORNER[0] + point[0], CORNER[1] + point[1])


def _add_footprint(board: Any, name: str, ref: str, origin: Point) -> Any:
    file = project.footprint_file(name)
    footprint = pcbnew.FootprintLoad(str(file.parent), file.stem)
    footprint.SetFPID(pcbnew.LIB_ID(*name.split(":")))
    footprint.SetReference(ref)
    footprint.SetPosition(_at(origin))
    board.Add(footprint)
    return footprint


def _add_part(board: Any, part: Part, name: str) -> list[router.Pad]:
    if part.ref not in layout.PLACES:
        raise ValueError(f"{part.ref} has no place: give it one in tools/board/layout.py")
    x, y, angle = layout.PLACES[part.ref]
    footprint = _add_footprint(board, name, part.ref, (x, y))
    footprint.SetValue(part.kind.key)
    footprint.SetOrientationDegrees(angle)
    if part.ref in layout.NAME_OFFSETS:
        dx, dy = layout.NAME_OFFSETS[part.ref]
        footprint.Reference().SetPosition(_at((x + dx, y + dy)))
        footprint.Reference().SetTextAngle(-10 * angle)
    if part.kind.key == "TP":
        footprint.Reference().SetVisible(False)
        _add_label(board, part.pins["1"], (x, y - 2.4), 0, _NAME_HEIGHT)
    inside = pcbnew.EDA_RECT(_at((0, 0)), pcbnew.wxSizeMM(layout.WIDTH, layout.HEIGHT))
    for line in footprint.GraphicalItems():  # a socket's outline cannot be printed past the edge
        if line.GetLayer() == pcbnew.F_SilkS and not inside.Contains(line.GetBoundingBox()):
            line.SetLayer(pcbnew.F_Fab)
    pads = []
    for pad in footprint.Pads():
        if net := part.pads.get(pad.GetNumber(), ""):
            pad.SetNet(board.FindNet(net))
        if pad.IsOnCopperLayer():
            box = pad.GetBoundingBox()
            middle_x, middle_y = pcbnew.ToMM(box.Centre())
            centre = (middle_x - CORNER[0], middle_y - CORNER[1])
            drilled = pad.GetDrillSize().x > 0
            pads.append(router.Pad(net, centre, pcbnew.ToMM(box.GetSize()), drilled))
    return pads


def _add_copper(board: Any, copper: router.Copper) -> None:
    for net, layer, start, end in copper.tracks:
        track = pcbnew.PCB_TRACK(board)
        track.SetStart(_at(start))
        track.SetEnd(_at(end))
        track.SetLayer(pcbnew.B_Cu if layer else pcbnew.F_Cu)
        track.SetWidth(pcbnew.FromMM(router.track_width(net)))
        track.SetNet(board.FindNet(net))
        board.Add(track)
    for net, centre in copper.vias:
        via = pcbnew.PCB_VIA(board)
        via.SetPosition(_at(centre))
        via.SetWidth(pcbnew.FromMM(layout.VIA))
        via.SetDrill(pcbnew.FromMM(layout.VIA_DRILL))
        via.SetNet(board.FindNet(net))
        board.Add(via)


def _add_outline_and_planes(board: Any) -> None:
    outline = pcbnew.PCB_SHAPE(board, pcbnew.SHAPE_T_RECT)
    outline.SetStart(_at((0, 0)))
    outline.SetEnd(_at((layout.WIDTH, layout.HEIGHT)))
    outline.SetLayer(pcbnew.Edge_Cuts)
    outline.SetWidth(pcbnew.FromMM(0.1))
    board.Add(outline)
    # The rule for creepage works within each layer. This moat keeps all four layers clear alike.
    inner, outer = _round_island(0), _round_island(layout.CREEPAGE)
    moat = _add_zone(board, "Isolation barrier", inner + outer[::-1])
    moat.SetIsRuleArea(True)
    moat.SetLayerSet(pcbnew.LSET.AllCuMask(4))
    moat.SetDoNotAllowTracks(True)
    moat.SetDoNotAllowVias(True)
    moat.SetDoNotAllowPads(True)
    moat.SetDoNotAllowCopperPour(True)
    moat.SetDoNotAllowFootprints(False)
    corners = [(layout.WIDTH, layout.HEIGHT), (layout.WIDTH, 0), (0, 0), (0, layout.HEIGHT)]
    for net, layer in layout.PLANES.items():
        plane = _add_zone(board, net, corners + _round_island(layout.CREEPAGE + layout.CLEARANCE))
        plane.SetLayer(board.GetLayerID(layer))
        plane.SetNet(board.FindNet(net))
        plane.SetLocalClearance(pcbnew.FromMM(0.3))


def _round_island(away: float) -> list[Point]:
    left, top, right = layout.ISLAND
    left, top, right = left - away, top - away, right + away
    return [(left, layout.HEIGHT), (left, top), (right, top), (right, layout.HEIGHT)]


def _add_zone(board: Any, name: str, corners: Sequence[Point]) -> Any:
    zone = pcbnew.ZONE(board)
    zone.SetZoneName(name)
    for corner in corners:
        zone.AppendCorner(_at(corner), -1)
    board.Add(zone)
    return zone


def _add_label(board: Any, words: str, centre: Point, angle: int, height: float) -> None:
    text = pcbnew.PCB_TEXT(board)
    text.SetText(words)
    text.SetPosition(_at(centre))
    text.SetTextAngle(10 * angle)
    text.SetTextSize(pcbnew.wxSizeMM(height, height))
    text.SetTextThickness(pcbnew.FromMM(0.15 * height))
    text.SetLayer(pcbnew.F_SilkS)
    board.Add(text)
