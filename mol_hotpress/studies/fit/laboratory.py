"""What a laboratory measured on each pressing's board: values of the summary."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.fields import all_keys, quantity_of
from mol_hotpress.errors import InputError, blaming, suggest, warn
from mol_hotpress.files.logs import Column, Log, layout_of, option_keys
from mol_hotpress.files.logs.cells import is_blank
from mol_hotpress.files.logs.labels import BRACKETED, matches, plain
from mol_hotpress.files.logs.log import in_ranges
from mol_hotpress.files.logs.records import read_records
from mol_hotpress.files.logs.tables import ABSENT, LogTable, Row, cell_at, is_value
from mol_hotpress.files.storage.files import local_path
from mol_hotpress.quantities.units import DENSITY, GAP, Quantity, as_written
from mol_hotpress.results.variables import catalogue_of

HOLD_OUT = "hold_out"
#: Ranges by which a value in the wrong unit is noticed.
_RANGES = {
    "bending_modulus": Quantity("Pa", 1e6, 1e11, ("MPa",)),
    "bending_strength": Quantity("Pa", 1e4, 1e9, ("MPa",)),
    "internal_bond": Quantity("Pa", 1e3, 1e8, ("MPa",)),
    "final_thickness": replace(GAP, high=0.5),
    "trim_needed": Quantity("m", 0, 1.9, ("mm",)),
    "core_density": DENSITY,
    "peak_density": DENSITY,
}
_ALIASES = {"internal_bond": "IB", "bending_modulus": "MOE", "bending_strength": "MOR"}
_YES = r"yes|y|true|x|1([.,]0*)?"
_NO = r"no|n|false|-|0([.,]0*)?|"
#: Headers of numbers that only label a row.
_LABELS = re.compile(
    r"(id|no|nr|n|number|board|panel|pressing|sample|batch|row|date|time|)(id|no|nr)?"
)


class BoardTests(NamedTuple):
    """One board: what was measured, the keys that its pressing changes, and if it is held out."""

    measured: dict[str, float]
    changes: dict[str, Any]
    is_held_out: bool


def quantities(case: Case) -> dict[str, Quantity]:
    """Return the unit and the range of each value that a test can give."""
    outputs = catalogue_of(case).summary.items()
    found = {name: Quantity(as_written(each.units), -math.inf, math.inf) for name, each in outputs}
    return found | _RANGES


def read_tests(
    tests: Any, case: Case, columns: Mapping[Any, str], count: int | None = None
) -> tuple[list[BoardTests], str]:
    """Return a record for each board, and any file in words.

    `tests` is a list of mappings, a pandas table, a file, or a mapping with a ``file``. `count`
    is that of the pressings, if those are given and the boards belong to them in turn.
    """
    description = ""
    if isinstance(tests, str | os.PathLike) or (isinstance(tests, Mapping) and "file" in tests):
        tests, description = _rows_in_file(tests, case, columns, count)
    elif hasattr(tests, "to_dict"):
        tests = tests.to_dict("records")
    tests = [] if tests is None else [tests] if isinstance(tests, Mapping) else tests
    if not isinstance(tests, Sequence) or not all(isinstance(row or {}, Mapping) for row in tests):
        raise InputError(
            f"tests = {tests!r:.60} is not allowed. Give a file, or a dictionary for each board, "
            'as in [{"internal_bond": "0.62 MPa"}].'
        )
    known = quantities(case)
    return [_record(row or {}, known, n) for n, row in enumerate(tests, 1)], description


def _record(row: Mapping[Any, Any], known: Mapping[str, Quantity], number: int) -> BoardTests:
    given = {
        str(name): value for name, value in row.items() if value is not None and value == value
    }
    is_held_out = _flag(given.pop(HOLD_OUT, ""), f"test {number}")
    measured = {}
    for name in (name for name in given if name in known or "." not in name):
        if name not in known:
            raise InputError(
                f"{name!r} of test {number} is neither a value of the summary nor a dotted key. "
                + suggest(name, [*known, HOLD_OUT])
            )
        with blaming(f"{name} = {given[name]!r} of test {number}"):
            measured[name] = known[name].read(given[name])
    return BoardTests(measured, {k: v for k, v in given.items() if k not in measured}, is_held_out)


def _flag(cell: Any, where: str) -> bool:
    word = str(cell).strip().casefold()
    if not re.fullmatch(f"{_YES}|{_NO}", word):
        raise InputError(f"{HOLD_OUT} = {cell!r:.40} of {where} is not allowed. Give yes or no.")
    return re.fullmatch(_YES, word) is not None


def _rows_in_file(
    given: Any, case: Case, named: Mapping[Any, str], count: int | None
) -> tuple[list[dict[str, Any]], str]:
    options = dict(given) if isinstance(given, Mapping) else {"file": given}
    named = {**named, **options.pop("columns", {})}
    path = local_path(options.pop("file"))
    known = quantities(case)
    usual = [_column(name, (name, _ALIASES.get(name, name)), each) for name, each in known.items()]
    flags = [header for header, name in named.items() if name == HOLD_OUT]
    renamed = [
        replace(_column(name, (header,), _quantity(name, case, known)), is_header=False)
        for header, name in named.items()
        if name != HOLD_OUT
    ]

    def meaning(row: Row) -> dict[Column, list[int]]:
        keys = (re.match(r"[a-z]+(\.\w+)+", str(cell).lower()) for cell in row)
        own = [
            key[0] for key in keys if key and key[0].partition(".")[0] in type(case).model_fields
        ]
        dotted = [_column(key, (key,), _quantity(key, case, known)) for key in own]
        found = _places(row, [*renamed, *dotted, *usual])
        return {column.with_options(options): places for column, places in found.items()}

    wanted = "a value of the summary, such as internal_bond (MPa)"
    log = read_records(path, meaning, layout_of(options), wanted, count)
    if faulty := options.keys() - option_keys(log.values):
        key = min(faulty, key=str)
        raise InputError(
            f"{key!r} is not an option of {path}. {suggest(key, option_keys(log.values))}"
        )
    if missing := [each.names[0] for each in renamed if each.key not in log.values]:
        raise InputError(f"{path} has no column {missing[0]!r}. Check it against the headers.")
    place = _place_of_flags(log.table, flags)
    _check_unread(log.table, place)
    _warn_of_gaps(log, known)
    rows = [
        dict(zip(log.values, each, strict=True))
        for each in np.transpose([*log.values.values()]).tolist()
    ]
    for row, cell, line in zip(rows, log.table.cells(place), log.table.lines, strict=True):
        row[HOLD_OUT] = _flag(cell, f"{path}, row {line},")
    return rows, log.describe(also_read=place)


def _places(row: Row, columns: list[Column]) -> dict[Column, list[int]]:
    """Return where a header has each column. Of two that claim a cell, the earlier gets it."""
    found: dict[Column, list[int]] = {}
    if all(is_value(cell) or is_blank(cell) for cell in row):
        return found
    named = {c: [p for p, cell in enumerate(row) if matches([cell], c)] for c in columns}
    for column, places in named.items():
        if column.number and column.number <= len(row) + 1 and any(named.values()):
            places = places or [column.number - 1]
        free = [place for place in places if not any(place in each for each in found.values())]
        if free and all(column.key != other.key for other in found):
            found[column] = free
    return found


def _column(name: str, headers: tuple[Any, ...], quantity: Quantity) -> Column:
    return Column(name, headers, quantity, is_axis=False, is_header=True)


def _quantity(name: str, case: Case, known: Mapping[str, Quantity]) -> Quantity:
    if quantity := known.get(name) or quantity_of(case, name):
        return quantity
    raise InputError(
        f"A column of tests cannot hold {name}. It takes a value of the summary, or a key that is "
        f"a number. {suggest(name, [*known, *all_keys(type(case))])}"
    )


def _warn_of_gaps(log: Log, known: Mapping[str, Quantity]) -> None:
    """Warn of a board with no test, and of a key's empty cell, which may be an oversight."""
    path = log.table.path
    lines = log.table.lines
    tests = [values for key, values in log.values.items() if key in known]
    is_tested = np.isfinite(tests).any(axis=0) if tests else np.ones(len(lines), bool)
    if untested := np.compress(~is_tested, lines).tolist():
        warn(f"{path} has no test in row {in_ranges(untested)}, which is left out of the tests.")
    for key in (key for key in log.values if key not in known):
        if gaps := np.compress(np.isnan(log.values[key]) & is_tested, lines).tolist():
            warn(
                f"{path} gives no {key} in {len(gaps)} row(s), from row {gaps[0]}. "
                "Those boards keep the case's value. If that is not right, fill in the cells."
            )


