"""Run code under openhdemg, which pins its own NumPy and SciPy and so needs its own environment.

The first use installs it into build/openhdemg (about 1 GB). MUNERIG_OPENHDEMG names the Python of
an environment that already has it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from tools.shared import ROOT

REQUIREMENT = "openhdemg==0.2.0b2"


def interpreter() -> Path:
    if given := os.environ.get("MUNERIG_OPENHDEMG"):
        return Path(given)
    folder = ROOT / "build" / "openhdemg"
    python, done = folder / "bin" / "python", folder / REQUIREMENT
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", REQUIREMENT], check=True)
        done.touch()
    return python


def run_openhdemg(code: str, path: Path) -> Any:
    """Run code that has `emg` and `path` at hand, and return the value that it calls `result`."""
    script = (
        "import json, sys\nimport openhdemg.library as emg\npath = sys.argv[1]\n"
        f"{code}\nprint('\\n' + json.dumps(result))"
    )
    headless = os.environ | {"QT_QPA_PLATFORM": "offscreen", "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [interpreter(), "-c", script, path], env=headless, capture_output=True, text=True
    )
    if done.returncode:
        print(done.stderr, file=sys.stderr)
    done.check_returncode()
    return json.loads(done.stdout.splitlines()[-1])
