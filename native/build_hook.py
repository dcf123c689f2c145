"""Builds the C deframer and ring into `munerig.bridge._native` when the package is installed.

Without a working compiler the package is built without them, unless MUNERIG_REQUIRE_NATIVE is set.
MUNERIG_MINGW, a MinGW compiler with the flags that find Python, makes a wheel for Windows on Linux.
"""

import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from cffi import FFI, VerificationError
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools.errors import PlatformError

NATIVE = Path(__file__).parent


def compile_extension(folder: str, mingw: str | None) -> Path:
    ffi = FFI()
    for header in ("ring.h", "deframer.h"):
        lines = (NATIVE / header).read_text(encoding="utf-8").splitlines()
        ffi.cdef("\n".join(line for line in lines if not line.startswith("#")))
    windows = sysconfig.get_platform().startswith("win")
    ffi.set_source(
        "munerig.bridge._native",
        # One translation unit, so that no object file lands beside the sources.
        '#include "ring.c"\n#include "deframer.c"',
        include_dirs=[str(NATIVE)],
        extra_compile_args=["/std:c11", "/experimental:c11atomics"]
        if windows
        else ["-std=c11", "-O3"],
    )
    if not mingw:
        return Path(ffi.compile(tmpdir=folder))
    source, built = Path(folder, "_native.c"), Path(folder, "_native.pyd")
    ffi.emit_c_code(str(source))
    flags = "-std=c11", "-O3", "-shared", f"-I{NATIVE}", "-o", str(built)
    subprocess.run([*shlex.split(mingw), *flags, str(source), "-lpython3"], check=True)
    return built


class NativeBuild(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        mingw = os.environ.get("MUNERIG_MINGW")
        try:
            built = compile_extension(self._folder.name, mingw)
        except (VerificationError, PlatformError, OSError) as error:  # Windows gives the second
            if os.environ.get("MUNERIG_REQUIRE_NATIVE"):
                raise
            self.app.display_warning(f"No C extension, so munerig will not acquire: {error}")
            return
        if version == "editable":
            # A new file, since a running process may have the old one mapped.
            target = Path(self.root, "host", "munerig", "bridge", built.name)
            target.unlink(missing_ok=True)
            shutil.copy(built, target)
        else:
            build_data["force_include"][str(built)] = f"munerig/bridge/{built.name}"
            build_data.update(pure_python=False, infer_tag=True)
            if mingw:
                build_data["tag"] = "cp311-abi3-win_amd64"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