def _place_of_flags(table: LogTable, named: list[Any]) -> int:
    """Return that of the column which holds boards out, whatever its header remarks in brackets."""
    names = {plain(name) for name in named} or {"holdout", "heldout"}
    headers = [plain(BRACKETED.sub("", str(each))) for each in table.header]
    places = [p for p, each in enumerate(headers) if {each, plain(table.header[p])} & names]
    if len(places) > 1 or (named and not places):
        raise InputError(f"{table.path} has no single column for {HOLD_OUT}. Check its headers.")
    return places[0] if places else ABSENT


def _check_unread(table: LogTable, flags: int) -> None:
    """Warn of columns of numbers that are not read. Refuse one that rivals a column that is."""
    unread = []
    for place, header in enumerate(table.header):
        cells = [cell for cell in table.cells(place) if not is_blank(cell)]
        if place in (*table.places.values(), flags) or _LABELS.fullmatch(plain(header)):
            continue
        unread += [place] if cells and all(map(is_value, cells)) else []
    for column, place in table.places.items():
        # As in "IB min" beside "IB mean", where the first word after the name passes for a unit.
        bare = plain(BRACKETED.sub("", str(cell_at(table.header, place))))
        names = column.names
        starts = tuple(map(plain, names))
        rivals = [p for p in unread if plain(table.header[p]).startswith(starts)]
        if rivals and column.is_header and bare not in starts:
            raise InputError(
                f"{table.path}: both {table.name(place)} and {table.name(rivals[0])} may be "
                f"{column.key}. Name the one to read in columns."
            )
    if unread:
        warn(
            f"{table.path}: the column(s) {', '.join(map(table.name, unread))} are left out. To "
            "use one, give it the name of a key or of a value of the summary, such as "
            "board.thickness (mm)."
        )
