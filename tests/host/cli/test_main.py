import importlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from munerig.cli.main import COMMANDS


@pytest.fixture
def samples(tmp_path):
    path = tmp_path / "samples.csv"
    values = np.random.default_rng(0).normal(0, [10, 11, 12, 13], (4096, 4))
    np.savetxt(path, values, "%.3f", ",", header="R1C1,R2C1,R1C2,R2C2", comments="")
    return path


TABLE = ("--rate-hz", 2048, "--unit", "uV")


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(cli, name):
    code, out, _ = cli(name, "--help")
    assert (code, out.split()[:3]) == (0, ["Usage:", "munerig", name])


def test_help_imports_no_heavy_library():
    code = "import sys, munerig.cli.main as m; m.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "typer", "pydantic"} & set(loaded)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("analyse", 2, "no command 'analyse'"),
        ("analyze absent.bdf", 2, "absent.bdf"),
        ("analyze samples.csv --method best", 2, "no method 'best'"),
        ("analyze samples.csv --method maps --fat-mm 3", 2, "no use for --fat-mm"),
        ("run absent.toml --virtual --subject 1 --out o", 2, "no such plan"),
        ("run hd-mune --subject 1 --out o", 2, "give either --virtual"),
        ("run hd-mune --virtual --subject ../x --out o", 2, "letters and digits"),
        ("run hd-mune --virtual --subject 1 --out o --resume", 2, "no hd-mune exam to resume"),
        ("run hd-mune --controller tty9 --amplifier tty8 --subject 1 --out o", 1, "port tty9"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(cli, samples, monkeypatch, arguments, code, cause):
    monkeypatch.chdir(samples.parent)
    exit_code, out, err = cli(*arguments.split())
    [line] = [line for line in err.splitlines() if not line.startswith("Connecting")]
    assert (exit_code, out) == (code, "")
    assert cause in line
    assert list(samples.parent.iterdir()) == [samples]


def test_an_unforeseen_error_shows_its_traceback_only_with_debug(cli, samples, monkeypatch):
    maps = importlib.import_module("munerig.analysis.methods.maps")
    monkeypatch.setattr(maps, "maps", lambda source: 1 / 0)
    code, _, err = cli("analyze", samples, *TABLE)
    assert (code, err.count("\n"), "ZeroDivisionError" in err) == (1, 1, True)
    with pytest.raises(ZeroDivisionError):
        cli("analyze", samples, *TABLE, "--debug")


def test_each_input_has_its_json_line_and_a_bad_one_does_not_stop_the_rest(cli, samples):
    code, out, _ = cli("analyze", samples.with_name("absent.csv"), samples, *TABLE, "--json")
    bad, good = map(json.loads, out.splitlines())
    assert (code, "absent.csv" in bad["error"], good["method"]) == (2, True, "maps")
    assert list(samples.parent.iterdir()) == [samples]


def test_a_second_analysis_keeps_the_first_report(cli, samples, tmp_path):
    for _ in range(2):
        assert cli("analyze", samples, *TABLE, "--out", tmp_path / "out")[0] == 0
    reports = sorted(path.name for path in (tmp_path / "out").glob("*.html"))
    assert reports == ["samples_maps-2.html", "samples_maps.html"]


def test_inputs_of_one_name_each_get_a_report_and_share_a_summary(cli, samples, tmp_path):
    assert cli("analyze", samples, samples, *TABLE, "--out", tmp_path / "out")[0] == 0
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names >= {"samples_maps.html", "samples_maps-2.html", "summary_maps.tsv"}
    assert not any(name.startswith(".") for name in names)


def test_wildcards_are_filled_in_where_the_shell_leaves_them(cli, samples, tmp_path):
    (folder := tmp_path / "visit [1]").mkdir()
    for name in ("b.csv", "a.csv", "ab.csv"):
        (folder / name).write_bytes(samples.read_bytes())
    code, out, _ = cli("info", folder / "?.csv", *TABLE, "--json")
    files = [json.loads(line)["file"] for line in out.splitlines()]
    assert (code, files) == (0, [str(folder / "a.csv"), str(folder / "b.csv")])
    for command in (["info"], ["analyze"], ["compare"], ["annotate", "--side", "left"]):
        code, _, error = cli(*command, folder / "*.MEM")
        assert (code, "*.MEM: no such file" in error) == (2, True)


def test_a_stream_that_is_not_utf_8_gets_units_spelled_out():
    code = "from munerig.cli import screen; screen.spell_what_cannot_be_encoded(); print({!a})"
    command = [sys.executable, "-c", code.format("5 kΩ, 3 µV, Zoë 年")]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert printed.strip() == b"5 kOhm, 3 uV, Zoe ?"
