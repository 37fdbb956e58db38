"""The covariance of a least-squares fit whose residuals may be correlated along each series.

A real log drifts, and so does the model's own error. Neighbouring residuals are then alike, and
are worth fewer independent readings than there are.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.signal import lfilter

from ...arrays import Array

#: Noise is white plus a first-order autoregression, which has one of these shares of the variance.
_SHARES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
_MEMORIES = 14
#: Correlation is believed once it gains this much in the logarithm of the likelihood. White noise
#: does that about once in a hundred times.
_EVIDENCE = 4.6


class Spread(NamedTuple):
    """A covariance, its degrees of freedom, and how much correlation has widened the intervals."""

    covariance: Array
    freedom: float
    widening: float


def spread_of(residuals: Sequence[Array], slopes: Sequence[Array]) -> Spread:
    """Return the spread of the parameters, given each series' residuals and their slopes."""
    whole = np.vstack(slopes)
    _, singular, directions = np.linalg.svd(whole, full_matrices=False)
    # The floor gives a direction that the data do not see a vast variance, not an error.
    floored = np.maximum(singular, 1e-9)
    inverse = (directions.T / floored**2) @ directions
    freedom = whole.shape[0] - whole.shape[1]
    variance = sum(each @ each for each in residuals) / freedom
    seen = [each @ directions.T / floored for each in slopes]
    parts = [_noise(r, s, variance) for r, s in zip(residuals, seen, strict=True)]
    middle = sum(part for part, _ in parts) + variance * np.diag(singular < 1e-9)
    covariance = (directions.T / floored) @ middle @ (directions.T / floored).T
    independent = sum(count for _, count in parts) - whole.shape[1]
    widening = np.sqrt(np.diag(covariance) / np.maximum(variance * np.diag(inverse), 1e-300))
    # Even a log with no noise leaves the correlations between the keys defined.
    covariance = covariance if variance > 0 else 1e-300 * inverse
    return Spread(covariance, max(independent, min(freedom, 4)), float(widening.max()))


def _noise(residuals: Array, slopes: Array, pooled_variance: float) -> tuple[Array, float]:
    """Return ``slopes' C slopes`` for a series' noise C, and the readings that it is worth.

    The fit has absorbed the slowest part of the noise. So its models are weighed by restricted
    maximum likelihood, which allows for that, and averaged.
    """
    count = len(residuals)
    basis, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    basis = basis[:, singular > 1e-6]
    if count < basis.shape[1] + 10 or not residuals @ residuals > 1e-20:
        return pooled_variance * slopes.T @ slopes, count
    memories = np.exp(-1 / np.geomspace(0.7, count / 2, _MEMORIES))
    models = [(0.0, 0.0), *product(memories, _SHARES)]
    likelihoods, variances = np.transpose(
        [_likelihood(residuals, basis, *model) for model in models]
    )
    if likelihoods.max() < likelihoods[0] + _EVIDENCE:
        return max(variances[0], residuals @ residuals / count) * slopes.T @ slopes, count
    weights = np.exp(likelihoods - likelihoods.max())
    weights /= weights.sum()
    total, worth = np.zeros((slopes.shape[1],) * 2), 0.0
    for (memory, share), weight, variance in zip(models, weights, variances, strict=True):
        earlier = slopes.T @ lfilter([0, memory], [1, -memory], slopes, axis=0)
        total += weight * variance * (slopes.T @ slopes + share * (earlier + earlier.T))
        worth += weight * count / (1 + 2 * share**2 * memory**2 / (1 - memory**2))
    return total, worth


def _likelihood(residuals: Array, basis: Array, memory: float, share: float) -> tuple[float, float]:
    """Return the restricted log-likelihood of a model of the noise, and its variance.

    Taking `memory` times each value from the next makes the covariance tridiagonal.
    """
    columns = lfilter([1, -memory], [1], np.column_stack([basis, residuals]), axis=0)
    bands = np.empty((2, len(residuals)))
    bands[0], bands[1] = (
        -memory * (1 - share),
        share * (1 - memory**2) + (1 - share) * (1 + memory**2),
    )
    bands[1, 0] = 1.0
    factor = cholesky_banded(bands)
    products = columns.T @ cho_solve_banded((factor, False), columns)
    normal, right, free = products[:-1, :-1], products[:-1, -1], len(residuals) - basis.shape[1]
    variance = max(products[-1, -1] - right @ np.linalg.solve(normal, right), 1e-300) / free
    volume = 2 * np.log(factor[1]).sum() + np.linalg.slogdet(normal)[1]
    return float(-0.5 * (free * np.log(variance) + volume)), float(variance)
