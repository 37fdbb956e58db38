"""A log as it was understood."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.quantities.units import Datum

from .request import Column
from .tables import LogTable, cell_at

_SHOWN = {"degC": "°C", "degF": "°F", "kelvin": "K", "kg/m^3": "kg/m³", "m^2": "m²", "percent": "%"}
_MOST_NAMED = 20


@dataclass
class Log:
    """Columns in the package's units, by key. NaN marks a missing reading."""

    table: LogTable
    axis: Column
    values: dict[str, Array]
    #: The unit that each column was read in, and any datum that a pressure's header states.
    units: dict[str, str]
    datums: dict[str, Datum | None]
    #: Whether the user has said what rows with the same time mean.
    repeats_are_settled: bool
    #: The words that stood in place of readings.
    words: dict[str, list[str]] = field(default_factory=dict)

    @property
    def path(self) -> Path:
        """The file."""
        return self.table.path

    def curve(self) -> tuple[Array, Array]:
        """Return the axis and the one other column, where that has readings.

        Two rows at one time are a jump. More than a few of those are a clock that is too coarse.
        """
        along, values = self.values.values()
        rows = np.flatnonzero(np.isfinite(values))
        along = along[rows]
        values = values[rows]
        same = np.diff(along) == 0
        changes = np.diff(values) != 0
        jumps = same & changes
        slopes = ~same & changes
        crowded = same[1:] & same[:-1] & (changes[1:] | changes[:-1])
        frequent = slopes.any() and jumps.sum() > max(1, len(along) / 4)
        if (crowded.any() or frequent) and not self.repeats_are_settled:
            raise self.table.fault(
                rows[jumps.argmax() + 1],
                next(iter(self.table.places.values())),
                "several rows have this time. If the clock is coarser than the readings, set "
                'repeats = "spread"; if they are jumps, repeats = "jump"; if they belong to '
                "several sensors, pick one with where",
            )
        return along, values

    def describe(self, also_read: int | None = None) -> str:
        """Return the file's columns, with their units and ranges, and what was left out."""
        parts = []
        for (column, place), (key, values) in zip(
            self.table.places.items(), self.values.items(), strict=True
        ):
            unit = (self.axis if key == self.axis.key else column).quantity.unit
            unit = _SHOWN.get(unit, unit)
            read_as = _SHOWN.get(self.units[key], self.units[key])
            parts.append(
                f"column {self.table.name(place)} ({read_as}) from {np.nanmin(values):.6g} to "
                f"{np.nanmax(values):.6g} {unit}"
            )
            if words := self.words.get(key):
                parts[-1] += f", without {len(words)} row(s) that say {words[0][:40]!r} or the like"
        if left := self._left_out(also_read):
            parts.append(f"left out of the readings: {left}")
        return f"{self.path.name}, {len(self.table.rows)} rows: {'; '.join(parts)}"

    def _left_out(self, also_read: int | None) -> str:
        """Return every row and column of the file that gave no reading, in words."""
        table = self.table
        own = list(self.values.values())[self.axis.is_axis :]
        used = np.compress(np.isfinite(own).any(axis=0), table.lines)
        rows = np.setdiff1d(table.filled, used).tolist()
        names = [
            table.name(place)
            for place in range(max(map(len, [table.header, *table.rows])))
            if place not in (*table.places.values(), also_read)
            and any(cell_at(r, place) != "" for r in table.rows)
        ]
        lists = (("row", in_ranges(rows)), ("column", _listed(names)))
        return " and ".join(f"{kind}(s) {text}" for kind, text in lists if text)


def in_ranges(lines: list[int]) -> str:
    """Return rising numbers as in ``1-3, 9``."""
    known = set(lines)
    starts, ends = ([n for n in lines if n + side not in known] for side in (-1, 1))
    return _listed([f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True)])


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(name[:40] for name in names[:_MOST_NAMED]) + more
