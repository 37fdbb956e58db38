"""Arguments that several commands take."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option
from typer.core import TyperCommand

import mol_hotpress as hp
from mol_hotpress.errors import InputError
from mol_hotpress.ui.terminal import parse_settings, parse_value, parse_values

CaseArgument = Annotated[
    str, Argument(metavar="CASE", help="A case file, or the name of a bundled example.")
]
StoreArgument = Annotated[Path, Argument(metavar="OUT.zarr", help="A stored result.")]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="OUT.zarr",
        help="Where to store it; named after the case by default.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, as in board.moisture=9. Repeatable."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]
Workers = Annotated[int | None, Option(metavar="N", help="Processes; one a core by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


#: The metavar of a repeated option that takes two values, and what joins them into one.
PRESSING = "CASE LOG"
JOINT = "\0"


class Command(TyperCommand):
    """A command whose `PRESSING` options take two values, for which Typer has no annotation."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Join each such pair, and parse as usual."""
        flags = {flag for each in self.params if each.metavar == PRESSING for flag in each.opts}
        words: list[str] = []
        while args:
            word, *args = args
            if word.partition("=")[0] in flags:
                word, *first = word.split("=", 1)
                pair = (first + args)[:2]
                args = (first + args)[2:]
                if len(pair) < 2 or any(each.startswith("--") for each in pair):
                    raise BadParameter(f"{word} takes a case and its log.", ctx)
                word = f"{word}={JOINT.join(pair)}"
            words.append(word)
        return super().parse_args(ctx, words)


def listed(example: str, what: str) -> Any:
    """Return an option that takes a list with commas."""
    return Option(metavar="LIST", help=f"{what}, as in {example}.")


def repeated(metavar: str, what: str) -> Any:
    """Return an option that can be given many times."""
    return Option(metavar=metavar, help=f"{what}. Repeatable.")


Limits = Annotated[
    list[str] | None, repeated("NAME<=VALUE", 'A limit on the summary, as in "exit_cure>=0.9"')
]
Uncertain = Annotated[
    list[str] | None, repeated("KEY=SPREAD", "An uncertain key: LOW,HIGH or MEAN+-DEVIATION")
]
Fit = Annotated[
    Path | None, Option(metavar="FIT.zarr", help="Draw this fit's keys from its covariance.")
]
Seed = Annotated[int, Option(metavar="N", help="Of the quasi-random sequence.")]


def read_uncertain(given: list[str] | None) -> dict[str, Any]:
    """Return the range, or the mean and the deviation, of each uncertain key."""
    spreads = parse_settings(given, "--vary resin.cure_time=60+-5", parse_values)
    return {key: own[0] if len(own) == 1 else own for key, own in spreads.items()}


def read_case(source: str, settings: list[str] | None) -> "hp.Case":
    """Return the case, with each ``--set`` applied."""
    return hp.load_case(source, parse_settings(settings, "--set board.moisture=9"))


def read_reference(text: str) -> Any:
    """Return a file's name as it is, or the keys of a reference such as ``{file = "a.csv"}``."""
    if not text.lstrip().startswith("{") or os.path.exists(text):
        return text
    if not isinstance(keys := parse_value(text), dict):
        raise InputError(
            f"""{text} is not a file with its keys. Write "{{file='a.csv', start=5}}"."""
        )
    return keys


def store_for(source: str, output: Path | None, suffix: str = "") -> Path:
    """Return the given output, or one in the working folder named after the case."""
    return output or Path(f"{Path(source).stem}{suffix}.zarr")


def parse_limits(texts: Sequence[str]) -> dict[str, list[str | None]]:
    """Read each ``NAME<=VALUE`` or ``NAME>=VALUE`` of the command line."""
    limits: dict[str, list[str | None]] = {}
    for text in texts:
        if not (match := re.fullmatch(r"\s*([\w.]+)\s*([<>≤≥])=?\s*(.+)", text)):
            raise InputError(f'{text!r} is not a limit. Write, in quotes, "exit_cure>=0.9".')
        pair = limits.setdefault(match[1], [None, None])
        side = match[2] in "<≤"
        if pair[side] is not None:
            raise InputError(f"{match[1]} is limited twice on one side. Give each limit once.")
        pair[side] = match[3]
    return limits
