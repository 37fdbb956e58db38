"""Lead a stepper through a forcing that has corners and jumps."""

from collections.abc import Iterator

from ..arrays import Array
from .base import Stepper

#: A feature this much shorter than the last step is as good as a jump.
_ABRUPT = 1e-4


def march(
    stepper: Stepper, state: Array, span: tuple[float, float], corners: Array, jumps: Array
) -> Iterator[None]:
    """Yield after each step of `stepper`, from `state` at the start of `span` to its end.

    No adaptive step passes over a corner. Every method restarts at a jump. Output times play no
    part, so the steps do not depend on them.
    """
    time, end = span
    stops = corners if stepper.adaptive else jumps
    restarts = {time, *jumps.tolist()}
    for stop in [*stops[(stops > time) & (stops < end)].tolist(), end]:
        abrupt = stop - time < max(_ABRUPT * stepper.size, 1e-9 * stop)
        if time in restarts or abrupt:
            stepper.start(time, state, stop)
        while stepper.time < stop:
            stepper.advance(stop)
            yield
        time, state = stop, stepper.state
