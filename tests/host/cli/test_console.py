import os
import subprocess
import sys

import pytest


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    line = """the console needs its extra: pip install ".[console]" in munerig's folder"""
    assert cli("console", "--virtual") == (1, "", f"munerig: {line}\n")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_so(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    code, _, error = cli("console", "--virtual")
    assert (code, error.count("\n"), "no display" in error) == (1, 1, True)


@pytest.mark.slow
def test_a_window_that_cannot_open_gets_a_line_and_no_abort():
    command = [sys.executable, "-c", "from munerig.cli.main import main; main()", "console"]
    environment = os.environ | {"QT_QPA_PLATFORM": "none-such"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot open a window" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--virtual", "--controller", "port"], "either"),
        (["--plan", "gone.toml"], "no such plan"),
        (["gone.bdf"], "no such file"),
        (["--grid", "8x4:5mm"], "file to review"),
    ],
)
def test_bad_options_are_refused_before_a_window_opens(cli, arguments, cause):
    code, _, error = cli("console", *arguments)
    assert (code, cause in error) == (2, True)
