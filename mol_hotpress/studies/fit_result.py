"""What a fit found, and how well the data determine it."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from ..arrays import Array
from ..case import Case
from ..results.variables import describe, describe_difference
from .grid import key_attributes
from .parameters import Parameter
from .sensors import Sensor

_CONFIDENCE = 0.95
#: Half an interval this wide, in scaled units, spans about a factor of 1.6 either way.
_UNDETERMINED = 0.5
_ENTANGLED = 0.995
_ON_BOUND = 2e-3
#: Residuals this many times the stated noise mean that the model does not follow the log.
_POOR_FIT = 3.0


def assess(case: Case, parameters: list[Parameter], result: Any) -> tuple[xr.Dataset, list[str]]:
    """Return values, intervals and correlations from SciPy's result, and any warnings."""
    freedom = len(result.fun) - len(parameters)
    scatter = np.sqrt(2 * result.cost / freedom)
    _, singular, directions = np.linalg.svd(result.jac, full_matrices=False)
    # The floor gives a direction that the data do not see a vast variance, not an error.
    covariance = (directions.T / np.maximum(singular, 1e-9) ** 2) @ directions
    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    reach = stdtrit(freedom, (1 + _CONFIDENCE) / 2) * spread

    def unscaled(scaled: Array) -> tuple[str, list[float]]:
        return "parameter", [p.value(x) for p, x in zip(parameters, scaled, strict=True)]

    keys = np.array([parameter.key for parameter in parameters], object)
    units = np.array([key_attributes(case, key)["units"] for key in keys], object)
    dataset = xr.Dataset(
        {
            "value": unscaled(result.x),
            "start": ("parameter", [parameter.start for parameter in parameters]),
            "confidence_low": unscaled(result.x - scatter * reach),
            "confidence_high": unscaled(result.x + scatter * reach),
            "parameter_units": ("parameter", units),
            "correlation": (("parameter", "other_parameter"), correlation),
            "weighted_rms_residual": scatter,
        },
        {"parameter": keys, "other_parameter": keys},
    )
    for name, variable in dataset.variables.items():
        variable.attrs = describe(str(name))
    # A log with no noise must not make every key look determined.
    doubts = _parameter_doubts(parameters, result.x, max(scatter, 1) * reach, correlation)
    if result.status == 0:
        doubts.append("The fit ran out of iterations. Start again from the fitted case.")
    if scatter > _POOR_FIT:
        doubts.append(
            f"The residuals are {scatter:.1f} times the stated noise, so the model does not follow "
            "this log and the intervals are too narrow. Check the log's units and the case."
        )
    return dataset, doubts


def _parameter_doubts(
    parameters: list[Parameter], scaled: Array, reach: Array, correlation: Array
) -> list[str]:
    doubts = []
    for i, parameter in enumerate(parameters):
        partners = [
            other.key
            for other, strength in zip(parameters, np.abs(correlation[i]), strict=True)
            if other is not parameter and strength > _ENTANGLED
        ]
        if reach[i] > _UNDETERMINED or partners:
            apart = f" apart from {', '.join(partners)}" if partners else ""
            doubts.append(
                f"The data cannot determine {parameter.key}{apart}. Fix it, or add a sensor that "
                "responds to it."
            )
        for bound in (parameter.low, parameter.high):
            if abs(scaled[i] - parameter.scaled(bound)) < _ON_BOUND:
                doubts.append(
                    f"{parameter.key} ended on its bound of {bound:g}, so its interval does not "
                    "hold. Widen the bounds, or check the case."
                )
    return doubts


def measurements(times: Array, sensors: list[Sensor], before: Array, after: Array) -> xr.Dataset:
    """Return each sensor's readings, the model before and after, and the residuals."""
    dataset = xr.Dataset(coords={"time": ("time", times, describe("time"))})
    for sensor, first, last in zip(sensors, before, after, strict=True):
        name = sensor.name.replace("/", "_")  # zarr would take a slash for a folder.
        units = describe(sensor.field)["units"]
        for prefix, values in (("measured", sensor.readings), ("initial", first), ("fitted", last)):
            attrs = {"units": units, "long_name": f"{prefix.capitalize()} {sensor.name}"}
            dataset[f"{prefix}_{name}"] = ("time", values, attrs)
        attrs = describe_difference(sensor.field, "Measured less fitted")
        dataset[f"residual_{name}"] = ("time", sensor.readings - last, attrs)
    return dataset
