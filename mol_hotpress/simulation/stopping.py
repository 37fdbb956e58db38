"""What ends a run early: ``cycle.stop_when``, Ctrl-C and SIGTERM."""

import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, suggest
from mol_hotpress.model.submodels.base import Monitor, Step
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.results.frames import Observer
from mol_hotpress.results.variables import outputs_of


def check_stop(case: Case) -> None:
    """Raise if ``stop_when`` names a history that a run of this case does not have."""
    if (stop_when := case.cycle.stop_when) is None:
        return
    known = [
        n for n in with_role(outputs_of(case), "history") if re.match(stop_when.further_keys, n)
    ]
    for name in stop_when.targets:
        if name not in known:
            raise InputError(
                f"cycle.stop_when.{name} is no history of this case, or of any physics that is "
                f"passed with it. {suggest(name, known)}"
            )


class StopCondition(Monitor):
    """Watches for the first target to be reached, from whichever side its value starts on."""

    def __init__(
        self,
        case: Case,
        observer: Observer,
        first: Array,
        time: float,
        state: Array,
        offset: Callable[[str, float], float],
    ) -> None:
        """Watch from `time` on, a run that began in the state `first`.

        `offset` gives what extrapolation adds to a variable at a time.
        """
        self._observer = observer
        self._offset = offset
        stop_when = case.cycle.stop_when
        self._targets = stop_when.targets if stop_when else {}
        self._after = stop_when.after if stop_when else 0.0
        self._first_sides = self._excess(0.0, first)
        self._sides = self._excess(time, state) if time >= self._after else None
        #: In words: the target that was reached, or that none has been.
        self.outcome = ""
        if self._targets:
            since = f"not met after {self._after:g} s" if self._after else "never met"
            self.outcome = f"stop_when was {since} ({self._name(*self._targets)})"

    def ends_at(self, step: Step, interpolate: Callable[[float], Array]) -> float | None:
        """Return when a target is first reached."""
        if not self._targets or step.time < self._after:
            return None
        early = max(step.since, self._after)
        late = step.time
        if self._sides is None:
            self._sides = self._excess(early, interpolate(early))
            passed = [n for n, side in self._sides.items() if side * self._first_sides[n] < 0]
            if passed:
                self.outcome += f"; {', '.join(passed)} had passed its value by then"
        reached = self._reached(late, step.after)
        if not reached:
            return None
        # Bisection keeps the later bracket, so the last frame has reached the target.
        while late - early > 1e-11 * max(late, 1.0):
            middle = (early + late) / 2
            if names := self._reached(middle, interpolate(middle)):
                late = middle
                reached = names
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
        return {
            name: self._observer.value(name, time, state) + self._offset(name, time) - target
            for name, target in self._targets.items()
        }


class Interrupts:
    """While entered, signals set a flag, and `check` raises KeyboardInterrupt for it.

    A handler that the program has installed itself is left alone.
    """

    def __init__(self) -> None:
        self._pending = False
        self._replaced: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._replaced[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, handler)
        if kind is None:
            self.check()

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._pending = True

    def check(self) -> None:
        """Raise KeyboardInterrupt if a signal has come."""
        if self._pending:
            raise KeyboardInterrupt


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Let SIGTERM raise KeyboardInterrupt, so that clean-up runs for both."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
