"""``mol-hotpress sweep``."""

from functools import partial
from typing import Annotated

from typer import Option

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
    from mol_hotpress.case.editing import parse_settings, parse_values
    from mol_hotpress.studies.sweep import study

    from ..digest import finish_batch

    values = parse_settings(vary, "--vary board.moisture=8,10,12", parse_values)
    run = partial(
        study.sweep,
        case,
        values,
        store,
        fields=fields,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    finish_batch(run, store)


command = sweep
