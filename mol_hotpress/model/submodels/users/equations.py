"""The rates of users' unknowns and their sources at each node, with the slopes of all those."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.users_physics import Field, Physics, Source, Tracer
from mol_hotpress.jit.compilation import kernel

from .functions import Function
from .probes import tried
from .state import Fields, MatState, Readings
from .switches import Switches

#: Near the square root of the rounding error.
_INCREMENT = 1.5e-8
_OF_SOURCES = {"heat": "W/m^3", "water": "kg/m^3/s"}


class Equations:
    """A table of terms has a row for each field's rate, each tracer's source, heat and water.

    A table of users' values has the rows of the fields and of the tracers, in the user's units.

    Attributes
    ----------
    functions : list of pairs
        Each function, after the row that it adds to.
    was_not_finite : bool
        Whether any has given such a value. An iterate may well cause that, so it counts as zero,
        and is an error only in a state that the integrator accepts.
    """

    def __init__(self, physics: Physics, fields: Fields, duration: float) -> None:
        self.fields: list[Field] = physics.of_kind(Field)
        self.tracers: list[Tracer] = physics.of_kind(Tracer)
        self.pieces: list[Field | Tracer] = [*self.fields, *self.tracers]
        self.names, self.count = [each.name for each in self.pieces], len(self.pieces)
        self.scales = np.array([float(each.scale) for each in self.pieces])
        self.own_rows, self.source_rows = range(self.count), range(self.count, self.count + 2)
        self.functions = list(self._functions(physics))
        self.sources = [each for row, each in self.functions if row >= self.count]
        self._fields, self.switches, self.was_not_finite = fields, Switches(duration), False

    def _functions(self, physics: Physics) -> Iterator[tuple[int, Function]]:
        for row, each in enumerate(self.pieces):
            if isinstance(each, Field):
                yield row, Function(f"the rate of {each}", each.rate, f"({each.unit})/s")
            elif each.source is not None:
                yield row, Function(f"the source of {each}", each.source, _OF_SOURCES["water"])
        sources = [each for each in physics.pieces if isinstance(each, Source)]
        for number, source in enumerate(sources, 1):
            name = f"Source {number}" if len(sources) > 1 else "the Source"
            for key, law in source.laws.items():
                function = Function(f"the {key} of {name}", law, _OF_SOURCES[key])
                yield self.count + (key == "water"), function

    def are_read(self) -> Array:
        """Tell, for each of the user's unknowns, whether any function has asked for it so far."""
        return np.array([any(name in f.read for _, f in self.functions) for name in self.names])

    def readings(self, mat: MatState, values: Iterable[Array]) -> Readings:
        """Return what the functions see of a mat with these values of the users' unknowns."""
        if self.switches.jumps and (time := self.switches.clear_of_jumps(mat.time)) != mat.time:
            mat = mat._replace(time=time)
        return Readings(self._fields, mat, dict(zip(self.names, values, strict=True)))

    @np.errstate(all="ignore")
    def terms(self, readings: Readings, rows: range) -> Array:
        """Return some rows of the table of terms."""
        table = np.zeros((len(rows), len(readings.mat.pores)))
        for row, function in self.functions:
            if row in rows:
                table[row - rows.start] += function(readings)
        return self._finite(table)

    def _finite(self, table: Array) -> Array:
        self.was_not_finite |= _zero_unless_finite(table.reshape(-1))
        return table

    @np.errstate(all="ignore")
    def slopes_by_own(self, readings: Readings, rows: range, terms: Array, columns: int) -> Array:
        """Return ``[row, unknown, node]``: the slopes of some `terms` by the first unknowns."""
        slopes = np.zeros((len(rows), columns, terms.shape[1]))
        for column, name in enumerate(self.names[:columns]):
            for row in {row for row, each in self.functions if name in each.read and row in rows}:
                values = readings[name]
                readings[name] = values + _INCREMENT * (np.abs(values) + self.scales[column])
                after = sum(each(readings) for own, each in self.functions if own == row)
                change = after - terms[row - rows.start]
                slopes[row - rows.start, column] = change / (readings[name] - values)
                readings[name] = values
        return self._finite(slopes)

    def signal(self, function: Function, probe: dict[str, Array], time: float) -> Array:
        """Return a function's values in a probe, which is given this time."""
        probe.update(self._fields.at_time(time))  # type: ignore[arg-type]
        return tried(function, probe)


@kernel
def _zero_unless_finite(values: Array) -> bool:
    """Replace each value that is not finite by zero, and tell whether there was any."""
    found = False
    for i in range(len(values)):
        if not abs(values[i]) < math.inf:
            values[i], found = 0.0, True
    return found


@kernel
def eliminate(matrix: Array, count: int) -> None:
    """Run Gauss and Jordan's elimination of so many columns of each ``matrix[:, :, node]``.

    Those columns are left as they fall. A singular node gives NaN, so the integrator steps back.
    """
    rows, columns, nodes = matrix.shape
    for pivot in range(count):
        for column in range(pivot + 1, columns):
            for i in range(nodes):
                matrix[pivot, column, i] /= matrix[pivot, pivot, i]
            for row in range(rows):
                for i in range(nodes * (row != pivot)):
                    matrix[row, column, i] -= matrix[row, pivot, i] * matrix[pivot, column, i]
