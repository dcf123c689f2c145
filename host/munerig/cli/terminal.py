"""What the commands share. Results go to standard output, and all else to standard error."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from munerig.cli.screen import drawing_stream, in_one_line, screened
from munerig.jsontext import to_json

Item = TypeVar("Item")
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object per input.")]


def new_app() -> typer.Typer:
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With * and ? filled in, which Windows' shells leave to the program.

    Brackets are plain letters there. A pattern that matches nothing stays, to fail by its name.
    """
    found = []
    for path in paths:
        is_pattern = {"*", "?"} & set(str(path)) and not os.path.lexists(path)
        matches = glob.glob(str(path).replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        found += sorted(map(Path, matches)) or [path]
    return found


def print_json(result: Mapping[str, Any]) -> None:
    print(to_json(result), flush=True)


def print_figures(
    title: str, figures: Iterable[tuple[str, str]], warnings: Iterable[str] = ()
) -> None:
    rows = [(in_one_line(label), in_one_line(value)) for label, value in figures]
    width = max((len(label) for label, _ in rows), default=0)
    print(in_one_line(title))
    for label, value in rows:
        print(f"  {label:<{width}}  {value}")
    for warning in warnings:
        print(f"  Warning: {in_one_line(warning)}")


def print_analysis(
    result: Mapping[str, Any], headline: Iterable[tuple[str, str]], as_json: bool
) -> None:
    if as_json:
        print_json(result)
    else:
        report = [("Report", str(result["report"]))] if "report" in result else []
        print_figures(
            f"{result['file']} ({result['method']})", [*headline, *report], result["warnings"]
        )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [
        ["–" if cell is None else in_one_line(cell) for cell in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for first, *rest in lines:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def counted(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Show progress through several items: a bar on a terminal, and lines in a log."""
    if total == 1 and not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = sys.stderr.isatty()
    progress = Progress(
        *columns,
        console=Console(file=drawing_stream()),
        transient=True,
        disable=not bar,
        redirect_stdout=sys.stdout.isatty(),
    )
    with progress, screened():  # a bar puts streams of its own in place
        task = progress.add_task(label, total=total)
        for done, item in enumerate(items, 1):
            progress.advance(task)
            if not bar:
                print(f"{label}: {done} of {total}", file=sys.stderr)
            yield item
