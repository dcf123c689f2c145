"""munerig analyze"""

import inspect
import sys
from pathlib import Path
from typing import Annotated

import typer

from munerig.analysis.batch import analyze_files, summaries
from munerig.analysis.inputs import InputFile
from munerig.analysis.registry import METHODS, OPTIONS, find_method
from munerig.analysis.visit_report import visit_reports
from munerig.cli.inputs import (
    ColumnOption,
    EventsOption,
    GridOption,
    InvertFlag,
    PulseOption,
    RateOption,
    SheetOption,
    SwapFlag,
    UnitOption,
)
from munerig.cli.terminal import (
    JsonFlag,
    counted,
    expanded,
    new_app,
    print_analysis,
    print_json,
    print_table,
)
from munerig.errors import InputError, MunerigError
from munerig.files.choices import parse_columns
from munerig.files.formats.scans import expand_list

app = new_app()


def analyze(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(help="Recordings, sweeps, CMAP scans or .MEF lists.", metavar="PATH..."),
    ],
    method: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(sorted(METHODS))}. By default the input decides."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for reports. Without it nothing is written.")
    ] = None,
    as_json: JsonFlag = False,
    grid: GridOption = None,
    events: EventsOption = None,
    rate_hz: RateOption = None,
    unit: UnitOption = None,
    pulse_ms: PulseOption = None,
    invert: InvertFlag = False,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    swap_axes: SwapFlag = False,
    **given: object,
) -> None:
    """Analyse recordings or CMAP scans. Inputs are never changed, and no file is overwritten."""
    options = {name: value for name, value in given.items() if value is not None}
    if method:
        find_method(method)

    reading = grid, events, rate_hz, unit, pulse_ms, invert, parse_columns(column), sheet, swap_axes
    exit_code, sources, results = 0, [], []
    for path in (paths := expanded(paths)):
        try:
            listed = expand_list(path)
        except InputError as error:
            exit_code = _report(path, error, as_json and len(paths) > 1)
        else:
            sources += [InputFile(item, *reading) for item in listed]

    analyses = analyze_files(sources, method, out, options, context.obj["debug"]) if sources else ()
    for source, analysis in zip(sources, counted(analyses, len(sources), "Analysing"), strict=True):
        if isinstance(analysis, MunerigError):
            exit_code = max(exit_code, _report(source.path, analysis, as_json and len(sources) > 1))
        else:
            results.append(analysis)
            print_analysis(analysis.result, analysis.headline, as_json)

    if not as_json and results and out is None:
        print("Add --out DIR for a report with plots.", file=sys.stderr)
    for table, saved in summaries(results, out):
        if not as_json:
            print_table(table.header, table.rows)
        if saved:
            print(f"Summary: {saved}", file=sys.stderr)
    for saved in visit_reports(results, out) if out else ():
        print(f"Visit: {saved}", file=sys.stderr)
    raise typer.Exit(exit_code)


def _report(path: Path, error: MunerigError, as_json: bool) -> int:
    print(f"munerig: {error}", file=sys.stderr)
    if as_json:  # among several inputs, so that each still has its line
        print_json({"file": path, "error": str(error)})
    return error.exit_code


def _method_flags() -> list[inspect.Parameter]:
    """A flag for each option in the registry, whose help names the methods that take it."""
    flags = []
    for name, option in OPTIONS.items():
        takers = sorted(method.name for method in METHODS.values() if name in method.options)
        whose = "every method" if len(takers) == len(METHODS) else ", ".join(takers)
        flag = typer.Option(None, help=f"{option.help} For {whose}.")
        kind = inspect.Parameter.KEYWORD_ONLY
        flags.append(inspect.Parameter(name, kind, default=flag, annotation=option.type | None))
    return flags


*_fixed, _ = inspect.signature(analyze).parameters.values()
vars(analyze)["__signature__"] = inspect.Signature([*_fixed, *_method_flags()])
app.command()(analyze)
