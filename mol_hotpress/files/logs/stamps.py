"""Tell what a time is that has no colons: a count from some epoch, or a date and a clock."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from mol_hotpress.quantities.units import Unit

from .clocks import ClockError, colons_in
from .request import Cell

#: Unix times of 2001 to 2128 have ten digits in seconds, and so on.
_EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX_SECONDS = (1e9, 5e9)
#: By their number of digits: the ways to cut up a date and a clock, the usual one first.
_COMPACT = {10: ("%y%m%d%H%M",), 12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"), 14: ("%Y%m%d%H%M%S",)}
_YEARS = (1990, 2060)
_BARE_CLOCK = re.compile(r"([01]?\d|2[0-3])([-.]?)([0-5]\d)\2([0-5]\d)")


def epoch_unit(first: float) -> Unit | None:
    """Return the unit of times with none stated that begin here, or raise if it is in doubt."""
    if first < _UNIX_SECONDS[1]:
        return None
    for name, per_second in _EPOCH_UNITS.items():
        if _UNIX_SECONDS[0] <= first / per_second < _UNIX_SECONDS[1]:
            return Unit(name)
    raise ClockError(
        0,
        f"{first:.15g} looks like a timestamp of an unknown kind. Set time_unit to what it counts, "
        'as in "ms" or "100 ns", or write it as 2026-01-31 14:05:00',
    )


def with_colons(cells: Sequence[Cell], unit: str | None, is_date_column: bool) -> list[str]:
    """Return a column's cells as text, with colons if they are timestamps or clock times."""
    texts = [
        f"{cell:.0f}" if isinstance(cell, float) and cell % 1 == 0 else str(cell) for cell in cells
    ]
    is_counted = unit is not None and ":" not in unit
    if len(texts[0]) >= 10 and (stamps := _compact(texts, is_counted)):
        return stamps
    if not is_counted and (clocks := _bare_clocks(texts, unit, is_date_column)):
        return clocks
    return list(map(colons_in, texts))


def _compact(texts: list[str], is_counted: bool) -> list[str] | None:
    """Return stamps such as 20260131140550, if all are dates. Milliseconds may follow."""
    first = re.fullmatch(r"(\d{14}|\d{12}|\d{10})(\d{3}|[.,]\d+|)", texts[0])
    digits = len(first[1]) if first else 0
    if first is None or (digits < 14 and (is_counted or first[2])):
        return None
    readings = [each for form in _COMPACT[digits] if (each := _read(texts, digits, form))]
    if len(readings) > 1:
        raise ClockError(
            0, f"{texts[0]!r} could begin with 2 or 4 digits of the year. Write 2026-01-31 14:05:00"
        )
    return readings[0] if readings else None


def _read(texts: list[str], digits: int, form: str) -> list[str] | None:
    # Ten digits that begin with less than 20 are Unix's seconds of our own time.
    earliest, stamps = 2020 if digits == 10 else _YEARS[0], []
    for text in texts:
        try:
            moment, fraction = datetime.strptime(text[:digits], form), text[digits:].lstrip(".,")
        except ValueError:
            return None
        if not earliest <= moment.year < _YEARS[1] or moment.strftime(form) != text[:digits]:
            return None
        stamps.append(f"{moment}.{fraction or 0}")
    return stamps


def _bare_clocks(texts: list[str], unit: str | None, is_date_column: bool) -> list[str] | None:
    """Return clock times such as 140550 or 14-05-50, or raise if they could as well be others."""
    if unit is None and len(texts[0]) < 5:
        return None
    found = [_BARE_CLOCK.fullmatch(text.zfill(6)) for text in texts]
    clocks = [each for each in found if each]
    if len(clocks) < len(texts):
        return None
    written = [f"{each[1]}:{each[3]}:{each[4]}" for each in clocks]
    if unit is not None:
        return written
    parts = np.array([each.group(1, 3, 4) for each in clocks], int)
    if clocks[0][2]:
        could_be_dates = parts[:, :2].min() > 0 and parts[:, :2].max(axis=0).min() <= 12
        could_be_dates &= parts[:, 1].max() <= 31 and (
            np.ptp(parts[:, 2]) <= 1 or parts[:, 2].max() <= 31
        )
        if not could_be_dates or is_date_column:
            return None if could_be_dates else written
        raise ClockError(
            0, f'{texts[0]!r} could be a date or a time. Set time_unit = "hh:mm:ss" or "day"'
        )
    # Within one minute both readings give the same steps.
    if np.ptp(parts[:, :2], axis=0).any():
        raise ClockError(
            0, f'{texts[0]!r} could be seconds or hhmmss. Set time_unit = "s" or "hh:mm:ss"'
        )
    return None
