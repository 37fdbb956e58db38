"""Lead a stepper through a forcing that has corners and jumps."""

from collections.abc import Iterator

from ..arrays import Array
from .base import Stepper

#: A feature this much shorter than the last step is as good as a jump.
_ABRUPT = 1e-4
#: So is one this much shorter than the time since the last restart, which sets the resolution.
_UNRESOLVED = 1e-5


def march(
    stepper: Stepper, state: Array, span: tuple[float, float], corners: Array, jumps: Array
) -> Iterator[None]:
    """Yield after each step of `stepper`, from `state` at the start of `span` to its end.

    No adaptive step passes over a corner. Every method restarts at a jump. Output times play no
    part, so the steps do not depend on them.
    """
    time, end = span
    stops = corners if stepper.adaptive else jumps
    restarts, began = {time, *jumps.tolist()}, time
    for stop in [*stops[(stops > time) & (stops < end)].tolist(), end]:
        abrupt = stop - time < max(_ABRUPT * stepper.size, _UNRESOLVED * (time - began))
        if time in restarts or abrupt:
            stepper.start(time, state, stop)
            began = time
        while stepper.time < stop:
            stepper.advance(stop)
            yield
        time, state = stop, stepper.state
