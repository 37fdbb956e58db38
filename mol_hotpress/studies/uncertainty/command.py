"""``mol-hotpress uncertainty``."""

from typing import Annotated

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
    read_uncertain,
    store_for,
)
from ...terminal.printing import progress_bar


def uncertainty(
    source: CaseArgument,
    vary: Uncertain = None,
    fit: Fit = None,
    limit: Limits = None,
    samples: Annotated[int, Option(metavar="N", help="Runs; best a power of two.")] = 256,
    seed: Seed = 0,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Find how far uncertain keys spread the results, and which key matters most."""
    case, store = read_case(source, settings), store_for(source, output, "-uncertainty")
    from ..digest import say_findings
    from ..limits import parse_limits
    from . import study

    with progress_bar("runs", "Repeat the command, without --overwrite, to continue.") as progress:
        result = study.uncertainty(
            case, read_uncertain(vary), store, limits=parse_limits(limit or []),
            fit=fit, samples=samples, seed=seed, workers=workers, scheduler=scheduler,
            overwrite=overwrite, progress=progress,
        )  # fmt: skip
    say_findings(result, store)
    if (result["status"].values == "failed").all():
        raise Exit(1)


command = uncertainty
