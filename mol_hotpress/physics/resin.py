"""The cure index: kinetics of any order with an Arrhenius rate, and no heat of reaction."""

import math

from ..arrays import Real
from ..compilation import inlined
from .elementary import exp, odd_power
from .gas import GAS_CONSTANT, absolute

_CURE_AT_CURE_TIME = 0.9


def reference_rate(cure_time: float, order: float) -> float:
    """Return the rate constant in 1/s that cures to 0.9 in `cure_time` seconds."""
    log_left = math.log(1 - _CURE_AT_CURE_TIME)
    if order == 1:
        return -log_left / cure_time
    return math.expm1((1 - order) * log_left) / (order - 1) / cure_time


@inlined
def cure_rate(
    cure: Real, temperature: Real, rate: float, reference: float, activation: float, order: float
) -> Real:
    """Return d(cure)/dt in 1/s, for a constant `rate` at `reference` °C and J/mol of activation."""
    speed = rate * exp(
        activation / GAS_CONSTANT * (1 / absolute(reference) - 1 / absolute(temperature))
    )
    return speed * odd_power(1 - cure, order, 1e-5)[0]
