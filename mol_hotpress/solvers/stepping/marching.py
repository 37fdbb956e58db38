"""Lead a stepper through a forcing that has corners and jumps, and notice if it gets stuck."""

from collections.abc import Callable, Iterator

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.errors import PhysicsError, SolverError

from .base import DEEPEST_CUT, Stepper

#: A feature this much shorter than the last step is as good as a jump.
_ABRUPT = 1e-4
#: So is one this much shorter than the time since the last restart, which sets the resolution.
_UNRESOLVED = 1e-5
#: The history is begun anew after a feature that took one step this much shorter than the last, and
#: after any step that a corner cuts far shorter. Growing back would magnify its rounding errors.
_SLIVER = 0.03
#: Progress is judged over this many steps.
_WINDOW = 300
#: An honest step changes some unknown by many tolerances. Less than this many is suspect.
_LEAST_MOVEMENT = 3.0


def march(
    stepper: Stepper,
    state: Array,
    span: tuple[float, float],
    corners: Array,
    jumps: Array,
    on_rescue: Callable[[str], None] = lambda message: None,
) -> Iterator[None]:
    """Yield after each step of `stepper`, from `state` at the start of `span` to its end.

    No adaptive step passes over a corner. Every method restarts at a jump. Output times play no
    part, so the steps do not depend on them. A stepper that fails or crawls is restarted with a
    safer setting, of which `on_rescue` is told, for as long as it has one.
    """
    time, end = span
    stops = corners if stepper.adaptive else jumps
    restarts, began = {time, *jumps.tolist()}, time
    for stop in [*stops[(stops > time) & (stops < end)].tolist(), end]:
        abrupt = stop - time < max(_ABRUPT * stepper.size, _UNRESOLVED * (time - began))
        if time in restarts or abrupt:
            if time in jumps:
                state = stepper.problem.across(time, state)
            stepper.start(time, state, stop)
            began = time
        watch, usual = _Watch(stepper, began, stop), stepper.size
        while stepper.time < stop:
            previous = stepper.size
            try:
                watch.check()
                stepper.advance(stop)
            except SolverError as error:
                if isinstance(error, PhysicsError) or (safer := stepper.take_care()) is None:
                    raise
                on_rescue(f"At {error.time:.6g} s, {error.cause}. The run went on with {safer}.")
                stepper.start(began := stepper.time, stepper.state, stop)
                watch = _Watch(stepper, began, stop)
            else:
                yield
        is_sliver = (stop - time) / 2 < stepper.size < _SLIVER * usual
        if (is_sliver or stepper.size < DEEPEST_CUT * previous) and not abrupt:
            restarts.add(stop)
        time, state = stop, stepper.state


class _Watch:
    """Tells crawling from a long run by what the steps achieve, and not by their number."""

    def __init__(self, stepper: Stepper, began: float, stop: float) -> None:
        self._stepper, self._began, self._stop = stepper, began, stop
        self._mark()

    def _mark(self) -> None:
        self._time, self._state, self._steps = self._stepper.time, self._stepper.state, 0

    def check(self) -> None:
        stepper = self._stepper
        self._steps += 1
        if self._steps < _WINDOW or not stepper.adaptive:
            return
        gained, rtol = stepper.time - self._time, min(stepper.settings.rtol, 1e-3)
        tolerance = rtol * (np.abs(stepper.state) + stepper.problem.scale)
        movement = np.max(np.abs(stepper.state - self._state) / tolerance) / _WINDOW
        is_slow = stepper.patience * gained < self._stop - stepper.time
        # After a restart the steps grow geometrically, which is progress however small they are.
        is_growing = gained > self._time - self._began
        if is_slow and not is_growing and not movement > _LEAST_MOVEMENT:
            raise SolverError(
                stepper.time,
                f"the solver stopped making progress, with steps of {gained / _WINDOW:.2g} s",
                "Try another solver.rtol or a finer mesh, and check that the case is physically "
                "possible.",
            )
        self._mark()
