"""munerig compare"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from munerig.analysis.compare.exams import METHODS, Settings
from munerig.analysis.compare.results import present
from munerig.analysis.compare.study import Options, compare, is_exam
from munerig.cli.inputs import ColumnOption, GridOption, SheetOption
from munerig.cli.terminal import (
    JsonFlag,
    counted,
    expanded,
    new_app,
    print_analysis,
    print_json,
    print_table,
)
from munerig.errors import InputError
from munerig.files.choices import Choices, parse_columns
from munerig.followup.change import RETEST_DAYS
from munerig.report.followup_tables import overview

app = new_app()


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


@app.command("compare")
def command(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(help="Tables of visits, folders of exams, or exams.", metavar="PATH..."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="Folder for the report, the table and results to reuse."),
    ] = None,
    as_json: JsonFlag = False,
    together: Annotated[
        bool, typer.Option("--together", help="Take all inputs for one study.")
    ] = False,
    measure: Annotated[
        str | None, typer.Option(help="The main measure. By default the MUNE.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="For dates such as 01/02/2024.", case_sensitive=False)
    ] = None,
    retest_days: Annotated[
        float, typer.Option(help="Visits this soon after the first are retests.", min=0)
    ] = RETEST_DAYS,
    retests: Annotated[
        bool, typer.Option("--retests", help="Visits that have no time are retests.")
    ] = False,
    anonymise: Annotated[
        bool,
        typer.Option(
            "--anonymise", "--anonymize", help="Replace subjects and exams' names by codes."
        ),
    ] = False,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    method: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(METHODS)}. By default each exam decides."),
    ] = None,
    grid: GridOption = None,
    min_unit_uv: Annotated[
        float | None, typer.Option(help="Leave smaller units out of each exam.", min=0)
    ] = None,
) -> None:
    """Follow people over visits: reproducibility, change, groups and tracked units.

    Each table or folder is a study. Exams that are named one by one are one study together.
    Without --out nothing is written.
    """
    options = Options(
        Settings(method, grid, min_unit_uv),
        measure,
        date_order.value if date_order else None,
        retest_days,
        out,
        context.obj["debug"],
        Choices(columns=parse_columns(column), sheet=sheet),
        retests,
        anonymise,
    )
    paths = expanded(paths)
    exams = [path for path in paths if is_exam(path)]
    studies = [exams if is_exam(p) else [p] for p in paths if p not in exams[1:] or p is exams[0]]
    studies, exit_code = [paths] if together else studies, 0
    for inputs in studies:
        try:
            study = compare(inputs, options, lambda done, total: counted(done, total, "Analysing"))
            analysis = present(study, out)
        except InputError as error:
            if options.debug or len(studies) == 1:
                raise
            print(f"munerig: {error}", file=sys.stderr)
            if as_json:  # so that each input still has its line
                print_json({"file": inputs[0], "error": str(error)})
            exit_code = error.exit_code
            continue
        print_analysis(analysis.result, analysis.headline, as_json)
        if as_json:
            for failed in analysis.result["failed"]:
                print(f"munerig: left out: {failed['error']}", file=sys.stderr)
        else:
            table = overview(study.findings)
            print_table(table.header, table.rows)
    if not as_json and out is None and not exit_code:
        print("Add --out DIR for a report, a table and results to reuse.", file=sys.stderr)
    raise typer.Exit(exit_code)
