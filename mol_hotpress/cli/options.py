"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from ..case import Case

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


def read_case(source: str, settings: list[str] | None) -> "Case":
    """Return the case, with each ``--set`` applied."""
    from ..case import load_case
    from ..case.editing import parse_settings

    return load_case(source, parse_settings(settings, "--set board.moisture=9"))


def store_for(source: str, output: Path | None, suffix: str = "") -> Path:
    """Return the given output, or one in the working folder named after the case."""
    return output or Path(f"{Path(source).stem}{suffix}.zarr")
