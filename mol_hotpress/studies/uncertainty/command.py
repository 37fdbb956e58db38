"""``mol-hotpress uncertainty``."""

from pathlib import Path
from typing import Annotated, Any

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


def uncertainty(
    source: CaseArgument,
    vary: Annotated[
        list[str] | None, repeated("KEY=LOW,HIGH", "The range of an uncertain key")
    ] = None,
    fit: Annotated[
        Path | None, Option(metavar="FIT.zarr", help="Draw this fit's keys from its covariance.")
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="Runs; best a power of two.")] = 256,
    seed: Annotated[int, Option(metavar="N", help="Of the quasi-random sequence.")] = 0,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Find how far uncertain keys spread the results, and which key matters most."""
    case, store = read_case(source, settings), store_for(source, output, "-uncertainty")
    from ...case.editing import parse_settings, parse_values
    from ..digest import say_findings
    from . import study

    ranges: Any = parse_settings(vary, "--vary model.permeability_factor=0.5,20", parse_values)
    with progress_bar("runs", "Repeat the command, without --overwrite, to continue.") as progress:
        result = study.uncertainty(
            case, ranges, store,
            fit=fit, samples=samples, seed=seed, workers=workers, scheduler=scheduler,
            overwrite=overwrite, progress=progress,
        )  # fmt: skip
    say_findings(result, store)
    if (result["status"].values == "failed").all():
        raise Exit(1)


command = uncertainty
