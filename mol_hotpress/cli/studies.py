"""Commands that run a study."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import mol_hotpress as hp
from mol_hotpress.ui.terminal import parse_settings, parse_values, progress_bar, say

from .options import (
    JOINT,
    PRESSING,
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
    listed,
    parse_limits,
    read_case,
    read_reference,
    read_uncertain,
    repeated,
    store_for,
)


def _run(study: Callable[..., Any], store: Path, if_interrupted: str = "") -> Any:
    """Run a study under a progress bar, print its findings, and return it."""
    from mol_hotpress.ui.studies import say_findings

    with progress_bar("runs", if_interrupted) as progress:
        result = study(store=store, progress=progress)
    say_findings(result, store)
    return result


def _run_batch(study: Callable[..., Any], store: Path) -> None:
    result = _run(study, store, "Repeat the command, without --overwrite, to continue.")
    if (result["status"].values == "failed").all():
        raise Exit(1)


def compare(
    source: CaseArgument,
    output: Output = None,
    rtol: Annotated[str | None, listed("1e-3,1e-5", "Tolerances of the adaptive methods")] = None,
    step: Annotated[str | None, listed("4,2,1", "Steps of the fixed-step methods")] = None,
    method: Annotated[str | None, listed("cvode,backward-euler", "Methods; all by default")] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare adaptive with fixed stepping, at equal measured error."""
    case = read_case(source, settings)
    store = store_for(source, output, "-compare")
    from mol_hotpress.ui.plots.images import save_beside
    from mol_hotpress.ui.studies import comparison

    given = {"rtol": rtol, "step": step, "method": method}
    ladders: Any = {name: parse_values(text) for name, text in given.items() if text is not None}
    study = partial(hp.compare, case, **ladders, overwrite=overwrite)
    result = _run(study, store)
    say(f"Figures: {save_beside(list(comparison.charts(result))[:2], store)}")


def converge(
    source: CaseArgument,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Refine the mesh, and estimate the error in the core values."""
    case = read_case(source, settings)
    store = store_for(source, output, "-converge")

    _run(partial(hp.converge, case, overwrite=overwrite), store)


def _pressing(what: str) -> Any:
    return Option(metavar=PRESSING, help=what)


def _keys(given: list[str] | None) -> list[str]:
    return [key.strip() for keys in given or () for key in keys.split(",")]


def _sensors(given: list[str] | None) -> list[str]:
    """Split lists of names, but not a sensor's place, which has commas of its own."""
    return [name for each in given or () for name in ([each] if "@" in each else _keys([each]))]


def _log(given: str | None) -> Any:
    return None if given is None or given.lower() == "none" else read_reference(given)


def fit(
    source: CaseArgument,
    log: Annotated[
        str | None,
        Argument(
            metavar="[LOG.csv]",
            help='Measurements: CSV, TSV or xlsx; or one with its keys: {file="a.csv", start=5}.',
        ),
    ] = None,
    tests: Annotated[
        str | None,
        Option(metavar="TABLE.csv", help="A laboratory's results, with a row for each pressing."),
    ] = None,
    free: Annotated[
        list[str] | None, repeated("KEY", "A key to fit, as in model.permeability_factor")
    ] = None,
    each: Annotated[
        list[str] | None, repeated("KEY", "A key to fit for each pressing apart")
    ] = None,
    offset: Annotated[
        list[str] | None, repeated("NAME", "Fit how far time, or this sensor, reads high")
    ] = None,
    robust: Annotated[bool, Option("--robust", help="Discount spikes.")] = False,
    output: Output = None,
    also: Annotated[list[str] | None, _pressing("Another pressing to fit. Repeatable.")] = None,
    hold_out: Annotated[
        list[str] | None, _pressing("A pressing to predict, and not to fit. Repeatable.")
    ] = None,
    profile: Annotated[
        list[str] | None,
        repeated("SCAN.csv", "A density scan, for each pressing in turn; none skips one"),
    ] = None,
    pressure: Annotated[
        str | None, Option(metavar="gauge|absolute", help="What the log's pressures are.")
    ] = None,
    column: Annotated[
        list[str] | None,
        repeated("HEADER=SENSOR", "What a column holds, as in t=time or TC2=temperature@z=3mm"),
    ] = None,
    bounds: Annotated[list[str] | None, repeated("KEY=LOW,HIGH", "Limits of a free key")] = None,
    log_option: Annotated[
        list[str] | None, repeated("KEY=VALUE", "Settle an ambiguous log, as in pressure_unit=bar")
    ] = None,
    temperature_noise: Annotated[
        str, Option(metavar="K", help="The thermocouples' error.")
    ] = "0.5",
    pressure_noise: Annotated[
        str, Option(metavar="PA", help="The pressure probes' error.")
    ] = "1000",
    noise: Annotated[
        list[str] | None, repeated("KIND=ERROR", "Other sensors' errors, as in gap=0.05mm")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit case keys to the logs of one or more pressings, or to tests of their boards."""
    fitted: list[Any] = [(source, log), *(pair.split(JOINT) for pair in also or ())]
    cases = [read_case(name, settings) for name, _ in fitted]
    store = store_for(source, output, "-fit")
    held = [pair.split(JOINT) for pair in hold_out or ()]
    from mol_hotpress.files.storage.files import beside
    from mol_hotpress.studies.case_files import SUFFIXES

    study = partial(
        hp.fit,
        cases,
        [_log(its_log) for _, its_log in fitted] if log or also else None,
        _keys(free),
        tests=read_reference(tests) if tests else None,
        each=_keys(each),
        offsets=_sensors(offset),
        robust=robust,
        hold_out=[(read_case(name, settings), _log(its_log)) for name, its_log in held],
        profile=list(map(_log, profile or ())),
        columns=parse_settings(column, "--column TC1=core_temperature", str),
        pressure=pressure,
        bounds=parse_settings(bounds, "--bounds board.moisture=5,15", parse_values),
        temperature_noise=temperature_noise,
        pressure_noise=pressure_noise,
        noise=parse_settings(noise, "--noise gap=0.05mm"),
        log_options=parse_settings(log_option, "--log-option pressure_unit=bar"),
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    _run(study, store)
    for kind, suffix in SUFFIXES.items():
        say(f"Fitted {kind}: {beside(store, suffix)}")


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
    case = read_case(source, settings)
    store = store_for(source, output, "-optimize")
    from mol_hotpress.files.storage.files import beside

    bounds: Any = parse_settings(free, "--free platen.temperature=150,230", parse_values)
    kept = f"If a run had finished, the best point so far is in {store}."
    study = partial(
        hp.optimize,
        case,
        bounds,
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
    )
    result = _run(study, store, kept)
    say(f"{'Best' if result.feasible else 'Nearest'} case: {beside(store, '.toml')}")
    if not result.feasible:
        raise Exit(1)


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
    case = read_case(source, settings)
    store = store_for(source, output, "-sweep")
    values = parse_settings(vary, "--vary board.moisture=8,10,12", parse_values)
    study = partial(
        hp.sweep,
        case,
        values,
        fields=fields,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    _run_batch(study, store)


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
    case = read_case(source, settings)
    store = store_for(source, output, "-uncertainty")
    study = partial(
        hp.uncertainty,
        case,
        read_uncertain(vary),
        fit=fit,
        limits=parse_limits(limit or []),
        samples=samples,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    _run_batch(study, store)


COMMANDS = compare, converge, fit, optimize, sweep, uncertainty
