"""``mol-hotpress fit``."""

from typing import Annotated, Any

from typer import Argument, Option

from ...terminal.options import (
    JOINT,
    PRESSING,
    CaseArgument,
    Output,
    Overwrite,
    Scheduler,
    Settings,
    Workers,
    read_case,
    read_reference,
    repeated,
    store_for,
)
from ...terminal.printing import progress_bar, say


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
    cases, store = (
        [read_case(name, settings) for name, _ in fitted],
        store_for(source, output, "-fit"),
    )
    held = [pair.split(JOINT) for pair in hold_out or ()]
    from mol_hotpress.case.editing import parse_settings, parse_values
    from mol_hotpress.files.storage.files import beside
    from mol_hotpress.studies.case_files import SUFFIXES
    from mol_hotpress.studies.fit import study

    from ..digest import say_findings

    with progress_bar("runs") as progress:
        result = study.fit(
            cases,
            [_log(its_log) for _, its_log in fitted] if log or also else None,
            _keys(free),
            store,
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
            progress=progress,
        )
    say_findings(result, store)
    for kind, suffix in SUFFIXES.items():
        say(f"Fitted {kind}: {beside(store, suffix)}")


command = fit
