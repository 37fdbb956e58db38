"""``mol-hotpress sweep``."""

from typing import Annotated

from typer import Exit, Option

from ...terminal.options import (
    CaseArgument,
    Output,
    Overwrite,
    Scheduler,
    Settings,
    Workers,
    read_case,
    repeated,
    store_for,
)
from ...terminal.printing import progress_bar


def sweep(
    source: CaseArgument,
    vary: Annotated[list[str], repeated("KEY=LIST", "Values, as in board.moisture=8,10,12")],
    output: Output = None,
    fields: Annotated[bool, Option("--fields", help="Keep whole fields too.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Run every combination of some keys' values."""
    case, store = read_case(source, settings), store_for(source, output, "-sweep")
    from ...case.editing import parse_settings, parse_values
    from ..digest import say_findings
    from . import study

    values = parse_settings(vary, "--vary board.moisture=8,10,12", parse_values)
    with progress_bar("runs", "Repeat the command, without --overwrite, to continue.") as progress:
        result = study.sweep(
            case, values, store,
            fields=fields, workers=workers, scheduler=scheduler,
            overwrite=overwrite, progress=progress,
        )  # fmt: skip
    say_findings(result, store)
    if (result["status"].values == "failed").all():
        raise Exit(1)


command = sweep
