import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.windows.skipped import reason_to_skip
from tools.shared import shared_folder

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if sys.platform == "win32" and (reason := reason_to_skip(item.nodeid)):
            item.add_marker(pytest.mark.skip(reason=f"{item.name}: {reason}"))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of outside data. Without it a test skips, or fails under CI."""
    folder = shared_folder()
    if not (folder / "data").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no outside data in {folder}: set MUNERIG_SHARED")
    return folder


@pytest.fixture
def cli(capfd):
    """Run the command line in this process. Returns (exit code, stdout, stderr)."""
    from munerig.cli.main import run

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    return call
