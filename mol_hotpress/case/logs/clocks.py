"""Read times written as ``mm:ss``, as a clock time or as a timestamp."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ...arrays import Array

_CLOCK = re.compile(r"(?i)(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?")
_DATE = re.compile(r"(\d{1,4})[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/. ]+(\d{1,4})[,T_\s]+(.+)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = 86400.0


class ClockError(ValueError):
    """A time cannot be read. `index` is its place in the column."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def is_clock(cell: object) -> bool:
    """Tell whether a cell looks like a time with colons."""
    return isinstance(cell, str) and cell[:1].isdigit() and re.search(r"\d:\d", cell) is not None


def read_clock_times(cells: Sequence[str], unit: str | None, day_first: bool | None) -> Array:
    """Return seconds: as written for ``mm:ss``, and from the first row for the other forms."""
    if not _CLOCK.fullmatch(cells[0]):
        return _timestamps(cells, day_first)
    parts = [_clock_parts(cell, index) for index, cell in enumerate(cells)]
    short = [match for match in parts if match[3] is None]
    in_hours = unit in ("hh:mm", "h:mm", "hour") or parts[0][5] is not None
    if unit is None and not in_hours and len(short) == len(parts) and _could_be_clock(short):
        raise ClockError(
            0, f'{cells[0]!r} could be mm:ss or hh:mm. Set time_unit = "mm:ss" or "hh:mm"'
        )
    seconds = np.array([_seconds(match, in_hours) for match in parts])
    elapsed = parts[0][3] is None and not in_hours
    period = 3600.0 if elapsed else _DAY
    wraps = np.diff(seconds, prepend=seconds[0]) < -(0.9 if elapsed else 0.5) * period
    seconds += period * np.cumsum(wraps)
    return seconds if elapsed else np.round(seconds - seconds[0], 6)


def _could_be_clock(parts: list[re.Match[str]]) -> bool:
    return int(parts[0][1]) > 0 and all(int(p[1]) < 24 and p[4] is None for p in parts)


def _clock_parts(cell: str, index: int) -> re.Match[str]:
    match = _CLOCK.fullmatch(cell)
    if match is None or int(match[2]) > 59 or int(match[3] or 0) > 60:
        raise ClockError(index, f"{cell!r} is not a time like the first. Write all times alike")
    return match


def _seconds(match: re.Match[str], in_hours: bool) -> float:
    first, second = int(match[1]), int(match[2])
    fraction = float((match[4] or "0").replace(",", "."))
    if match[3] is None and not in_hours:
        return 60 * first + second + fraction
    if match[5]:
        first = first % 12 + (12 if match[5].lower() == "p" else 0)
    return 3600 * first + 60 * second + int(match[3] or 0) + fraction


def _timestamps(cells: Sequence[str], day_first: bool | None) -> Array:
    candidates, failures = [], []
    for order in (True, False) if day_first is None else (day_first,):
        try:
            stamps = [_timestamp(cell, index, order) for index, cell in enumerate(cells)]
        except ClockError as error:
            failures.append(error)
            continue
        if len({stamp.tzinfo is None for stamp in stamps}) > 1:
            raise ClockError(0, "only some timestamps have a time zone. Write all times alike")
        candidates.append(np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps]))
    if not candidates:
        raise max(failures, key=lambda failure: failure.index)
    # Swapping day and month turns a midnight into a gap of weeks, which no press log has.
    plausible = [c for c in candidates if np.abs(np.diff(c)).max(initial=0) < 20 * _DAY]
    if len(candidates) == 2 and not plausible and (candidates[0] != candidates[1]).any():
        raise ClockError(0, f"{cells[0]!r} could start with the day or the month. Set day_first")
    return (plausible or candidates)[0]


def _timestamp(cell: str, index: int, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        pass
    try:
        date = _DATE.fullmatch(cell)
        if date is None:
            raise ValueError(cell)
        first, middle, last, clock = date.groups()
        named = not middle.isdigit()
        month = _MONTHS.index(middle[:3].lower()) + 1 if named else int(middle)
        if len(first) == 4:
            midnight = datetime(int(first), month, int(last))
        else:
            day, month = (int(first), month) if day_first or named else (month, int(first))
            midnight = datetime(int(last) + (2000 if len(last) <= 2 else 0), month, day)
        seconds = _seconds(_clock_parts(clock, index), in_hours=True)
        return midnight + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        raise ClockError(
            index, f"{cell!r} is not a timestamp. Write 2026-01-31 14:05:00, or check day_first"
        ) from None
