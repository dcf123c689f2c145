"""munerig window"""

from pathlib import Path
from typing import Annotated

import typer

from munerig.cli.console import load_windows
from munerig.cli.terminal import expanded, new_app

app = new_app()


@app.command()
def window(
    context: typer.Context,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(help="Files or folders to start with.", metavar="[PATH]..."),
    ] = None,
) -> None:
    """Open the window that analyses scans and recordings. It needs no rig."""
    load_windows().run_results(expanded(paths or []), context.obj["debug"])
