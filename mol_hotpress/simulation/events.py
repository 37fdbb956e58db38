"""Locate the moment at which ``cycle.stop_when`` is met."""

import numpy as np

from ..arrays import Array
from ..fem.system import Discretization
from ..integrators import Stepper
from ..results.frames import Observer


class StopCondition:
    """Watches for the first target to be reached, from whichever side its value starts on."""

    def __init__(
        self, system: Discretization, observer: Observer, time: float, state: Array
    ) -> None:
        self._system, self._observer = system, observer
        stop_when = system.case.cycle.stop_when
        self._targets = stop_when.targets if stop_when else {}
        self._after = stop_when.after if stop_when else 0.0
        self._sides = self._excess(time, state) if self._targets and time >= self._after else None
        #: In words: the target that was reached, or that none has been.
        self.outcome = ""
        if self._targets:
            self.outcome = f"stop_when was never met ({self._name(*self._targets)})"

    def locate(self, stepper: Stepper, since: float) -> float | None:
        """Return the time within the last step, which began at `since`, at which to stop."""
        if not self._targets or stepper.time < self._after:
            return None
        early, late = max(since, self._after), stepper.time
        if self._sides is None:
            self._sides = self._excess(early, stepper.interpolate(early))
        reached = self._reached(late, stepper.state)
        if not reached:
            return None
        # Bisection keeps the later bracket, so the last frame has reached the target.
        while late - early > 1e-11 * max(late, 1.0):
            middle = (early + late) / 2
            if names := self._reached(middle, stepper.interpolate(middle)):
                late, reached = middle, names
            else:
                early = middle
        self.outcome = f"reached {self._name(*reached)}"
        return late

    def _name(self, *names: str) -> str:
        return ", ".join(f"{name} = {self._targets[name]:g}" for name in names)

    def _reached(self, time: float, state: Array) -> list[str]:
        assert self._sides is not None
        excess = self._excess(time, state)
        return [name for name, side in self._sides.items() if excess[name] * np.sign(side) <= 0]

    def _excess(self, time: float, state: Array) -> dict[str, float]:
        observer = self._observer
        values = observer.centre_line(np.array([time]), state[None, : observer.line_entries])
        if "mean_moisture_content" in self._targets:
            values["mean_moisture_content"] = observer.mean_moisture(self._system.scatter(state))
        return {name: values[name].item() - target for name, target in self._targets.items()}
