"""Read times written as ``mm:ss``, as a clock time, as a timestamp or as a count from an epoch.

A cell is taken apart into a clock, a zone and a date, in any order. pandas reads the dates.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.quantities.units import Unit

from .request import Cell, LogFormat

_CLOCK = re.compile(
    r"(?i)(?<![\d:])(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{1,3}))?(?![\d:])\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?P<zone>Z\b|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?\b|(?-i:[A-Z]{1,3}T|UTC|MES?Z)\b)?"
)
_DATE = re.compile(r"\d{1,4}([-/.]) ?(?:\d{1,2}|[^\W\d]{3,9})\1 ?\d{1,4}\.?")
_NO_COLONS = re.compile(
    r"(?P<date>\d{8}|\d{1,4}(?P<mark>[-/._])(?:\d\d?|[^\W\d]{3})(?P=mark)\d{1,4})[-_T ]"
    r"(?P<hour>\d\d)(?P<gap>[-._]?)(?P<minute>\d\d)(?:(?P=gap)(?P<second>\d\d)"
    r"(?:[-.,_]?(?P<fraction>\d{3}|(?<=[.,])\d+))?)?(?P<zone>Z|\+\d{2,4}|)"
)
_WEEKDAY = re.compile(r"(?i)\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_FORMATS = {
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%d %B %Y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y", "%B %d %Y"),
    "ymd": ("%Y %m %d", "%y %m %d", "%Y %b %d", "%Y%m%d"),
}
_DAY = 86400.0
#: Zones that a log can pass between, by their hours from UTC.
_ZONES = {
    zone: hours
    for hours, zones in {
        -8: "PST",
        -7: "PDT MST",
        -6: "MDT CST",
        -5: "CDT EST",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "BST WEST CET MEZ",
        2: "CEST MESZ EET",
        3: "EEST",
    }.items()
    for zone in zones.split()
}
#: A wrong order of day, month and year turns a midnight into a gap of at least four weeks.
_LONGEST_GAP = 20 * _DAY
#: Unix times of 2001 to 2128 have ten digits in seconds, and so on.
_EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX_SECONDS = (1e9, 5e9)
#: By their number of digits: the ways to cut up a date and a clock, the usual one first.
_COMPACT = {10: ("%y%m%d%H%M",), 12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"), 14: ("%Y%m%d%H%M%S",)}
_YEARS = (1990, 2060)
_BARE_CLOCK = re.compile(r"([01]?\d|2[0-3])([-.]?)([0-5]\d)\2([0-5]\d)")
_HOUR = 3600.0
_QUARTER = 900.0
#: Clocks change in the night, from a time no later than this many hours, or from 23:00 on.
_LATEST_HOUR = 4


class ClockError(ValueError):
    """A time cannot be read. `index` is its place in the column."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def colons_in(cell: str) -> str:
    """Return a timestamp with colons, if its clock has dashes, points or nothing in their place."""
    stamp = None if ":" in cell or len(cell) < 13 else _NO_COLONS.fullmatch(cell)
    if stamp is None:
        return cell
    clock = ":".join(filter(None, stamp.group("hour", "minute", "second")))
    fraction = f".{stamp['fraction']}" if stamp["fraction"] else ""
    return f"{stamp['date']} {clock}{fraction}{stamp['zone']}"


def is_clock(cell: object) -> bool:
    """Tell whether a cell is a time with colons, or a date with a time."""
    if not isinstance(cell, str) or not (clock := _CLOCK.search(colons_in(cell))):
        return False
    date = _date(clock)
    return (
        not date or re.fullmatch(r"\d{8}|(?:(?:\d{1,4}|[^\W\d]{3,9}) ){2}\d{1,4}", date) is not None
    )


def is_date(cell: object) -> bool:
    """Tell whether a cell is a date alone, which a spreadsheet gives with the time 00:00:00."""
    return isinstance(cell, str) and _DATE.fullmatch(cell.removesuffix(" 00:00:00")) is not None


def has_date(cell: str) -> bool:
    """Tell whether a time with colons has a date too."""
    return bool((clock := _CLOCK.search(cell)) and _date(clock))


def _date(clock: re.Match[str]) -> str:
    rest = f"{clock.string[: clock.start()].removesuffix('T')} {clock.string[clock.end() :]}"
    return " ".join(re.findall(r"[^\W_]+", _WEEKDAY.sub("", rest)))


