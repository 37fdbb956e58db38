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

from mol_hotpress.arrays import Array

#: Noise is white plus a first-order autoregression, which has one of these shares of the variance.
_SHARES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
_MEMORIES = 14
#: Correlation is believed once it gains this much in the logarithm of the likelihood. White noise
#: does that about once in a hundred times.
_EVIDENCE = 4.6
#: Degrees of freedom: the fewest that tell a series' noise, and those of a rough estimate.
_FEWEST_LEFT, _SOME_FREEDOM = 1.5, 4.0


class Spread(NamedTuple):
    """A covariance, each key's degrees of freedom, and how much the intervals have widened."""

    covariance: Array
    freedom: Array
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
    back = directions.T / floored
    shares = [back @ part @ back.T for part, _ in parts]
    covariance = sum(shares) + back @ (variance * np.diag(singular < 1e-9)) @ back.T
    # A key is known only as well as the noise of the series that determine it (Satterthwaite).
    spread_of_variance = sum(
        (np.diag(share) / np.maximum(np.diag(covariance), 1e-300)) ** 2 / worth
        for share, (_, worth) in zip(shares, parts, strict=True)
    )
    widening = np.sqrt(np.diag(covariance) / np.maximum(variance * np.diag(inverse), 1e-300))
    # Even a log with no noise leaves the correlations between the keys defined.
    covariance = covariance if variance > 0 else 1e-300 * inverse
    return Spread(
        covariance, 1 / np.maximum(spread_of_variance, 1 / freedom), float(widening.max())
    )


def _noise(residuals: Array, slopes: Array, pooled_variance: float) -> tuple[Array, float]:
    """Return ``slopes' C slopes`` for a series' noise C, and the degrees of freedom of that.

    The fit has absorbed the slowest part of the noise. So its models are weighed by restricted
    maximum likelihood, which allows for that, and averaged.
    """
    count = len(residuals)
    basis, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    basis = basis[:, singular > 1e-6]
    # The fit has used up as many readings as the slopes have leverage.
    left, squares = max(count - (slopes**2).sum(), 1e-9), residuals @ residuals
    if not squares > 1e-20 and left >= _FEWEST_LEFT:
        return pooled_variance * slopes.T @ slopes, left
    if left < _FEWEST_LEFT:  # Its residuals say too little, so it is no quieter than was stated.
        return max(
            squares / max(left, 0.1), pooled_variance, 1.0
        ) * slopes.T @ slopes, _SOME_FREEDOM
    if count < basis.shape[1] + 10:
        return squares / left * slopes.T @ slopes, left
    memories = np.exp(-1 / np.geomspace(0.7, count / 2, _MEMORIES))
    models = [(0.0, 0.0), *product(memories, _SHARES)]
    likelihoods, variances = np.transpose(
        [_likelihood(residuals, basis, *model) for model in models]
    )
    if likelihoods.max() < likelihoods[0] + _EVIDENCE:
        return max(variances[0], squares / count) * slopes.T @ slopes, left
    weights = np.exp(likelihoods - likelihoods.max())
    weights /= weights.sum()
    total, worth = np.zeros((slopes.shape[1],) * 2), 0.0
    for (memory, share), weight, variance in zip(models, weights, variances, strict=True):
        earlier = slopes.T @ lfilter([0, memory], [1, -memory], slopes, axis=0)
        total += weight * variance * (slopes.T @ slopes + share * (earlier + earlier.T))
        worth += weight * count / (1 + 2 * share**2 * memory**2 / (1 - memory**2))
    return total, max(worth - (count - left), min(left, _SOME_FREEDOM))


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
