"""The installed `munerig.exe`, as a user of Windows meets it. `.ci/run` runs this under Wine."""

import itertools
import json
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest

from munerig.bridge.clock import WallClock
from munerig.files.formats.scans import Scan, write_dat
from tools.validate._scans import known_scan

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="for Windows: `make test-windows`")

PLAN = """
exam = "cmap-scan"
[grid]
layout = "1x1:10mm"
[pulse]
width_us = 200
rate_hz = 5
[settings]
step_percent = 0.4
[virtual]
units = 8
"""
# On Windows this signal is TerminateProcess: nothing is closed, and no handler runs.
DOOMED = """
import os, signal, sys
from pathlib import Path
from munerig.analysis.examine import examine_virtual
from munerig.exams.operator import Unattended

class Doomed(Unattended):
    pulses = 0
    def stimulated(self, event, responses):
        self.pulses += 1
        if self.pulses == 60:
            os.kill(os.getpid(), signal.SIGTERM)

examine_virtual("plan.toml", Path(sys.argv[1]), subject="01", operator=Doomed())
"""


@pytest.fixture
def folder(tmp_path):
    """Its name has a space, brackets, and letters within and beyond the code page."""
    (made := tmp_path / "Zoë's Łódź [1]").mkdir()
    return made


def munerig(folder, *arguments):
    program = Path(sysconfig.get_path("scripts"), "munerig.exe")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, input=b"")
    assert done.returncode == 0, done.stderr.decode("cp1252")
    return done.stdout.decode("cp1252")


def test_a_scan_is_found_by_a_wildcard_and_counted(folder):
    known = known_scan(8, 0)
    write_dat(Scan(known.current_ma, known.amplitude_mv, "table"), folder / "café 1.dat")
    out = munerig(folder.parent, "analyze", folder / "*.DAT", "--out", folder / "out")
    assert "Zoë's ?ódz [1]\\café 1.dat (scan)" in out
    result = json.loads((folder / "out" / "café 1_scan.json").read_bytes())
    assert (result["file"], result["mune"]) == (str(folder / "café 1.dat"), 8)
    assert "µV" in (folder / "out" / "café 1_scan.html").read_text(encoding="utf-8")


def test_an_exam_that_is_killed_opens_and_is_resumed_to_its_end(folder):
    (folder / "plan.toml").write_text(PLAN)
    study = folder / "study"
    killed = subprocess.run([sys.executable, "-c", DOOMED, study], cwd=folder, capture_output=True)
    assert killed.returncode == 15, killed.stderr
    [events] = study.rglob("*_events.tsv")
    assert len(events.read_text().splitlines()) == 1 + 60
    described = json.loads(munerig(folder, "info", study, "--json"))
    assert any("interrupted" in warning for warning in described["warnings"])

    again = "plan.toml", "--virtual", "--resume", "--subject", "01", "--out", study, "--json"
    result = json.loads(munerig(folder, "run", *again))
    assert (result["firmware_runtime"], result["samples_lost"]) == ("cpython", 0)
    assert result["mune"] == pytest.approx(result["true_units"], abs=2)
    assert any("2 runs are joined" in warning for warning in result["warnings"])
    assert Path(result["report"]).is_file()


def test_the_clock_that_times_pulses_has_steps_far_under_a_millisecond(monkeypatch):
    """Wine's `monotonic` is finer than Windows', so its steps are made here."""
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // 0.0156 * 0.0156)
    times_s = sorted({WallClock().now_s() for _ in range(100_000)})
    assert min(b - a for a, b in itertools.pairwise(times_s)) < 1e-4
