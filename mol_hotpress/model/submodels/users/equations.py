"""The rates and sources that users' functions give, with their slopes and their switches."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.users_physics import Field, Physics, Source, Tracer
from mol_hotpress.jit.compilation import kernel

from .functions import Fields, Function, MatState, Readings, tried

#: A function is sampled so often over the cycle. A pulse between two samples goes unseen.
SAMPLES = 500
#: A change between two samples is abrupt if it is this many times that on either side.
_ABRUPT = 4.0
#: Changes under this share of the largest value are rounding.
_NEGLIGIBLE = 1e-9
#: A jump is put at the nearest time of so many digits, since the user has typed such a time.
_DIGITS = 12


class Switches:
    """The jumps and the sudden bends of some signals, each of which is a function of the time."""

    def __init__(self, duration: float) -> None:
        #: For each jump: the last time with the earlier value, and the first with the later one.
        self._sides: dict[float, tuple[float, float]] = {}
        self.jumps: list[float] = []
        self.corners: list[float] = []
        self.duration = duration
        self.spacing = duration / SAMPLES
        self._times = np.linspace(0, duration, SAMPLES + 1).tolist()
        self._largest: dict[object, float] = {}

    def scan(
        self,
        owner: object,
        signal: Callable[[float], Array],
        start: float = 0.0,
        end: float = math.inf,
    ) -> bool:
        """Sample one `owner`'s signal around a span, and tell whether that shows a new switch."""
        first = bisect_left(self._times, start)
        last = bisect_left(self._times, end)
        times = self._times[max(first - 1, 0) : last + 1]
        values = np.array(list(map(signal, times)))
        changes = np.abs(np.diff(values, axis=0)).max(axis=1)
        if not changes.any():
            return False
        largest = self._largest[owner] = max(np.abs(values).max(), self._largest.get(owner, 0))
        beside = np.concatenate([[math.inf], changes, [math.inf]])
        least = _ABRUPT * np.minimum(beside[:-2], beside[2:]) + _NEGLIGIBLE * largest
        # A span may be too short to show a pulse against any quiet neighbours.
        is_abrupt = changes > (least if len(changes) > 3 else _NEGLIGIBLE * largest)
        known = {*self.jumps, *self.corners}
        for i in np.flatnonzero(is_abrupt).tolist():
            self._add(signal, times[i], times[i + 1], bends=changes[i] > least[i])
        self.jumps = sorted(self._sides)
        return any(each > start for each in {*self.jumps, *self.corners} - known)

    def _add(
        self, signal: Callable[[float], Array], early: float, late: float, bends: bool
    ) -> None:
        inside = (sides for sides in self._sides.values() if early <= sides[0] < late)
        if any((signal(before) != signal(after)).any() for before, after in inside):
            return
        if sides := locate_jump(signal, early, late):
            self._sides.setdefault(float(f"{sides[1]:.{_DIGITS}g}"), sides)
        elif bends:
            self.corners += [each for each in (early, late) if each not in self.corners]

    def clear_of_jumps(self, time: float) -> float:
        """Return a time at which the signals have their earlier value up to and at each jump."""
        following = bisect_left(self.jumps, time)
        if following < len(self.jumps):
            time = min(time, self._sides[self.jumps[following]][0])
        return max(time, self._sides[self.jumps[following - 1]][1]) if following else time


def locate_jump(
    signal: Callable[[float], Array], early: float, late: float
) -> tuple[float, float] | None:
    """Return the two neighbouring floats between which a signal jumps, or None if it does not."""
    before = signal(early)
    after = signal(late)
    change = np.abs(after - before).max()
    resolution = 1e-15 * late
    while late - early > resolution:
        between = signal(middle := (early + late) / 2)
        if np.abs(between - before).max() > np.abs(after - between).max():
            late = middle
            after = between
        else:
            early = middle
            before = between
        if np.abs(after - before).max() < 0.1 * change:
            return None
    return (early, late) if early else None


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
        self.names = [each.name for each in self.pieces]
        self.count = len(self.pieces)
        self.scales = np.array([float(each.scale) for each in self.pieces])
        self.own_rows = range(self.count)
        self.source_rows = range(self.count, self.count + 2)
        self.functions = list(self._functions(physics))
        self.sources = [each for row, each in self.functions if row >= self.count]
        self._fields = fields
        self.switches = Switches(duration)
        self.was_not_finite = False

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
                yield self.source_rows[list(_OF_SOURCES).index(key)], function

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
            values[i] = 0.0
            found = True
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
                if row == pivot:
                    continue
                for i in range(nodes):
                    matrix[row, column, i] -= matrix[row, pivot, i] * matrix[pivot, column, i]
