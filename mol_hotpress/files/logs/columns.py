"""Gather what a file says of a column's unit, wherever it says it, and convert the values."""

import re
from collections.abc import Iterator

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, blaming, warn
from mol_hotpress.quantities.units import (
    Quantity,
    Unit,
    convert,
    converts,
    hint_for,
    parse,
    read_unit,
)

from .cells import is_blank
from .labels import Label, UnusableUnitError, plain, read_label
from .request import TIME, Column
from .tables import HEADER_ROWS, LogTable, Row, cell_at

_UNITS = re.compile(r"(?i)(?<![a-z])(?:units?|einheit(?:en)?|unités?|unidad(?:es)?|uom)(?![a-z])")
#: Rows under a header that begin so hold no units, though "K" or "Min" may stand in them.
_OTHER_CAPTIONS = re.compile(r"(?i)(?:type|kind|input|sensor|tag|name|ch(?:annel)?|range):?")
#: A reading this far under zero, as a share of the largest, is noise about zero.
_NOISE = 0.02
_HYDRAULIC = re.compile(r"(?i)hydr|(?<![a-z])(?:oil|öl|cyl|zyl)")
#: In Pa. No board is made with less.
_LIGHT_LOAD = 1e5
_AREA = Quantity("m^2", 1e-6, 1e3)


def suited(text: str, target: str) -> Unit | None:
    """Return the unit of `target` that a text states, with no name beside it."""
    try:
        label = read_label(text, target, is_whole=True)
    except UnusableUnitError:
        return None
    return label.unit


def stated_unit(table: LogTable, column: Column, place: int) -> Label:
    """Return the unit that the user gives, or that the file states above the column's data."""
    target = _unit_read(column)
    if column.unit is not None:
        unit = suited(str(column.unit), target) or read_unit(str(column.unit))
        if not (unit and (":" in unit.name or converts(unit, target))):
            reason = f"{column.unit_key} = {column.unit!r} is not a unit like {target}. Correct it"
            raise table.fault(0, place, reason)
        return Label(unit)
    try:
        labels = [read_label(text, target, is_whole) for text, is_whole in _texts(table, place)]
    except UnusableUnitError as error:
        raise table.fault(
            0, place, f"{error}{hint_for(error.unit)}. {_remedy(column, error.unit)}"
        ) from None
    units = [label.unit for label in labels if label.unit] or list(_in_notes(table, target))
    if len({(unit.name, unit.factor) for unit in units}) > 1:
        raise table.fault(0, place, f"the file states several units for it. Set {column.unit_key}")
    if not units:
        return Label(doubt=next((label.doubt for label in labels if label.doubt), ""))
    datum = next((unit.datum for unit in units if unit.datum), None)
    is_wet = any(unit.is_wet_basis for unit in units)
    return Label(units[0]._replace(datum=datum, is_wet_basis=is_wet))


def _unit_read(column: Column) -> str:
    return "N" if column.area is not None else column.quantity.unit


def _remedy(column: Column, found: Unit | None) -> str:
    if column.quantity.unit == "Pa" and column.area is None and converts(found, "N"):
        return 'To turn a force into a pressure, set the board\'s area, as in area = "0.25 m2"'
    if column.quantity.unit == "m^2" and converts(found, "m^2/Pa/s"):
        return (
            f"That is the permeability over the viscosity. For air at 20 °C, set {column.unit_key} "
            f'= "m2" and {column.prefix}_scale = 1.8e-5'
        )
    return f"Name another column, or set {column.unit_key} and, if need be, {column.prefix}_scale"


def _texts(table: LogTable, place: int) -> Iterator[tuple[str, bool]]:
    """Yield the header of a column and its cell in each row of units, and whether it is such."""
    header = str(cell_at(table.header, place))
    yield header, _has_only_units(table, table.header)
    for row in (*table.preamble, *table.captions):
        if _UNITS.search(str(cell_at(row, 0))) and len(row) >= len(table.rows[0]) - 1:
            is_of_units = place > 0  # Its first cell says so.
        else:
            is_of_units = (_has_units if row in table.captions else _has_only_units)(table, row)
        if is_of_units:
            yield str(cell_at(row, place)), True


def _has_units(table: LogTable, row: Row) -> bool:
    """Tell whether a row under the header states a unit for any column, understood or not."""
    if _OTHER_CAPTIONS.fullmatch(str(cell_at(row, 0))):
        return False
    for column, place in table.places.items():
        text = str(cell_at(row, place))
        try:
            if not is_blank(text) and read_label(text, _unit_read(column), is_whole=True).unit:
                return True
        except UnusableUnitError:
            return True
    return False


def _has_only_units(table: LogTable, row: Row) -> bool:
    """Tell whether a row has a unit, and nothing else, above each column of readings."""
    cells = [(str(cell_at(row, place)).strip("[]()"), c) for c, place in table.places.items()]
    spelled = [read_unit(text, strict=True) is not None for text, _ in cells if text]
    return all(spelled) and any(suited(text, _unit_read(c)) for text, c in cells[1:] if text)


