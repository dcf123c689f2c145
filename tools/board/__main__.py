"""Rebuild the controller's board, check it, and write the files for its maker."""

import argparse
import shutil
import sys
from pathlib import Path

import pcbnew

from tools.board import build, outputs, project
from tools.circuit import netlist
from tools.shared import ROOT


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools.board", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "board")
    parser.add_argument("--board", type=Path, help="take this board as it is, and rebuild nothing")
    options = parser.parse_args()
    if not pcbnew.Version().startswith("6."):
        sys.exit(f"this needs KiCad 6, as in Debian 12, and found {pcbnew.Version()}")
    sheet, folder = netlist.read()["controller"], options.out.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    board = options.board or folder / project.BOARD.name
    # Files from an earlier run must not be taken for those of a board that fails.
    shutil.rmtree(folder / "gerbers", ignore_errors=True)
    (folder / "gerbers.zip").unlink(missing_ok=True)
    if not options.board:
        build.build(sheet, board)
    if found := outputs.check(board, folder / "design-rules.txt"):
        sys.exit("\n".join([*found, f"{board} fails the design-rule check, so it has no Gerbers"]))
    outputs.write(board, sheet, folder)
    if not options.board:
        for suffix in (board.suffix, *project.settings(sheet)):
            shutil.copy(board.with_suffix(suffix), project.FOLDER)
        outputs.draw(folder, ROOT / "docs" / "circuit")
    print(f"The design-rule check found nothing. The files to order with are in {folder}.")


if __name__ == "__main__":
    main()
