"""Sobol's shares of a variance, from one sample of any size, by polynomial chaos."""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from mol_hotpress.arrays import Array

_HIGHEST_DEGREE = 12
#: A polynomial has at most this many terms, and this share of the samples.
_MOST_TERMS, _TERMS_PER_SAMPLE = 600, 0.7


class Shares(NamedTuple):
    """Each input's share of the variance, alone and with interactions, and the share explained."""

    alone: Array
    total: Array
    explained: float


def variance_shares(inputs: Array, output: Array, are_independent: bool = True) -> Shares:
    """Return the shares for ``inputs[sample, key]``, of any distributions.

    Legendre polynomials in the inputs' ranks are orthonormal, so each squared coefficient is a
    part of the variance. Correlated inputs have no such split. Each then gets the share that
    knowing it alone would remove, and no total. Nor is there one from too few samples to look for
    interactions.
    """
    count, keys = inputs.shape
    nothing = np.full(keys, np.nan)
    if count < _fewest_to_rank(keys) or not np.ptp(output) > 1e-9 * np.abs(output).max():
        return Shares(nothing, nothing, np.nan)
    uniform = (2 * rankdata(inputs, axis=0) - 1) / count - 1
    powers, coefficients, explained = _best_polynomial(uniform, output)
    if not are_independent:
        alone = [_best_polynomial(uniform[:, [key]], output)[2] for key in range(keys)]
        return Shares(np.clip(alone, 0, 1), nothing, explained)
    parts = coefficients[1:] ** 2
    parts *= max(explained, 0) / parts.sum()
    involved = powers[1:] > 0
    alone = parts @ (involved & (involved.sum(axis=1, keepdims=True) == 1))
    return Shares(
        alone, parts @ involved if count >= _fewest_for_pairs(keys) else nothing, explained
    )


def _fewest_to_rank(keys: int) -> int:
    return 2 * keys + 4


def _fewest_for_pairs(keys: int) -> float:
    """Return the samples that a polynomial with every pair of the keys needs."""
    terms = (keys + 1) * (keys + 2) // 2
    return math.ceil(terms / _TERMS_PER_SAMPLE) if terms <= _MOST_TERMS else math.inf


def too_few(count: int, keys: int, are_independent: bool) -> str:
    """Return what so many samples cannot tell of several keys, if anything."""
    if keys < 2:
        return ""
    if count < (needed := _fewest_to_rank(keys)):
        return (
            f"{count} finished samples are too few to rank {keys} keys, so their shares of the "
            f"variance are NaN. Take at least {needed}."
        )
    if are_independent and count < (pairs := _fewest_for_pairs(keys)):
        advice = f"Take at least {pairs} samples." if pairs < math.inf else "Vary fewer keys."
        return (
            f"{count} finished samples are too few to show how {keys} keys interact, so their "
            f"total shares are NaN. {advice}"
        )
    return ""


def _best_polynomial(uniform: Array, output: Array) -> tuple[Array, Array, float]:
    """Return the powers and coefficients that best predict samples left out, and how well."""
    count, keys = uniform.shape
    norms = np.sqrt(2 * np.arange(_HIGHEST_DEGREE + 1) + 1)
    factors = legvander(uniform, _HIGHEST_DEGREE) * norms
    most = min(_MOST_TERMS, _TERMS_PER_SAMPLE * count)
    best: tuple[Array, Array, float] = np.empty(0), np.empty(0), -np.inf
    terms = [np.zeros(keys, int)]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        new = [
            np.bincount(each, minlength=keys)
            for each in combinations_with_replacement(range(keys), degree)
        ]
        if len(terms) + len(new) > most:
            break
        terms += new
        for powers in (np.array(terms), _with_pure_powers(terms, degree, most)):
            basis = factors[:, np.arange(keys), powers].prod(axis=2)
            orthonormal, triangle = np.linalg.qr(basis)
            projected = orthonormal.T @ output
            leverage = np.minimum((orthonormal**2).sum(axis=1), 1 - 1e-9)
            left_out = (output - orthonormal @ projected) / (1 - leverage)
            if (score := 1 - np.mean(left_out**2) / output.var()) > best[2]:
                best = powers, np.linalg.lstsq(triangle, projected)[0], float(score)
    return best


def _with_pure_powers(terms: list[Array], degree: int, most: float) -> Array:
    """Add higher powers of single keys, which matter far more often than mixed ones do."""
    keys = len(terms[0])
    extra = [
        power * unit
        for power in range(degree + 1, min(degree + 4, _HIGHEST_DEGREE) + 1)
        for unit in np.eye(keys, dtype=int)
    ]
    return np.array((terms + extra)[: int(most)])
