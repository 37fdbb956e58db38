"""Commands that run a case many times."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from .options import CaseArgument, Output, Overwrite, Settings, read_case, store_for
from .terminal import progress_bar, say, say_paragraph, say_rows

if TYPE_CHECKING:
    import xarray as xr


def _list(example: str, what: str) -> Any:
    return Option(metavar="LIST", help=f"{what}, as in {example}.")


def _pairs(metavar: str, what: str) -> Any:
    return Option(metavar=metavar, help=f"{what}. Repeatable.")


def compare(
    source: CaseArgument,
    output: Output = None,
    rtol: Annotated[str | None, _list("1e-3,1e-5", "Tolerances of the adaptive methods")] = None,
    step: Annotated[str | None, _list("4,2,1", "Steps of the fixed-step methods")] = None,
    method: Annotated[str | None, _list("cvode,backward-euler", "Methods; all by default")] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare adaptive with fixed stepping, at equal measured error."""
    case, store = read_case(source, settings), store_for(source, output, "-compare")
    from ..case.editing import parse_values
    from ..report.gallery import save_beside
    from ..studies import comparison

    given = {"rtol": rtol, "step": step, "method": method}
    ladders: Any = {name: parse_values(text) for name, text in given.items() if text is not None}
    with progress_bar("runs") as progress:
        study = comparison.compare(case, store, **ladders, overwrite=overwrite, progress=progress)
    _say_findings(study, store)
    say(f"Figures: {save_beside(study, store)}")


def converge(
    source: CaseArgument,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Refine the mesh, and estimate the error in the core values."""
    case, store = read_case(source, settings), store_for(source, output, "-converge")
    from ..studies import convergence

    with progress_bar("runs") as progress:
        study = convergence.converge(case, store, overwrite=overwrite, progress=progress)
    _say_findings(study, store)


def sweep(
    source: CaseArgument,
    vary: Annotated[list[str], _pairs("KEY=LIST", "Values, as in board.moisture=8,10,12")],
    output: Output = None,
    fields: Annotated[bool, Option("--fields", help="Keep whole fields too.")] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Run every combination of some keys' values."""
    case, store = read_case(source, settings), store_for(source, output, "-sweep")
    from ..case.editing import parse_settings, parse_values
    from ..studies import sweeping

    values = parse_settings(vary, "--vary board.moisture=8,10,12", parse_values)
    with progress_bar("runs", "Repeat the command, without --overwrite, to continue.") as progress:
        study = sweeping.sweep(
            case, values, store,
            fields=fields, workers=workers, scheduler=scheduler,
            overwrite=overwrite, progress=progress,
        )  # fmt: skip
    _say_findings(study, store)
    if (study["status"].values == "failed").all():
        raise Exit(1)


def fit(
    source: CaseArgument,
    log: Annotated[Path, Argument(metavar="LOG.csv", help="Measurements: CSV, TSV or xlsx.")],
    free: Annotated[list[str], _pairs("KEY", "A key to fit, as in model.permeability_factor")],
    output: Output = None,
    pressure: Annotated[
        str | None, Option(metavar="gauge|absolute", help="What the log's pressures are.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _pairs(
            "HEADER=SENSOR",
            "What a column holds, as in t=time or TC2=temperature@z=3mm",
        ),
    ] = None,
    bounds: Annotated[list[str] | None, _pairs("KEY=LOW,HIGH", "Limits of a free key")] = None,
    log_option: Annotated[
        list[str] | None, _pairs("KEY=VALUE", "Settle an ambiguous log, as in pressure_unit=bar")
    ] = None,
    temperature_noise: Annotated[
        str, Option(metavar="K", help="The thermocouples' error.")
    ] = "0.5",
    pressure_noise: Annotated[
        str, Option(metavar="PA", help="The pressure probes' error.")
    ] = "1000",
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit case keys to a log of temperatures and gas pressures."""
    case, store = read_case(source, settings), store_for(source, output, "-fit")
    from ..case.editing import parse_settings, parse_values
    from ..results.claims import beside
    from ..studies import fitting

    with progress_bar("runs") as progress:
        study = fitting.fit(
            case,
            log,
            [key.strip() for keys in free for key in keys.split(",")],
            store,
            columns=parse_settings(column, "--column TC1=core_temperature", str),
            pressure=pressure,
            bounds=parse_settings(bounds, "--bounds board.moisture=5,15", parse_values),
            temperature_noise=temperature_noise,
            pressure_noise=pressure_noise,
            log_options=parse_settings(log_option, "--log-option pressure_unit=bar"),
            overwrite=overwrite,
            progress=progress,
        )
    _say_findings(study, store)
    say(f"Fitted case: {beside(store, '.toml')}")


def _say_findings(study: "xr.Dataset", store: Path) -> None:
    from ..studies.digests import digest

    tables, verdict = digest(study)
    for table in tables:
        say(table.title)
        say_rows([table.header, *table.rows], numbers=True)
        say()
    for sentence in verdict:
        say_paragraph(sentence)
    say(f"Result: {store}")
