"""Turn the arguments of a fit into its pressings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.errors import InputError
from mol_hotpress.simulation import PhysicsLike, with_physics

from ..parameters import as_mapping
from ..scans import read_scan
from .pressings import Pressing
from .sensors import is_meaning, read_sensors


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
    case: Any, log: Any, hold_out: Any, profile: Any, shared: CommonOptions
) -> list[Pressing]:
    """Return the pressings to fit, and then those that are held out."""
    fitted, held = _pairs(case, log, hold_out)
    pairs, scans = fitted + held, listed(profile)
    if len(scans) > len(pairs):
        raise InputError(
            f"There are {len(scans)} profiles for {len(pairs)} pressing(s). Give fewer."
        )
    scans += [None] * (len(pairs) - len(scans))
    columns = _for_each("columns", shared.columns, len(pairs))
    options = _for_each("log_options", shared.options, len(pairs))
    # A column that is named for several logs at once need not be in each of them.
    is_common = len(pairs) > 1 and isinstance(shared.columns, Mapping)
    common = {str(meaning).strip(): name for name, meaning in columns[0].items() if is_common}
    pressings = []
    for i, (given, its_log) in enumerate(pairs):
        case = with_physics(given, shared.physics)
        path, own_columns, own_options = _reference(its_log, case)
        pressure = own_options.pop("pressure", shared.pressure)
        meanings = {k: v for k, v in columns[i].items() if v not in own_columns.values()}
        read = read_sensors(
            path,
            case,
            meanings | own_columns,
            pressure,
            {**options[i], **own_options},
            optional=common.keys() - own_columns.values(),
        )
        scan = None if scans[i] is None else read_scan(scans[i], case.board.thickness)
        pressings.append(Pressing(case, *read, scan, is_held_out=i >= len(fitted)))
    found = {"time", "distance", *(each.name for own in pressings for each in own.sensors)}
    if faulty := common.keys() - found:
        meaning = min(faulty, key=str)
        raise InputError(
            f"No log has a column {common[meaning]!r} for {meaning}. Check it against the headers."
        )
    return pressings


def _pairs(case: Any, log: Any, hold_out: Any) -> tuple[list[Any], list[Any]]:
    cases, logs, held = listed(case), listed(log), listed(hold_out)
    if len(cases) != len(logs) or not cases:
        raise InputError(
            f"There are {len(cases)} case(s) and {len(logs)} log(s). Give one log for each case."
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
