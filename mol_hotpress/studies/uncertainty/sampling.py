"""Draw values of uncertain keys from a scrambled Sobol sequence."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import qmc

from ...arrays import Array
from ...case import Case
from ...errors import InputError
from ..fit.dataset import CONFIDENCE
from ..parameters import Parameter, changed


class Draws(NamedTuple):
    """Values ``[sample, parameter]``, and in words what each parameter was drawn from."""

    parameters: list[Parameter]
    values: Array
    sources: list[str]
    are_independent: bool


def draw(
    case: Case, vary: Mapping[str, Any], fit: xr.Dataset | None, samples: int, seed: int
) -> Draws:
    """Return draws from the keys' ranges, and from a fit's joint distribution."""
    ranged = [Parameter(case, key, bounds, "varied") for key, bounds in vary.items()]
    keys = [] if fit is None else [str(key) for key in fit.parameter.values]
    for key in set(keys) & set(vary):
        raise InputError(f"{key} has a range, and is in the fit too. Leave out its range.")
    if not ranged and not keys:
        raise InputError(
            "Nothing is uncertain. Give a range, as in --vary board.moisture=8,12, or a fit."
        )
    sequence = qmc.Sobol(len(ranged) + len(keys), seed=seed)
    shares = sequence.random_base2(math.ceil(math.log2(samples)))[:samples]
    columns = [
        [each.at_share(share) for share in own] for each, own in zip(ranged, shares.T, strict=False)
    ]
    sources = [f"{'log-' * each.is_wide}uniform, {each.low:g} to {each.high:g}" for each in ranged]
    if fit is None:
        return Draws(ranged, np.transpose(columns), sources, True)
    centred = changed(case, dict(zip(keys, fit.value.values.tolist(), strict=True)))
    fitted = [Parameter(centred, key, None) for key in keys]
    columns += _from_fit(fit, fitted, shares[:, len(ranged) :])
    sources += [f"the fit, about {each.start:.4g}" for each in fitted]
    return Draws(ranged + fitted, np.transpose(columns), sources, len(keys) == 1)


def _from_fit(fit: xr.Dataset, parameters: list[Parameter], shares: Array) -> list[list[float]]:
    """Return a column for each key: normal in the fit's own variable, with its intervals."""
    lows, highs = fit.confidence_low.values, fit.confidence_high.values
    widths = np.array(
        [p.scaled(b) - p.scaled(a) for p, a, b in zip(parameters, lows, highs, strict=True)]
    )
    for parameter, width in zip(parameters, widths, strict=True):
        if not width < 20:
            raise InputError(
                f"The fit did not determine {parameter.key}. Fix that key and fit again, or "
                "give it a range."
            )
    variances, directions = np.linalg.eigh(fit.correlation.values)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    normal = ndtri(np.clip(shares, 1e-9, 1 - 1e-9)) @ root
    scaled = 1 + normal * widths / (2 * ndtri((1 + CONFIDENCE) / 2))
    return [
        [float(np.clip(each.value(x), each.low, each.high)) for x in own]
        for each, own in zip(parameters, scaled.T, strict=True)
    ]
