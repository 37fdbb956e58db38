"""``mol-hotpress uncertainty``."""

from functools import partial
from typing import Annotated

from typer import Option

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
    from mol_hotpress.studies.limits import parse_limits
    from mol_hotpress.studies.uncertainty import study

    from ..digest import finish_batch

    run = partial(
        study.uncertainty,
        case,
        read_uncertain(vary),
        store,
        fit=fit,
        limits=parse_limits(limit or []),
        samples=samples,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    finish_batch(run, store)


command = uncertainty