def read_clock_times(
    cells: Sequence[str], unit: str | None, layout: LogFormat
) -> tuple[Array, list[ClockError]]:
    """Return seconds, and what to warn of.

    ``mm:ss`` and times with a minus sign count from zero, and the other forms from the first row.
    """
    clocks = [_clock(cell, index) for index, cell in enumerate(cells)]
    dates = [_date(clock) for clock in clocks]
    for index, date in enumerate(dates):
        if bool(date) != bool(dates[0]):
            raise _unlike(index, cells[index])
    in_hours = (
        unit in ("hh:mm", "hh:mm:ss", "hour") or clocks[0]["half"] is not None or bool(dates[0])
    )
    if unit is None and not in_hours and _could_be_either(clocks):
        raise ClockError(
            0, f'{cells[0]!r} could be mm:ss or hh:mm. Set time_unit = "mm:ss" or "hh:mm"'
        )
    seconds = np.array([_seconds(clock, in_hours) for clock in clocks]) - _zones(clocks)
    elapsed = clocks[0]["third"] is None and not in_hours
    signs = np.array([-1 if cell[0] in "-−" else 1 for cell in cells])
    if not dates[0] and (signs < 0).any():
        return signs * seconds + 0.0, []
    doubts: list[ClockError] = []
    if dates[0]:
        is_local = not clocks[0]["zone"]
        times = _with_dates(seconds, dates, cells, layout, layout.time_zone if is_local else None)
        if is_local and layout.time_zone is None:
            times, doubts = _across_changes(times, seconds)
    else:
        period = 3600.0 if elapsed else _DAY
        wraps = np.diff(seconds, prepend=seconds[0]) < -(0.9 if elapsed else 0.5) * period
        times = seconds + period * np.cumsum(wraps)
    return times if elapsed else np.round(times - times[0], 6), doubts


def _across_changes(times: Array, clocks: Array) -> tuple[Array, list[ClockError]]:
    """Take a step back by an hour in the night as the end of summer time. Refuse one forward."""
    advice = 'Set time_zone, as in time_zone = "Europe/Berlin", or to "UTC" if it is no change'
    doubts = []
    times = times.copy()
    for index, hours in suspected_changes(times, clocks):
        if hours > 0:
            reason = "the clock skips an hour, which may be a change of summer time"
            raise ClockError(index, f"{reason}. {advice}")
        times[index:] += 3600
        reason = "the clock goes back an hour, and is taken as a change of summer time"
        doubts.append(ClockError(index, f"{reason}. {advice}"))
    return times, doubts


def _unlike(index: int, cell: str) -> ClockError:
    return ClockError(index, f"{cell!r} is not a time like the first. Write all times alike")


def _clock(cell: str, index: int) -> re.Match[str]:
    # Spreadsheets and pandas write a midnight as its date alone.
    clock = _CLOCK.search(f"{cell} 00:00:00" if _DATE.fullmatch(cell) else cell)
    if clock is None or int(clock["second"]) > 59 or int(clock["third"] or 0) > 60:
        raise _unlike(index, cell)
    return clock


def _could_be_either(clocks: list[re.Match[str]]) -> bool:
    return int(clocks[0]["first"]) > 0 and all(
        int(clock["first"]) < 24 and clock["third"] is clock["fraction"] is None for clock in clocks
    )


def _seconds(clock: re.Match[str], in_hours: bool) -> float:
    first = int(clock["first"])
    second = int(clock["second"])
    fraction = float(f"0.{clock['fraction'] or 0}") + int(clock["milli"] or 0) / 1000
    if clock["third"] is None and not in_hours:
        return 60 * first + second + fraction
    if clock["half"]:
        first = first % 12 + (12 if clock["half"].lower() == "p" else 0)
    return 3600 * first + 60 * second + int(clock["third"] or 0) + fraction


def _zones(clocks: list[re.Match[str]]) -> Array:
    """Return each row's offset from UTC in s, or zeros if all rows have the same zone."""
    zones = [clock["zone"] or "" for clock in clocks]
    offsets = dict.fromkeys(zones, 0)
    for zone in offsets if len(offsets) > 1 else ():
        if offset := re.search(r"([-+])(\d\d):?(\d\d)?", zone):
            offsets[zone] = int(f"{offset[1]}60") * (60 * int(offset[2]) + int(offset[3] or 0))
        elif zone.upper() in _ZONES:
            offsets[zone] = 3600 * _ZONES[zone.upper()]
        else:
            index = next(i for i, other in enumerate(zones) if other != zones[0])
            raise ClockError(index, "the time zone changes. Give each time its offset from UTC")
    return np.array([offsets[zone] for zone in zones])


