import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tools.shared import ROOT

# Groups are handed out first, so that one worker is not left with these at the end.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]


def install(tmp_path, requirement, **building):
    """The libraries are borrowed from this environment; munerig itself is not."""
    home = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    python = home / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, requirement], check=True, env=os.environ | building)
    [packages] = home.glob("lib/*/site-packages")
    libraries = [folder for folder in sys.path if folder.endswith("site-packages")]
    (packages / "libraries.pth").write_text("\n".join(libraries))
    scripts = sysconfig.get_path("scripts")
    environment = {**os.environ, "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}

    def run(*command, **options):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, **options)

    assert Path(run(python, "-c", "import munerig; print(munerig.__file__)")).is_relative_to(home)
    return run, home / "bin" / "munerig"


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_the_demo_runs_from_an_installed_copy(tmp_path, source):
    if source == "wheel":  # built from the source distribution, so that is checked too
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        [requirement] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    run, munerig = install(tmp_path, requirement)
    result = json.loads(run(munerig, "demo", "--units", "20", "--json"))
    assert result["mune"] == pytest.approx(20, rel=0.25)
    assert result["samples_lost"] == 0
    assert (tmp_path / result["report"]).is_file()


IMPORTS = """
import munerig.api, munerig.console.app
from munerig.bridge import ring
assert ring.lib is None
"""


def test_without_a_compiler_all_but_acquisition_works(tmp_path):
    run, munerig = install(tmp_path, ROOT, CC="no-such-compiler", MUNERIG_REQUIRE_NATIVE="")
    run(munerig.with_name("python"), "-c", IMPORTS)

    def result(*arguments):
        return json.loads(run(munerig, *arguments, "--json"))

    small = "--units", "20", "--duration-s", "3", "--grid", "4x4:4mm"
    path = result("simulate", "contraction", *small)["recording"]
    assert result("info", path)["duration_s"] == pytest.approx(3, abs=0.1)
    assert len(result("analyze", path, "--method", "maps")["rms_uv"]) == 16
    run(munerig, "export", path, "--out", "exported", "--subject", "01")
    assert list(tmp_path.glob("exported/sub-01/emg/*.bdf"))
    visits = "subject,visit,mune\na,1,50\na,2,55\nb,1,100\nb,2,95\nc,1,150\nc,2,160\n"
    (tmp_path / "visits.csv").write_text(visits)
    assert result("compare", "visits.csv")["icc"] > 0.9
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        run(munerig, "demo", "--units", "5", "--json", stderr=subprocess.PIPE)
    assert refusal.value.returncode == 1
    assert "install a C compiler" in refusal.value.stderr.splitlines()[-1]
