"""Any isotherm as kernels get it: a bicubic spline of ``ln(-ln(1 - h))`` over T and ``ln H``.

Isotherms are nearly planes in those terms. The spline is monotone in the moisture, goes on
linearly beyond its table, and is odd through zero moisture, which Newton's iterates can pass.
"""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import clamp, exp, log
from mol_hotpress.jit.lanes import Vector, add, dot, entries, load_four, vector, zero
from mol_hotpress.jit.routines import bind, compiled

_DRY = 1e-5  # %; the power law is rounded off below this
_DRIEST = 1e-100
_WETTEST = 1 - 1e-12
#: The least exponent of the power law by which humidity falls to zero.
_LEAST_EXPONENT = 0.5


class Spline(NamedTuple):
    """B-spline coefficients by temperature and moisture, on an even grid."""

    coefficients: Array  # flat
    columns: int
    coldest: float
    knots_per_kelvin: float
    log_driest: float
    knots_per_log: float


def tabulate(temperatures: Array, moistures: Array, humidity: Array) -> Spline:
    """Return the spline through humidities at even temperatures and geometric moistures."""
    values = np.log(-np.log1p(-np.clip(humidity, _DRIEST, _WETTEST)))
    coefficients = _interpolating(_interpolating(values).T).T
    spacing = float(np.log(moistures[1] / moistures[0]))
    coefficients = np.maximum.accumulate(coefficients, axis=1)
    least_fall = 2 * spacing * _LEAST_EXPONENT
    coefficients[:, 0] = np.minimum(coefficients[:, 0], coefficients[:, 2] - least_fall)
    return Spline(
        coefficients.ravel(),
        coefficients.shape[1],
        float(temperatures[0]),
        float(1 / (temperatures[1] - temperatures[0])),
        float(np.log(moistures[0])),
        1 / spacing,
    )


def _interpolating(values: Array) -> Array:
    """Return coefficients along the first axis, for a cubic spline with parabolic ends."""
    size = len(values) + 2
    matrix = (np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)) / 6
    matrix[0, :4] = matrix[-1, -4:] = 1, -3, 3, -1
    return np.linalg.solve(matrix, np.pad(values, ((1, 1), (0, 0))))


@inlined
def _basis(place: float, knots: int) -> tuple[int, Vector, Vector]:
    """Return the first coefficient that counts at a place, and four weights with their slopes."""
    inside = clamp(place, 0.0, knots - 1.000001) if place == place else 0.0
    first = int(inside)
    u = inside - first
    beyond = place - inside
    constant = vector(1 / 6, 2 / 3, 1 / 6, 0.0)
    linear = vector(-0.5, 0.0, 0.5, 0.0)
    square = vector(0.5, -1.0, 0.5, 0.0)
    cubic = vector(-1 / 6, 0.5, -0.5, 1 / 6)
    slopes = add(linear, 2 * u, add(square, 1.5 * u, cubic))
    weights = add(constant, u, add(linear, u, add(square, u, cubic)))
    return first, add(weights, beyond, slopes), slopes


@inlined
def _blend(table: Array, first: int, stride: int, weights: Vector) -> Vector:
    """Return a weighted sum of four rows, in each of four columns."""
    a, b, c, d = entries(weights)
    upper = add(add(zero(), a, load_four(table, first)), b, load_four(table, first + stride))
    third = load_four(table, first + 2 * stride)
    fourth = load_four(table, first + 3 * stride)
    return add(add(upper, c, third), d, fourth)


@compiled
def fill_humidity(
    spline: Spline,
    temperature: Array,
    moisture: Array,
    humidity: Array,
    by_temperature: Array,
    by_moisture: Array,
) -> None:
    """Fill in the humidity, and its slopes per K and per point of moisture."""
    table = spline.coefficients
    stride = spline.columns
    rows = len(table) // stride
    for i in range(len(moisture)):
        humidity[i] = 0.5 * log(moisture[i] * moisture[i] + _DRY * _DRY)
    for i in range(len(moisture)):
        warmth = (temperature[i] - spline.coldest) * spline.knots_per_kelvin
        wetness = (humidity[i] - spline.log_driest) * spline.knots_per_log
        row, down, down_slopes = _basis(warmth, rows - 2)
        column, across, across_slopes = _basis(wetness, stride - 2)
        line = _blend(table, row * stride + column, stride, down)
        line_slope = _blend(table, row * stride + column, stride, down_slopes)
        humidity[i] = dot(line, across) - humidity[i]
        by_temperature[i] = dot(line_slope, across) * spline.knots_per_kelvin
        by_moisture[i] = dot(line, across_slopes) * spline.knots_per_log
    for i in range(len(moisture)):
        square = moisture[i] * moisture[i]
        ratio = exp(humidity[i])  # of -ln(1 - h) to the moisture
        drive = ratio * moisture[i]
        dryness = exp(-abs(drive))
        humidity[i] = np.copysign(1 - dryness, drive)
        by_temperature[i] *= dryness * drive
        by_moisture[i] = dryness * ratio * (1 + (by_moisture[i] - 1) * square / (square + _DRY**2))


def humidity_at(spline: Spline, temperature: Real, moisture: Real) -> Array:
    """Return the humidity as a fraction, for numbers or arrays."""
    both = np.array(np.broadcast_arrays(temperature, moisture), float, order="C")
    results = np.empty((3, both[0].size))
    bind(fill_humidity, spline, *both.reshape(2, -1), *results)()
    return np.asarray(results[0].reshape(both.shape[1:]))
