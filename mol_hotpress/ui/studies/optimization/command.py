"""``mol-hotpress optimize``."""

from typing import Annotated, Any

from typer import Exit, Option

from ...terminal.options import (
    CaseArgument,
    Fit,
    Limits,
    Output,
    Overwrite,
    Scheduler,
    Seed,
    Settings,
    Uncertain,
    Workers,
    read_case,
    read_reference,
    read_uncertain,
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
    limit: Limits = None,
    profile: Annotated[
        str | None, Option(metavar="SCAN.csv", help="A density profile to come closest to.")
    ] = None,
    vary: Uncertain = None,
    fit: Fit = None,
    confidence: Annotated[
        float | None,
        Option(metavar="SHARE", help="With --vary or --fit: the limits' chance, 0.95 by default."),
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="Runs in each sample; 256 at a confidence of 0.95.")
    ] = None,
    seed: Seed = 0,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the best values of some keys, within limits. Exits with 1 if none keep them."""
    case, store = read_case(source, settings), store_for(source, output, "-optimize")
    from mol_hotpress.case.editing import parse_settings, parse_values
    from mol_hotpress.files.storage.files import beside
    from mol_hotpress.studies.limits import parse_limits
    from mol_hotpress.studies.optimization import study

    from ..digest import say_findings

    bounds: Any = parse_settings(free, "--free platen.temperature=150,230", parse_values)
    kept = f"If a run had finished, the best point so far is in {store}."
    with progress_bar("runs", kept) as progress:
        result = study.optimize(
            case,
            bounds,
            store,
            minimize=minimize,
            maximize=maximize,
            limits=parse_limits(limit or []),
            profile=profile and read_reference(profile),
            vary=read_uncertain(vary),
            fit=fit,
            confidence=confidence,
            samples=samples,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    say_findings(result, store)
    say(f"{'Best' if result.feasible else 'Nearest'} case: {beside(store, '.toml')}")
    if not result.feasible:
        raise Exit(1)


command = optimize
