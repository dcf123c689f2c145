"""The committed board under KiCad's design-rule check. Each kind of rule is also seen to fail."""

import csv
import os
import re
import shutil
import subprocess
import zipfile

import pytest

from tools.board import project
from tools.circuit import netlist
from tools.shared import ROOT

pytestmark = pytest.mark.slow
PYTHON = "/usr/bin/python3"  # for which Debian installs KiCad's module


@pytest.fixture(scope="module", autouse=True)
def kicad():
    probe = [PYTHON, "-c", "import numpy, pcbnew; assert pcbnew.Version().startswith('6.')"]
    if not shutil.which(PYTHON) or subprocess.run(probe, capture_output=True).returncode:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("KiCad 6 is not installed: `make board` installs it")


@pytest.fixture
def board(tmp_path):
    return shutil.copytree(project.FOLDER, tmp_path / "kicad") / project.BOARD.name


def system_python(*arguments):
    return subprocess.run([PYTHON, *arguments], cwd=ROOT, capture_output=True, text=True)


def check(board):
    return system_python("-m", "tools.board", "--board", board, "--out", board.parent / "out")


def test_the_board_passes_and_gives_what_its_maker_needs(board):
    done, out = check(board), board.parent / "out"
    assert done.returncode == 0, done.stderr
    report = (out / "design-rules.txt").read_text(encoding="utf-8")
    assert "Found 0 DRC violations" in report
    assert "Found 0 unconnected pads" in report
    with zipfile.ZipFile(out / "gerbers.zip") as archive:
        suffixes = sorted(name.rpartition(".")[2] for name in archive.namelist())
    assert " ".join(suffixes) == "drl drl g2 g3 gbl gbs gm1 gtl gto gtp gts"
    with (out / "placement.csv").open(encoding="utf-8") as file:
        placed = {row["Designator"] for row in csv.DictReader(file)}
    mounted = {part.ref for part, _ in netlist.read()["controller"].mounted}
    assert {ref for ref in mounted - placed if not ref.startswith(("J", "TP"))} == {"A1", "U3"}


@pytest.mark.parametrize(
    ("suffix", "pattern", "replacement", "finding"),
    [
        (".kicad_dru", "min 8mm", "min 9mm", "Creepage round the isolated triggers"),
        (".kicad_dru", "min 0.8mm", "min 2mm", "Room round the outputs"),
        (".kicad_pcb", r"\(segment .*", "", "unconnected_items"),
        (".kicad_pcb", r"\(via \(at [^)]*\)", "(via (at 128 140)", "items_not_allowed"),
    ],
    ids=["creepage", "outputs", "a lost track", "a via in the barrier"],
)
def test_a_board_that_breaks_a_rule_gets_no_gerbers(board, suffix, pattern, replacement, finding):
    file = board.with_suffix(suffix)
    text, count = re.subn(pattern, replacement, file.read_text(encoding="utf-8"), count=1)
    assert count
    file.write_text(text, encoding="utf-8")
    done = check(board)
    assert done.returncode == 1
    assert finding in done.stderr
    assert not (board.parent / "out" / "gerbers.zip").exists()


def test_a_board_that_is_built_afresh_passes_too(tmp_path):
    fresh = tmp_path / project.BOARD.name
    script = f"""
import pathlib, tools.board.build, tools.circuit.netlist
tools.board.build.build(tools.circuit.netlist.read()["controller"], pathlib.Path({str(fresh)!r}))
"""
    for done in (system_python("-c", script), check(fresh)):
        assert done.returncode == 0, done.stderr
