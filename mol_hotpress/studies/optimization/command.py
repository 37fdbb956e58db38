"""``mol-hotpress optimize``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from ...terminal.options import (
    CaseArgument,
    Output,
    Overwrite,
    Settings,
    Workers,
    read_case,
    repeated,
    store_for,
)
from ...terminal.printing import progress_bar, say

_OBJECTIVE = "A value of the summary, or a free key."


def optimize(
    source: CaseArgument,
    free: Annotated[list[str], repeated("KEY=LOW,HIGH", "A key to choose, with its bounds")],
    minimize: Annotated[str | None, Option(metavar="NAME", help=_OBJECTIVE)] = None,
    maximize: Annotated[str | None, Option(metavar="NAME", help=_OBJECTIVE)] = None,
    limit: Annotated[
        list[str] | None, repeated("NAME<=VALUE", 'A limit on the summary, as in "exit_cure>=0.9"')
    ] = None,
    profile: Annotated[
        Path | None, Option(metavar="SCAN.csv", help="A density profile to come closest to.")
    ] = None,
    output: Output = None,
    workers: Workers = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the best values of some keys, within limits. Exits with 1 if none keep them."""
    case, store = read_case(source, settings), store_for(source, output, "-optimize")
    from ...case.editing import parse_settings, parse_values
    from ...storage.files import beside
    from ..digest import say_findings
    from . import goals, study

    bounds: Any = parse_settings(free, "--free platen.temperature=150,230", parse_values)
    kept = f"If a run had finished, the best point so far is in {store}."
    with progress_bar("runs", kept) as progress:
        result = study.optimize(
            case, bounds, store,
            minimize=minimize, maximize=maximize, limits=goals.parse_limits(limit or []),
            profile=profile, workers=workers, overwrite=overwrite, progress=progress,
        )  # fmt: skip
    say_findings(result, store)
    say(f"{'Best' if result.feasible else 'Nearest'} case: {beside(store, '.toml')}")
    if not result.feasible:
        raise Exit(1)


command = optimize
