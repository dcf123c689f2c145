"""Generated parts of the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_section(text: str, name: str, body: str) -> str:
    """Replace what stands between a section's two markers, or add the section at the end."""
    begin, end = f"<!-- generated: {name} -->", f"<!-- end: {name} -->"
    section = f"{begin}\n{body.strip()}\n{end}"
    pattern = re.compile(re.escape(begin) + ".*?" + re.escape(end), re.DOTALL)
    return pattern.sub(lambda _: section, text) if begin in text else f"{text}\n{section}\n"


def write_section(page: Path, name: str, body: str) -> None:
    """Rewrite one section of a page. Studies may run side by side, so the page is locked."""
    import fcntl  # here, so that the studies can be imported on Windows too

    with page.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        text = with_section(file.read(), name, body)
        file.seek(0)
        file.write(text)
        file.truncate()
