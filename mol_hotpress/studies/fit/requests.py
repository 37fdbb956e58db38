"""Turn the arguments of a fit into its pressings."""

import os
from collections.abc import Collection, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.case.fields import value_at
from mol_hotpress.errors import InputError, warn
from mol_hotpress.quantities.display import to_digits
from mol_hotpress.results.product import CONSTANT_OF
from mol_hotpress.results.summary import lacking
from mol_hotpress.simulation import PhysicsLike, with_physics

from ..parameters import as_mapping
from ..scans import read_scan
from .laboratory import BoardTests, read_tests
from .pressings import Pressing
from .sensors import Sensor, is_meaning, read_sensors

#: A board that differs from its case by more than this share is not pressed to the same gap.
_OTHER_THICKNESS = 0.05


class CommonOptions(NamedTuple):
    """What a fit is told of its logs, for all of them or in a list for each."""

    columns: Any
    options: Any
    pressure: str | None
    physics: PhysicsLike


def listed(given: Any) -> list[Any]:
    """Return several things, one thing or None as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def read_pressings(
    case: Any, log: Any, tests: Any, hold_out: Any, profile: Any, shared: CommonOptions
) -> tuple[list[Pressing], str]:
    """Return the pressings in the order in which they are given, and tests and scans in words."""
    fitted, held = _pairs(case, log, hold_out, has_tests=tests is not None)
    pairs = [(with_physics(given, shared.physics), its_log) for given, its_log in fitted + held]
    has_logs = any(its_log is not None for _, its_log in pairs)
    named = {} if has_logs else as_mapping("columns", shared.columns)
    if not has_logs and shared.options and isinstance(tests, str | os.PathLike):
        tests = {**as_mapping("log_options", shared.options), "file": tests}
    is_one_for_all = len(pairs) == 1 and not has_logs
    count = None if is_one_for_all else len(pairs)
    records, description = read_tests(tests, pairs[0][0], named, count)
    if is_one_for_all:
        pairs = fitted = pairs * len(records)
    if not pairs or (tests is not None and len(records) not in (len(fitted), len(pairs))):
        raise InputError(
            f"There are {len(records)} tests for {len(pairs) or 1} pressing(s). Give one for each, "
            "with {} for a board that was not tested; or one case and no log for them all."
        )
    records += [BoardTests({}, {}, False)] * (len(pairs) - len(records))
    scans = listed(profile)
    if len(scans) > len(pairs):
        raise InputError(
            f"There are {len(scans)} profiles for {len(pairs)} pressing(s). Give fewer."
        )
    scans += [None] * (len(pairs) - len(scans))
    columns = _for_each("columns", shared.columns, len(pairs))
    options = _for_each("log_options", shared.options, len(pairs))
    # A column that is named for several logs at once need not be in each of them.
    is_common = has_logs and len(pairs) > 1 and isinstance(shared.columns, Mapping)
    common = {str(meaning).strip(): name for name, meaning in columns[0].items() if is_common}
    pressings = []
    files = [description]
    for i, ((base, its_log), record) in enumerate(zip(pairs, records, strict=True)):
        case = _pressed_as(base, record, i + 1)
        read: tuple[Array, list[Sensor], str] = np.empty(0), [], ""
        if its_log is not None:
            read = _read_log(its_log, case, columns[i], options[i], shared.pressure, common.keys())
        scan, words = (None, "") if scans[i] is None else read_scan(scans[i], case.board.thickness)
        files.append(words)
        is_held_out = i >= len(fitted) or record.is_held_out
        pressing = Pressing(i + 1, case, *read, scan, is_held_out, record.measured)
        if twice := pressing.tests.keys() & {each.name for each in pressing.sensors}:
            raise InputError(f"Both the log and the tests have {min(twice)}. Give it once.")
        if pressing.series:
            pressings.append(pressing)
        elif not description:  # A file's rows have been named already.
            warn(f"Nothing was measured on pressing {i + 1}, so it is left out.")
    if not pressings:
        raise InputError("Nothing was measured on any pressing. Give a log, a scan or a test.")
    if all(each.is_held_out for each in pressings):
        raise InputError("Every pressing is held out. Leave some to fit.")
    found = {"time", "distance", *(each.name for own in pressings for each in own.sensors)}
    if faulty := common.keys() - found:
        meaning = min(faulty, key=str)
        raise InputError(
            f"No log has a column {common[meaning]!r} for {meaning}. Check it against the headers."
        )
    return pressings, "\n".join(filter(None, files))


def _read_log(
    log: Any,
    case: Case,
    columns: Mapping[Any, str],
    options: Mapping[str, Any],
    pressure: str | None,
    common: Set[str],
) -> tuple[Array, list[Sensor], str]:
    path, own_columns, own_options = _reference(log, case)
    pressure = own_options.pop("pressure", pressure)
    meanings = {k: v for k, v in columns.items() if v not in own_columns.values()} | own_columns
    optional = set(common) - set(own_columns.values())
    return read_sensors(path, case, meanings, pressure, {**options, **own_options}, optional)


def _pressed_as(case: Case, record: BoardTests, number: int) -> Case:
    """Return the case with the keys that a test sets."""
    if not record.changes:
        return case
    try:
        own = changed(case, record.changes)
    except InputError as error:
        raise InputError(f"In test {number}: {error}") from None
    keeps_gap = case.press and own.press and own.press.gap == case.press.gap
    if keeps_gap and abs(own.board.thickness / case.board.thickness - 1) > _OTHER_THICKNESS:
        raise InputError(
            "The tests set board.thickness but not the gap, so each board would be pressed to the "
            "case's gap. Give the gaps columns too, such as press.gap.2.1 for the third point."
        )
    return own


def with_starts(pressings: list[Pressing], keys: Collection[str]) -> None:
    """Start each free constant of ``[product]`` that a case lacks at its tests' median.

    Then raise if any case still cannot give a value that was tested.
    """
    for name, constant in CONSTANT_OF.items():
        measured = [each.tests[name] for each in pressings if name in each.tests]
        if (key := f"product.{constant}") in keys and measured:
            start = {key: to_digits(float(np.median(measured)), 3)}
            for each in (each for each in pressings if value_at(each.case, key) is None):
                each.case = changed(each.case, start)
        elif key in keys and value_at(pressings[0].case, key) is None:
            raise InputError(f"{key} can be fitted only to tests of {name}. Give some in tests.")
    for each in pressings:
        for name in each.tests:
            if needed := lacking(each.case, name):
                way = ", or that key among the free ones" if name in CONSTANT_OF else ""
                raise InputError(f"The tests have {name}, which needs {needed}{way}.")


def _pairs(case: Any, log: Any, hold_out: Any, has_tests: bool) -> tuple[list[Any], list[Any]]:
    cases = listed(case)
    logs = listed(log)
    held = listed(hold_out)
    logs = [None] * len(cases) if log is None and has_tests else logs
    if len(cases) != len(logs) or not cases:
        raise InputError(
            f"There are {len(cases)} case(s) and {len(logs)} log(s). Give one log for each case"
            + ("." if logs else ", or tests.")
        )
    held = [held] if held and not isinstance(held[0], list | tuple) else held
    if any(not isinstance(pair, list | tuple) or len(pair) != 2 for pair in held):
        raise InputError("hold_out takes a case and its log, as in hold_out=(case, log).")
    return list(zip(cases, logs, strict=True)), held


def _for_each(name: str, given: Any, count: int) -> list[Mapping[Any, Any]]:
    """Return a mapping for each pressing, from one for all or from a list of them."""
    entries = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(entries) != count:
        raise InputError(
            f"{name} has {len(entries)} entries for {count} pressing(s), with any that are held "
            "out. Give one dictionary for all, or one for each."
        )
    return [as_mapping(name, each) for each in entries]


def _reference(log: Any, case: Case) -> tuple[Any, dict[Any, str], dict[str, Any]]:
    """Return a log's file, the meanings of its own columns, and its own options."""
    if not isinstance(log, Mapping):
        return log, {}, {}
    options = {str(key): value for key, value in log.items()}
    if "file" not in options:
        raise InputError(f'The log {log!r:.80} needs a file. Write {{file = "log.csv"}}.')
    columns = dict(as_mapping("columns", options.pop("columns", None)))
    for meaning in [key for key in options if is_meaning(key, case)]:
        if not isinstance(header := options.pop(meaning), str | int) or header in columns:
            raise InputError(
                f"{meaning} = {header!r:.60} is not allowed. Give the header or the number of a "
                "column that holds nothing else."
            )
        columns[header] = meaning
    return options.pop("file"), columns, options
