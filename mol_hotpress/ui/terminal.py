"""Read values as they are typed, and print. Users' text is never markup or control codes."""

import re
import shlex
import sys
import textwrap
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

from mol_hotpress.errors import InputError
from mol_hotpress.files.decoding import printable

_WIDTH = 100
_WIDEST_HEADER = 140
_TITLE_WIDTH = 9


def quoted(word: str) -> str:
    """Return a word as it is typed in this system's shells: on Windows, cmd.exe and PowerShell."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'


def say_as_file(text: str) -> None:
    """Print text that is meant to be saved, in UTF-8 whatever the console's code page is."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    print(text, end="")


def say(text: str = "", flush: bool = False) -> None:
    """Print a result."""
    print(printable(text), flush=flush)


def complain(text: str) -> None:
    """Print a warning or an error."""
    print(printable(text), file=sys.stderr)


def say_paragraph(text: str) -> None:
    """Print a result, wrapped."""
    say(textwrap.fill(text, _WIDTH, break_on_hyphens=False))


def say_rows(rows: Sequence[Sequence[str]], numbers: bool = False) -> None:
    """Print rows in columns; all but the first are set to the right if they are `numbers`."""
    if is_wide := numbers and sum(len(title) + 2 for title in rows[0]) > _WIDEST_HEADER:
        rows = [*_folded(rows[0]), *rows[1:]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for number, places in enumerate(_blocks(widths) if is_wide else [list(range(len(widths)))]):
        if number:
            say()
        for row in rows:
            cells = ((row[i].rjust if numbers and i else row[i].ljust)(widths[i]) for i in places)
            say("  " + "  ".join(cells).rstrip())


def _blocks(widths: Sequence[int]) -> list[list[int]]:
    """Return the columns in groups that each fit on a line, and begin with the first."""
    blocks = [[0]]
    for place in range(1, len(widths)):
        if len(blocks[-1]) > 1 and sum(widths[i] + 2 for i in (*blocks[-1], place)) > _WIDTH:
            blocks.append([0])
        blocks[-1].append(place)
    return blocks


def _folded(header: Sequence[str]) -> list[tuple[str, ...]]:
    """Return a header on several lines, with each title ending on the last."""
    titles = (textwrap.wrap(each, _TITLE_WIDTH, break_long_words=False)[::-1] for each in header)
    return list(zip_longest(*titles, fillvalue=""))[::-1]


def show_warning() -> Callable[..., None]:
    """Return a replacement for `warnings.showwarning` that prints each text once, plainly."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            complain(f"Warning: {message}")

    return show


@contextmanager
def progress_bar(
    unit: str, if_interrupted: str = ""
) -> Iterator[Callable[[float, float], None] | None]:
    """Yield a callback that moves a bar, or None away from a terminal."""
    try:
        if sys.stderr.isatty():
            with _bar(unit) as update:
                yield update
        else:
            yield None
    except KeyboardInterrupt as error:
        advice = " ".join(getattr(error, "__notes__", [if_interrupted]))
        complain(f"Interrupted. {advice}".strip())
        raise


@contextmanager
def _bar(unit: str) -> Iterator[Callable[[float, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def update(done: float, total: float) -> None:
            text = f"{done:.0f} of {total:g} {unit}" if total else f"{done:.0f} {unit}"
            bar.update(task, completed=done, total=total or None, description=text)

        yield update


#: Single quotes inside double ones reach a program unchanged from bash, cmd.exe and PowerShell.
_QUOTING = (
    "Put the whole in double quotes, and each text in single ones, which also keep backslashes: "
    r"""--set "platen.temperature={file='C:\logs\run7.csv', start=5}"."""
)
#: A text in either kind of quotes. An apostrophe within a word opens none.
_QUOTED = r"""(?:"[^"]*"|\B'[^']*')"""


def parse_value(text: str) -> Any:
    """Read a command-line value as TOML where it is that, and as a string otherwise."""
    text = text.strip()
    if text.lower() in ("none", "true", "false"):
        return {"true": True, "false": False}.get(text.lower())
    try:
        return tomllib.loads(f"value = {re.sub(_QUOTED, _path_as_typed, text)}")["value"]
    except (ValueError, RecursionError):
        if re.match(r"\{.*=|\[\s*[\[{]", text):
            raise InputError(f"{text} cannot be read as keys or a list. {_QUOTING}") from None
        return text


def _path_as_typed(quoted: re.Match[str]) -> str:
    """Escape the backslashes in a file's name, unless the user has done so."""
    is_file = re.fullmatch(r'".*\.[A-Za-z]\w{0,4}"', quoted[0])
    has_bare_one = "\\" in re.sub(r"\\(\\|u[\da-fA-F]{4}|U[\da-fA-F]{8})", "", quoted[0])
    return quoted[0].replace("\\", "\\\\") if is_file and has_bare_one else quoted[0]


def parse_values(text: str) -> list[Any]:
    """Read comma-separated values, leaving alone the commas inside brackets and quotes."""
    pieces = [""]
    depth = 0
    for token in re.findall(f"{_QUOTED}|.", text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token, 0)
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [parse_value(piece) for piece in pieces if piece.strip()]


def parse_settings(
    settings: Iterable[str] | None, example: str, parse: Callable[[str], Any] = parse_value
) -> dict[str, Any]:
    """Read each ``key=text`` of a repeated option."""
    pairs = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (equals and key and text):
            raise InputError(f"{setting!r} is not key=value. Write, for example, {example}.")
        if re.fullmatch("'[^']*'", setting):
            raise InputError(f"{setting} still has its quotes, as cmd.exe leaves them. {_QUOTING}")
        if key in pairs and parse is parse_values:
            raise InputError(f"{key} is given twice. Put all its values in one list.")
        is_title = key == "title" and parse is parse_value and text[0] != '"'
        pairs[key] = text if is_title else parse(text)
    return pairs
