"""Hold a run's latest frames and steps until they are worth converting and writing."""

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.results.frames import Frame, Observer
from mol_hotpress.results.sinks import frames_per_chunk
from mol_hotpress.results.variables import STEP
from mol_hotpress.solvers.stepping import Stepper

_MOST_STEPS = 1024
#: The steps' states are reduced to their few outputs once they hold this many values.
_MOST_VALUES = 2**17


class Buffer:
    """Raw states, of which there are never more than a chunk.

    Attributes
    ----------
    time, state
        The latest point that was added. Every output time up to it has been added too.
    """

    def __init__(
        self, observer: Observer, nodes: int, extras: tuple[str, ...], time: float, state: Array
    ) -> None:
        self._observer, self._extras, self._most_frames = observer, extras, frames_per_chunk(nodes)
        self.frames: list[Frame] = []
        self._steps: list[tuple[float, ...]] = []
        self._states = np.empty((min(max(_MOST_VALUES // len(state), 16), _MOST_STEPS), len(state)))
        self._reduced: list[dict[str, Array]] = []
        self._waiting = 0
        self.time, self.state = time, state

    @property
    def is_full(self) -> bool:
        """Whether `drain` is due."""
        return len(self.frames) >= self._most_frames or len(self._steps) >= _MOST_STEPS

    def add_frame(self, frame: Frame) -> None:
        """Keep a frame for output."""
        self.frames.append(frame)
        self.time, self.state = frame.time, frame.state

    def add_step(self, stepper: Stepper, time: float) -> None:
        """Record the last step, as ending at `time`."""
        self.time, self.state = time, stepper.interpolate(time)
        step = stepper.tally.steps, time, stepper.size - (stepper.time - time), stepper.order
        if self._extras:
            step += tuple(getattr(stepper, name) for name in self._extras)  # type: ignore[assignment]
        self._steps.append(step)
        self._states[self._waiting] = self.state
        self._waiting += 1
        if self._waiting == len(self._states):
            self._reduce()

    def _reduce(self) -> None:
        times = [step[1] for step in self._steps[len(self._steps) - self._waiting :]]
        states, self._waiting = self._states[: self._waiting], 0
        self._reduced.append(self._observer.steps(np.array(times, float), states))

    def drain(self) -> dict[str, Array]:
        """Return the dataset's new rows, and empty the buffer."""
        self._reduce()
        names = ("time", "size", "order", *self._extras)
        number, *columns = np.array(self._steps).reshape(-1, 1 + len(names)).T.copy()
        steps = dict(zip(names, columns, strict=True))
        steps |= {
            name: np.concatenate([part[name] for part in self._reduced])
            for name in self._reduced[0]
        }
        for name in steps.keys() & {"order", "newton_iterations"}:
            steps[name] = steps[name].astype(np.int32)
        frames, self.frames, self._steps, self._reduced = self.frames, [], [], []
        rows = self._observer.frames(frames)
        rows[STEP] = number.astype(np.int64)
        return rows | {f"step_{name}": values for name, values in steps.items()}
