"""Users' material laws. Each becomes plain data as the case is made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, WithJsonSchema

from mol_hotpress.arrays import Array
from mol_hotpress.errors import suggest
from mol_hotpress.physics import sorption
from mol_hotpress.quantities.units import (
    CONDUCTIVITY,
    DENSITY,
    PERMEABILITY,
    VAPOR_RESISTANCE,
    Quantity,
)

from .fields import FILE_FORMS, Curve, Holds, Points, as_list, read_entry

#: Where a function of the density is sampled, and where it must hold, in kg/m³.
_SAMPLED = np.arange(DENSITY.low, 1601.0, 5.0)
_REQUIRED = (100.0, 1200.0)
#: The columns of a measured isotherm.
MEASURED = {
    "temperature": Quantity("degC", -40, 280, ("K",)),
    "humidity": Quantity("%", 0, 100),
    "moisture": Quantity("%", 0, 100),
}
_FEWEST_MEASURED = 3


def _sample(function: Callable[..., Any], *arguments: Array) -> Array:
    """Return a function's values, point by point if it takes no arrays; NaN where it fails."""

    def at(*point: Any) -> Any:
        try:
            return float(function(*map(float, point)))
        except (ArithmeticError, ValueError):
            return np.nan

    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*(each.copy() for each in arguments)), float)
            return np.broadcast_to(values, arguments[0].shape)
        except Exception:  # A function of plain numbers fails on arrays in many ways.
            pass
        try:
            return np.asarray(np.vectorize(at, [float])(*arguments))
        except Exception as error:
            raise ValueError(f"is a function that fails with {error!r}. Correct it") from None


@dataclass(frozen=True)
class _DensityLaw(Curve):
    may_be_constant: bool = False

    def read(self, value: Any) -> Any:
        points = super().read(self._sampled(value) if callable(value) else value)
        if isinstance(points, tuple) and points[0][0] == points[-1][0]:
            raise ValueError("has only one density. Give at least two, or use the factor")
        return points

    def _merged(self, pairs: list[tuple[float, float]]) -> Points:
        """Take the mean of the replicates at each density."""
        groups = groupby(pairs, key=lambda pair: pair[0])
        return tuple((density, fmean(value for _, value in own)) for density, own in groups)

    def _sampled(self, function: Callable[..., Any]) -> Array:
        values = _sample(function, _SAMPLED)
        kind = self.height
        faulty = ~((values >= kind.low) & (values <= kind.high))
        inner = faulty & (_REQUIRED[0] <= _SAMPLED) & (_REQUIRED[1] >= _SAMPLED)
        if inner.any():
            first = inner.argmax()
            fault = "negative" if values[first] < 0 else f"outside {kind.low:g} to {kind.high:g}"
            raise ValueError(
                f"is {fault if np.isfinite(values[first]) else 'not finite'} at "
                f"{_SAMPLED[first]:g} kg/m³, where it gives {values[first]:.3g}. Make it a "
                f"positive number of {kind.unit} from {_REQUIRED[0]:g} to {_REQUIRED[1]:g} kg/m³"
            )
        stretch = np.cumsum(faulty)  # Keep the unbroken stretch that holds the required range.
        kept = ~faulty & (stretch == stretch[np.searchsorted(_SAMPLED, _REQUIRED[0])])
        return np.column_stack([_SAMPLED, values])[kept]


