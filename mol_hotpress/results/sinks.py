"""Where a run's output goes, and the sink that keeps it in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.tables import Product

from .summary import summarize
from .variables import BUILT_IN, LABELS, PROFILES, SPACE, STEP, catalogue_of

if TYPE_CHECKING:
    import xarray as xr

#: Variables that do not grow, each with its dimensions.
Constants = dict[str, tuple[tuple[str, ...], Array]]
#: The attribute that ties the attributes to the variables, and those whose last values it holds.
LAST_STEP = "last_step"
SIGNED = (STEP, "step_time", "step_core_temperature", "step_core_gas_pressure")


@dataclass(frozen=True)
class Batch:
    """New frames and steps, and the point that the run had reached after them."""

    rows: dict[str, Array]
    time: float
    state: Array
    attrs: dict[str, Any]
    #: Whether a store may hold it back, and write it with a later one.
    can_wait: bool = False

    def signed_attrs(self, earlier: Mapping[str, Any], frames: int) -> dict[str, Any]:
        """Return the attributes, with what shows whether a dataset is all of this very run.

        `earlier` are those after the last batch, and `frames` counts those of this one too.
        """
        last = " ".join(repr(value) for n in SIGNED for value in self.rows[n][-1:].tolist())
        return self.attrs | {LAST_STEP: last or earlier.get(LAST_STEP, ""), "frames": frames}


class Sink(Protocol):
    """Takes a run's output, a batch at a time."""

    @property
    def attrs(self) -> dict[str, Any]:
        """Those of the last batch."""

    def commit(self, batch: Batch) -> None:
        """Add a batch, whole or not at all."""

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes alone."""

    def amend(self, values: Mapping[str, Array]) -> None:
        """Give some variables new values, of the shape that they have."""

    def columns(self) -> dict[str, Any]:
        """Return the values of every variable."""


def dimensions(name: str, rank: int, constants: Constants) -> tuple[str, ...]:
    """Return the dimensions of a variable."""
    if name in constants:
        return constants[name][0]
    if name == STEP or name.startswith("step_"):
        return (STEP,)
    if name.removeprefix(BUILT_IN) in PROFILES and rank == 2:
        return ("time", "z")
    axes = [axis for axis in SPACE if axis in constants]
    return ("time", *axes[len(axes) + 1 - rank :])  # One axis short, it lies in the plane.


def frames_per_chunk(frame_size: int) -> int:
    """Return how many frames of so many values make a chunk of about 1 MB, up to 512."""
    return min(max(2**17 // frame_size, 1), 512)


class MemorySink:
    """Collects batches for one dataset."""

    #: If the run has error bars, this gives those of its summary for any product.
    errors_for: Callable[[Product], dict[str, float]] | None = None

    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self._pieces: dict[str, list[Array]] = {}
        self.attrs: dict[str, Any] = {}

    def commit(self, batch: Batch) -> None:
        """Keep a batch."""
        for name, values in batch.rows.items():
            self._pieces.setdefault(name, []).append(values)
        self.attrs = batch.signed_attrs(self.attrs, sum(map(len, self._pieces["time"])))

    def mark(self, attrs: dict[str, Any]) -> None:
        """Change attributes."""
        self.attrs = self.attrs | attrs

    def amend(self, values: Mapping[str, Array]) -> None:
        """Give some variables new values, or add them along time."""
        for name, new in values.items():
            if name in self._constants:
                self._constants[name] = self._constants[name][0], new
            else:
                self._pieces[name] = [new]

    def columns(self) -> dict[str, Array]:
        """Return the values of every variable."""
        for pieces in self._pieces.values():
            if len(pieces) > 1:
                filled = [piece for piece in pieces if len(piece)] or pieces[:1]
                pieces[:] = [np.concatenate(filled)]
        constants = {name: values for name, (_, values) in self._constants.items()}
        return {name: pieces[0] for name, pieces in self._pieces.items()} | constants

    def dataset(self) -> "xr.Dataset":
        """Return everything as a dataset, with the summary."""
        import xarray as xr

        catalogue = catalogue_of(self.attrs)
        columns = self.columns()
        variables: dict[str, Any] = {
            name: (dimensions(name, values.ndim, self._constants), values, catalogue.describe(name))
            for name, values in columns.items()
        }
        variables |= catalogue.summary_variables(summarize(columns, catalogue))
        labels = {name: variables.pop(name) for name in LABELS if name in variables}
        return xr.Dataset(variables, labels, self.attrs)
