"""python -m tools.windows [quick | short | same | ports] [pytest's options]"""

import sys

from tools.windows import against_linux, wine

_PYTEST = ("-m", "pytest", "-p", "no:cacheprovider")


def main(part: str = "quick", *options: str) -> int:
    parts = {
        "quick": lambda: wine.run_python(*_PYTEST, "-m", "not slow", *options),
        "short": lambda: wine.run_python(*_PYTEST, "-p", "no:pytest-qt", "tests/windows", *options),
        "same": against_linux.same_results,
        "ports": against_linux.through_com_ports,
    }
    if part not in parts:
        raise SystemExit(f"there is no part {part!r}: choose from {', '.join(parts)}")
    with wine.running():
        wine.install(for_all_tests=part != "short")
        return parts[part]()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