class TabledIsotherm(BaseModel):
    """Humidity as a fraction, with a row for each of `sorption.TEMPERATURES`.

    Its columns are `sorption.MOISTURES`. An isotherm that was fitted also holds its points (°C,
    % humidity, % moisture) and the RMS residual in points of moisture.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    humidity: tuple[tuple[float, ...], ...]
    measured: tuple[tuple[float, float, float], ...] | None = None
    residual: float | None = None

    def __repr__(self) -> str:
        return f"<isotherm {'fitted to points' if self.measured else 'from a function'}>"


def _read_isotherm(value: Any) -> Any:
    if isinstance(value, TabledIsotherm):
        return value
    if isinstance(value, str):
        if value not in sorption.ISOTHERMS:
            raise ValueError(f"is not allowed. {suggest(value, sorption.ISOTHERMS)[:-1]}")
        return value
    grid = np.meshgrid(sorption.TEMPERATURES, sorption.MOISTURES, indexing="ij")
    if callable(value):
        return TabledIsotherm(humidity=_checked(_sample(value, *grid)))
    if isinstance(value, Mapping):
        try:
            table = TabledIsotherm(**value)
            _checked(np.array(table.humidity).reshape(grid[0].shape))
        except (ValueError, TypeError):
            raise ValueError('is not an isotherm. Write {file = "points.csv"}') from None
        return table
    points = _read_measured(value)
    law, residual = sorption.fit_isotherm(*np.transpose(points))
    return TabledIsotherm(humidity=_checked(law(*grid)), measured=points, residual=residual)


def _read_measured(value: Any) -> tuple[Any, ...]:
    example = "[[20, 65, 12], [60, 65, 10], [60, 30, 5]]"
    points = []
    for number, row in enumerate(as_list(value, example), 1):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(MEASURED):
            raise ValueError(
                f"has {row!r} as entry {number}. Give °C, % humidity and % moisture: {example}"
            )
        kinds = zip(MEASURED.values(), row, strict=True)
        points.append(tuple(read_entry(kind.read, cell, number) for kind, cell in kinds))
    _, humidity, moisture = np.transpose(points)
    for name, values in (("humidity", humidity), ("moisture", moisture)):
        if values.max() <= 1:
            raise ValueError(
                f"has no {name} above 1 %. Give percentages or, for a file of fractions, set "
                f'{name}_unit = "fraction"'
            )
    inside = (humidity > 0) & (humidity < 100) & (moisture > 0)
    if inside.sum() < _FEWEST_MEASURED or np.ptp(moisture[inside]) == 0:
        raise ValueError(f"has too few points. Give {_FEWEST_MEASURED} or more distinct ones")
    if np.cov(humidity[inside], moisture[inside])[0, 1] <= 0:
        raise ValueError("is not monotone: moisture must rise with humidity. Check the columns")
    return tuple(points)


def _checked(humidity: Array) -> tuple[tuple[float, ...], ...]:
    """Return an isotherm's table, or raise ValueError with the first place at which it is wrong."""
    # Many formulas pass 1 once the fibres are saturated, where the humidity simply is 1.
    saturated = sorption.MOISTURES > sorption.LEAST_SATURATION
    capped = np.where(saturated & np.isfinite(humidity), np.minimum(humidity, 1), humidity)
    faults = {
        "not finite": ~np.isfinite(humidity),
        "negative": humidity < 0,
        "above 1": capped > 1 + 1e-9,
        "not monotone": np.diff(np.nan_to_num(capped), axis=1, prepend=0) < -1e-9,
    }
    for fault, where in faults.items():
        if where.any():
            row, column = np.argwhere(where)[0]
            raise ValueError(
                f"is {fault} at {sorption.TEMPERATURES[row]:g} °C and "
                f"{sorption.MOISTURES[column]:.3g} % moisture, where it gives "
                f"{humidity[row, column]:.4g}. Make it a fraction that rises with the moisture"
            )
    return tuple(tuple(float(f"{value:.9g}") for value in row) for row in capped)


def _written(isotherm: Any) -> Any:
    return isotherm if isinstance(isotherm, str) else isotherm.model_dump(exclude_none=True)


_ISOTHERM_FORMS = (
    {"enum": list(sorption.ISOTHERMS)},
    {"type": "array", "items": {"type": "array", "minItems": 3, "maxItems": 3}},
    {"type": "object", "required": ["humidity"]},
)
Isotherm = Annotated[
    str | TabledIsotherm,
    PlainValidator(_read_isotherm),
    PlainSerializer(_written),
    WithJsonSchema({"anyOf": [*_ISOTHERM_FORMS, *FILE_FORMS]}),
]
Permeability = Annotated[
    Points, Holds(_DensityLaw(DENSITY, PERMEABILITY, "[[400, 2e-13], [900, 1e-14]]"))
]
Resistance = Annotated[
    float | Points,
    Holds(_DensityLaw(DENSITY, VAPOR_RESISTANCE, "[[250, 5], [600, 20]]", may_be_constant=True)),
]
Conductivity = Annotated[
    Points, Holds(_DensityLaw(DENSITY, CONDUCTIVITY, "[[400, 0.07], [900, 0.13]]"))
]