def _in_notes(table: LogTable, target: str) -> Iterator[Unit]:
    """Yield units of this kind from notes above the table or in it, as "Time unit: min"."""
    above = ([str(cell) for cell in row if cell != ""] for row in table.preamble)
    notes = [" ".join(cells) for cells in above if len(cells) <= 2]
    for row in table.rows[:HEADER_ROWS]:
        # Without such a sign, "Unit F" may well be a part of the plant.
        notes += [cell for cell in row if isinstance(cell, str) and re.search(r"\D[:=]", cell)]
    for note in dict.fromkeys(notes):
        if named := _UNITS.search(note):
            yield from filter(None, [suited(note[named.end() :].strip(" :="), target)])


def unit_beside(table: LogTable, column: Column, place: int) -> Unit | None:
    """Return the unit that a column of units gives, as in a historian's export."""
    headers = [plain(header) for header in table.header]
    named = [p for p, header in enumerate(headers) if header in ("unit", "units", "einheit")]
    sole = named if len(table.places) == 2 and len(named) == 1 else []
    shared = [] if column.quantity is TIME else sole
    for other in [place + 1] if place + 1 in named else shared:
        texts = list(dict.fromkeys(filter(None, map(str, table.cells(other)))))
        unit = suited(texts[0], _unit_read(column)) if len(texts) == 1 else None
        if texts and unit is None:
            reason = f"{texts[:5]} is not one unit like {_unit_read(column)}"
            raise table.fault(0, other, f"{reason}. Set {column.unit_key}, or where")
        return unit
    return None


def warn_of_assumed_unit(table: LogTable, column: Column, place: int, doubt: str) -> None:
    """Warn that a column is taken to be in the package's unit, beside text not understood."""
    warn(
        f"{table.path}, column {table.name(place)}: {doubt!r} was not understood, and the values "
        f"are taken to be in {_unit_read(column)}. Set {column.unit_key} to say what they are in."
    )


def converted(
    table: LogTable, column: Column, place: int, values: Array, unit: Unit | None
) -> Array:
    """Return a column's numbers in the package's unit, after any area, scale and offset."""
    kind = column.quantity
    if unit is not None and ":" in unit.name:
        raise table.fault(0, place, f"these are not {unit.name}. Set {column.unit_key}")
    if unit is not None and kind.datum and unit.datum not in (None, kind.datum):
        reason = f"the header says {unit.datum}, but this pressure is {kind.datum}"
        raise table.fault(0, place, f"{reason}. Name another, or set {column.unit_key}")
    if unit is not None:
        values = np.asarray(convert(values, unit, _unit_read(column)), float)
    if unit is not None and unit.is_wet_basis:
        if "moisture" not in column.prefix:
            reason = f"only a moisture can have a wet basis. Convert it, and set {column.unit_key}"
            raise table.fault(0, place, reason)
        with np.errstate(divide="ignore"):
            values = 100 * values / (100 - values)
    if unit is not None or column.is_rescaled:
        values = _tidy(rescaled(column, values))
    if column.is_load and column.scale in (None, 1) and column.offset == 0:
        values = _as_load(table, column, place, values)
        if unit is None and column.area is not None and (peak := np.nanmax(values)) < _LIGHT_LOAD:
            raise InputError(
                f"{table.path}, column {table.name(place)}: the force has no unit that is "
                f"understood, and in N it gives only {peak / 1e3:.3g} kPa. Set {column.unit_key}, "
                'as to "N", "kN", "lbf", or "tf" for tonnes.'
            )
    if kind.low == 0:
        values = np.where((values < 0) & (values >= -_NOISE * np.nanmax(values)), 0.0, values)
    outside = (values < kind.low) | (values > kind.high) | np.isinf(values)
    for index in np.flatnonzero(outside)[:1]:
        reason = (
            f"{values[index]:g} {kind.unit} is outside {kind.low:g} to {kind.high:g}. If the unit "
            f"is another, set {column.unit_key}; if the sign or the zero is, {column.prefix}_scale "
            f"and {column.prefix}_offset; if this marks a dropout, set missing"
        )
        raise table.fault(int(index), place, reason)
    return values


def _as_load(table: LogTable, column: Column, place: int, values: Array) -> Array:
    """Return a load as positive. Testing machines often count compression as negative."""
    is_as_logged = column.area is None and column.scale is None
    if is_as_logged and _HYDRAULIC.search(str(cell_at(table.header, place))):
        raise InputError(
            f"{table.path}, column {table.name(place)}: this looks like the oil's pressure. Set "
            f"{column.prefix}_scale to the rams' area over the board's, or to 1 if it is the "
            "pressure on the mat."
        )
    return 0.0 - values if np.nanmin(values) < -2 * abs(np.nanmax(values)) else values


def rescaled(column: Column, values: Array) -> Array:
    """Return values over the column's area, times its scale, plus its offset."""
    difference = "K" if column.quantity.unit == "degC" else column.quantity.unit
    found = []
    for key, given, read in (
        ("area", 1.0 if column.area is None else column.area, _AREA.read),
        (
            f"{column.prefix}_scale",
            1.0 if column.scale is None else column.scale,
            lambda value: parse(value, ""),
        ),
        (f"{column.prefix}_offset", column.offset, lambda value: parse(value, difference)),
    ):
        with blaming(f"{key} = {given!r}"):
            found.append(read(given))
    area, scale, offset = found
    return values / area * scale + offset


def _tidy(values: Array) -> Array:
    """Round off the noise of a conversion, so that 77 °F is 25 °C."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return values.round(10) if 1e-3 < largest < 1e6 else values
