"""Writing a sidecar that another program may hold open. Windows then lets nobody replace it.

The new content waits in a copy beside the file, which munerig reads in the file's place. While
there is such a copy, all writing goes through it, so it is never the older of the two.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from munerig.files.text.decoding import replace_file

PREFIX = ".waiting_"  # BIDS ignores names that start with a dot


def copy_of(path: Path) -> Path:
    return path.with_name(PREFIX + path.name)


def newest(path: Path) -> Path:
    """The file to read for this one."""
    return copy if (copy := copy_of(path)).is_file() else path


def write(path: Path, content: bytes) -> bool:
    """Whether the content is in place. If not it waits, or PermissionError says that it cannot."""
    if newest(path) == path:
        with contextlib.suppress(PermissionError):
            replace_file(path, content)
            return True
    replace_file(copy_of(path), content)
    return move_in(path)


def move_in(path: Path) -> bool:
    """Put a file's waiting copy in its place. False if either is held."""
    try:
        copy_of(path).replace(path)
    except PermissionError:
        return False
    except FileNotFoundError:  # another munerig was quicker
        pass
    return True


def awaited(root: Path, prefix: str = PREFIX) -> Iterator[Path]:
    """The files of a dataset for which something waits under this prefix."""
    for folders in ("", "sub-*/", "sub-*/*/", "sub-*/ses-*/emg/"):
        for copy in root.glob(f"{folders}{prefix}?*"):
            yield copy.with_name(copy.name.removeprefix(prefix))