def _with_dates(
    seconds: Array, dates: list[str], cells: Sequence[str], layout: LogFormat, zone: str | None
) -> Array:
    distinct, which = np.unique(dates, return_inverse=True)
    if len(distinct) == 1 and zone is None:
        return seconds
    days = {order: _days(distinct, order)[which] for order in _orders(dates[0], layout)}
    readings = [
        seconds + _DAY * (each - each[0]) - shifts_in(zone, seconds + _DAY * each)
        for each in days.values()
        if np.isfinite(each).all()
    ]
    if not readings:
        index = max(int(np.isnan(each).argmax()) for each in days.values())
        raise ClockError(
            index,
            f"{cells[index]!r} is not a timestamp. Write 2026-01-31 14:05:00, or set date_order",
        )
    ordered = [each for each in readings if (np.diff(each) >= -3600).all()] or readings[:1]
    likely = [each for each in ordered if np.diff(each).max() < _LONGEST_GAP] or ordered
    if any((each != likely[0]).any() for each in likely):
        raise ClockError(
            0,
            f"{cells[0]!r} could start with the day, the month or the year. Set day_first, or "
            'date_order = "dmy", "mdy" or "ymd"',
        )
    return np.asarray(likely[0])


def _orders(sample: str, layout: LogFormat) -> tuple[str, ...]:
    if re.match(r"\d{4}", sample):
        return ("ymd",)
    if layout.date_order:
        return (layout.date_order,)
    if layout.day_first is None:
        return tuple(_FORMATS)
    return ("dmy",) if layout.day_first else ("mdy", "ymd")


def _days(dates: Array, order: str) -> Array:
    """Return days since 1970, with NaN for a date that this order cannot read."""
    import pandas as pd

    days = np.full(len(dates), np.nan)
    for form in _FORMATS[order]:
        read = pd.to_datetime(dates, format=form, errors="coerce") - pd.Timestamp(0)
        days = np.where(np.isnan(days), read.days, days)
    return days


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
    earliest = 2020 if digits == 10 else _YEARS[0]
    stamps = []
    for text in texts:
        try:
            moment = datetime.strptime(text[:digits], form)
            fraction = text[digits:].lstrip(".,")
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


def shifts_in(zone: str | None, local: Array) -> Array | float:
    """Return how far a zone's clock has been put forward since the first of some local times.

    Those are in s since 1970. The hour that autumn repeats is summer's until the log goes back.
    """
    if zone is None:
        return 0.0
    quarters, which = np.unique(local // _QUARTER, return_inverse=True)
    moments = [datetime(1970, 1, 1) + timedelta(seconds=_QUARTER * each) for each in quarters]
    first, second = (
        np.array([_offset(moment.replace(tzinfo=ZoneInfo(zone), fold=fold)) for moment in moments])
        for fold in (0, 1)
    )
    is_repeated = (first > second)[which]
    steps = np.diff(local, prepend=-np.inf)
    goes_back = is_repeated & (steps <= (0 if np.median(steps[1:].clip(0)) >= _HOUR else -1e-6))
    # Each repeated hour counts its own steps back.
    earlier = np.maximum.accumulate(np.where(is_repeated, 0, np.cumsum(goes_back)))
    offsets = np.where(np.cumsum(goes_back) > earlier, second[which], first[which])
    return np.asarray(offsets - offsets[0])


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


def suspected_changes(times: Array, clocks: Array) -> Iterator[tuple[int, int]]:
    """Yield the rows before which the night's clock seems to have moved, and by +1 or -1 hour."""
    steps = np.diff(times)
    usual = np.median(steps[steps >= 0]) if (steps >= 0).any() else _QUARTER
    is_night = (clocks[:-1] + _HOUR) % (24 * _HOUR) < (_LATEST_HOUR + 1) * _HOUR
    for hours in (1, -1):
        rest = steps - hours * _HOUR
        is_change = (rest >= 0) & (rest <= min(3 * usual + 1, 2 * _QUARTER)) & is_night
        if usual < _HOUR or hours < 0:
            yield from ((int(index) + 1, hours) for index in np.flatnonzero(is_change))
