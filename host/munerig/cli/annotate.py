"""munerig annotate"""

from pathlib import Path
from typing import Annotated

import typer

from munerig.cli import examination as told
from munerig.cli.terminal import JsonFlag, expanded, new_app, print_figures, print_json
from munerig.files import annotating

app = new_app()


@app.command()
def annotate(
    context: typer.Context,
    paths: Annotated[list[Path], typer.Argument(help="Recordings or scans.", metavar="PATH...")],
    subject: Annotated[str, typer.Option(help="For a file whose name does not say.")] = "",
    date: Annotated[str, typer.Option(help="Of the exam, as 2024-03-18.")] = "",
    session: told.Session = "",
    muscle: told.Muscle = "",
    side: told.Side = "",
    nerve: told.Nerve = "",
    temperature_c: told.Temperature = None,
    operator_name: told.OperatorName = "",
    age_years: told.Age = None,
    group: told.Group = "",
    note: told.Note = "",
    reference: told.Reference = "",
    mains_hz: told.Mains = None,
    grid_position: told.GridPosition = "",
    as_json: JsonFlag = False,
) -> None:
    """Say who and what was examined in existing files. Only their sidecars change.

    What you do not give stays as it is.
    """
    given, paths = told.examination(context), expanded(paths)
    for path in paths:  # so that a mistake in one changes none
        annotating.check(path, given)
    for path in paths:
        known = annotating.annotate(path, given)
        if as_json:
            print_json({"file": path, "examination": known.to_dict(), "warnings": known.warnings})
        else:
            figures = [(name, str(value)) for name, value in known.to_dict().items()]
            print_figures(str(path), figures, known.warnings)
