"""Join a user's fields, sources and tracers to the three balances."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.users_physics import Record, Source, Tracer
from mol_hotpress.errors import SolverError

from ...fem.balances import Balances
from ...fem.laws import ALONG_NODE, EXTENT
from ...fem.snapshot import Snapshot
from ...fem.stencil import SELF, vertical
from ...fem.unknowns import Unknown
from ..base import Slopes, Step, StepSolver, Submodel
from ..outputs import Headline, Output, Outputs
from .checks import SMOOTH_IT, Assumptions, Crawl, Preview
from .equations import Equations, eliminate
from .functions import Fields, Function, MatState, Readings
from .solving import UsersSolve

#: The histories of each field and tracer.
STATISTICS = ("core", "mean", "least")
OF_SOURCES = {
    "heat_added": Output("J m-2", "Heat added by the sources", "total"),
    "water_added": Output("kg m-2", "Water added by the sources", "total"),
    "enthalpy_of_water_added": Output("J m-2", "Enthalpy of the water that was added", "total"),
}


def outputs_for(records: list[Record]) -> Outputs:
    """Return the outputs of the physics with these records."""
    found: Outputs = {}
    for record in records:
        if record["kind"] == "Source":
            found |= OF_SOURCES
            continue
        name = record["name"]
        units = record["units"]
        words = name.replace("_", " ")
        found[name] = Output(units, words[0].upper() + words[1:], "field")
        for statistic in STATISTICS:
            long_name = f"{statistic.capitalize()} {words}"
            at_exit = Headline(
                f"exit_{statistic}_{name}", f"{long_name} as the press opens", "exit"
            )
            found[f"{statistic}_{name}"] = Output(units, long_name, "history", at_exit)
    return found


#: A source is to blame for a failure beyond these temperatures in °C, and a user's unknown beyond
#: this many times its scale.
_SOURCED = (-45.0, 290.0)
_VAST = 1e6


class UsersPhysics(Submodel):
    """A field's unknown is its value, and a tracer's is its mass over the target board's pores.

    Nothing can be assumed of a user's functions, so a run also has this class check each step.
    """

    is_built_in = False

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the user has given any."""
        return bool(case.physics.pieces)

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        self._fields = Fields(balances)
        physics = self.case.physics
        self.equations = equations = Equations(physics, self._fields, self.case.cycle.duration)
        first = len(balances.unknowns.by_name)
        self.unknowns = [
            balances.unknowns.declare_users(p.name, float(p.scale), p.unit)
            for p in equations.pieces
        ]
        self.rows = slice(first, first + equations.count)
        self._tracers = slice(len(equations.fields), equations.count)
        for unknown, piece in zip(self.unknowns, equations.pieces, strict=True):
            unknown.typical = float(piece.scale)
        self._has_water = any(each.water is not None for each in physics.of_kind(Source))
        self._heat = self._water = None
        if physics.of_kind(Source):
            self._heat = balances.open_account("heat_added")
            self._water = balances.open_water_account("water_added")
        self._latest: Readings | None = None
        self._target_volume = balances.elements.area * balances.coefficients[ALONG_NODE, EXTENT]
        self._assumptions = Assumptions(equations, balances.mesh, self.sums)
        self._crawl = Crawl(equations, self.case.cycle.duration, self._at_step)

    def connect(self) -> None:
        """Find the starts and any switches. On the way the functions show what they depend on."""
        balances = self.balances
        equations = self.equations
        self._cure = balances.unknowns.by_name.get("cure")
        start = self._set_starts()
        self.preview = Preview(equations, self._fields, self._starts, start)
        if self.case.physics.seeks_switches:
            self.preview.find_switches()
        self._unchecked: Readings | None = start
        self._take_switches()
        self._declare_reads(self.unknowns, {"cure", *equations.names})
        for tracer in self.unknowns[self._tracers]:
            for other in (tracer, *balances.own):
                tracer.depends_on(other, balances.moves)
            if balances.stretch:
                tracer.depends_on(balances.stretch, balances.beside)
        # A source that reads none of the further unknowns spares the balances iterating with them.
        read = [each.read for each in equations.sources]
        read_by_sources = set[str]().union(*read)
        self._fields_act = any(each.name in read_by_sources for each in equations.fields)
        needs = {
            "add_inflows": read,
            "add_slopes": read,
            "add_step_slopes": self._fields_act,
            "fill_rates": self.unknowns,
        }
        self.idle = {hook for hook, is_needed in needs.items() if not is_needed}
        if read:
            self._declare_reads([balances.temperature, balances.moisture], read_by_sources)

    def _take_switches(self) -> None:
        self.jumps = np.array(self.equations.switches.jumps)
        self.corners = np.array(self.equations.switches.corners)

    def _declare_reads(self, readers: list[Unknown], names: set[str]) -> None:
        """Declare that some rates depend on their node's state, and on these further unknowns."""
        balances = self.balances
        further = [each for each in (self._cure, *self.unknowns) if each and each.name in names]
        for reader in readers:
            for other in (*balances.own, *further):
                reader.depends_on(other, [balances.moves[SELF]])
            if balances.stretch:
                reader.depends_on(balances.stretch, vertical(len(balances.mesh.shape), 0, -1))

    def _set_starts(self) -> Readings:
        """Give each unknown its start, and return the readings of the mat as it is given."""
        balances = self.balances
        nodes = self.balances.nodes
        equations = self.equations
        temperature = balances.temperature.start
        moisture = balances.moisture.start
        gas = balances.laws.pore_gas(temperature, moisture, balances.pressure.start)
        air = gas.air_density
        others = self._cure_and_stretch(lambda each: each.start)
        mat = MatState(
            0.0, temperature, moisture, air, gas.pressure, self._volume(), nodes.pores, *others
        )
        readings = Readings(self._fields, mat, {})
        values = np.zeros((equations.count, len(air)))
        self._starts: list[Function] = []
        for row, piece in zip(values, equations.pieces, strict=True):
            if callable(piece.start):
                self._starts.append(Function(f"the start of {piece}", piece.start, piece.unit))
            row[:] = self._starts[-1].finite(readings) if callable(piece.start) else piece.start
        for unknown, piece, row in zip(self.unknowns, equations.pieces, values, strict=True):
            room = nodes.pores / nodes.target_pores if isinstance(piece, Tracer) else 1.0
            unknown.start[:] = unknown.values[:] = row * room
        return equations.readings(mat.kept(), values)

    def _cure_and_stretch(
        self, read: Callable[[Unknown], Array]
    ) -> tuple[Array | None, Array | None]:
        cure = self._cure
        stretch = self.balances.stretch
        return read(cure) if cure else None, read(stretch) if stretch else None

    def _volume(self) -> Array:
        if self.balances.stretch is None:
            return self._target_volume
        return self.balances.elements.area * self.balances.coefficients[ALONG_NODE, EXTENT]

    @cached_property
    def _views(self) -> tuple[Any, ...]:
        """The arrays of a `MatState` that the balances keep up to date: all but the volume."""
        balances = self.balances
        temperature, pressure, _, air, *_ = self.balances.work.points
        further = self._cure_and_stretch(lambda each: each.values)
        return temperature, balances.moisture.values, air, pressure, balances.nodes.pores, *further

    def _current(self, time: float, keeps: bool = False) -> Readings:
        """Return the readings of the state whose gas was found last. One that `keeps` is a copy."""
        balances = self.balances
        mat = MatState._make((time, *self._views[:4], self._volume(), *self._views[4:]))
        values = balances.unknowns.values[self.rows].copy()
        if balances.stretch:
            values[self._tracers] *= balances.nodes.target_pores / mat.pores
        return self.equations.readings(mat.kept() if keeps else mat, values)

    def _at_step(self, time: float, state: Array) -> Readings:
        one = Snapshot(self.balances, np.array([time]), state[None], as_given=False)
        mat = MatState(
            float(one.times[0]),
            one.temperature[0],
            one.moisture[0],
            one.gas.air_density[0],
            one.gas.pressure[0],
            one.volume[0],
            one.pores.ravel(),
            *self._cure_and_stretch(lambda each: one.values(each)[0]),
        )
        own = np.array([each[0] for each in self.observe(one).values()])
        return self.equations.readings(mat, own)

    def add_inflows(self, time: float) -> None:
        """Add the heat and the water."""
        assert self._heat and self._water
        self._time = time
        readings = self._latest = self._current(time)
        heat, water = self.equations.terms(readings, self.equations.source_rows)
        np.multiply(heat, readings.mat.volume, out=self._heat.amounts)
        if self._has_water:
            np.multiply(water, readings.mat.volume, out=self._water.amounts)

    def fill_rates(self, time: float) -> None:
        """Fill in the rates of the fields and of the tracers."""
        balances = self.balances
        equations = self.equations
        readings = self._latest or self._current(time)
        terms = equations.terms(readings, equations.own_rows)
        if equations.tracers:
            transport = balances.tracer_transport()
            for tracer, term in zip(equations.tracers, terms[self._tracers], strict=True):
                inflow = transport.inflow(readings[tracer.name], float(tracer.ambient))
                term[:] = (term * readings.mat.volume + inflow) / balances.nodes.target_pores
        balances.unknowns.rates[self.rows] = terms

    def add_slopes(self, slopes: Slopes) -> None:
        """Find how the sources follow the balances, and how any fields that they read do."""
        equations = self.equations
        readings = self._current(self._time)
        fields = len(equations.fields) if self._fields_act else 0
        rows = range(0 if fields else equations.count, equations.count + 2)
        terms = equations.terms(readings, rows)
        by_balances = np.zeros((len(rows), 3, terms.shape[1]))
        for unknown, step in enumerate(slopes.steps):
            after = equations.terms(self._nudged(readings, slopes, unknown), rows)
            by_balances[:, unknown] = (after - terms) / step
        table = np.hstack([equations.slopes_by_own(readings, rows, terms, fields), by_balances])
        self._slopes = np.vstack([table[:fields], table[-2:] * readings.mat.volume])
        if not fields:
            self._give_slopes(slopes.local, self._slopes)

    def _nudged(self, readings: Readings, slopes: Slopes, unknown: int) -> Readings:
        """Return the readings after the small step in one of the unknowns of `Slopes`."""
        wetting = (slopes.moisture_by_temperature, slopes.moisture_by_vapor, 0.0)[unknown]
        temperature, pressure, _, air, *_ = slopes.nudged[unknown]
        moisture = readings.mat.moisture + slopes.steps[unknown] * wetting
        mat = readings.mat._replace(
            temperature=temperature, moisture=moisture, air_density=air, pressure=pressure
        )
        return self.equations.readings(mat, [readings[name] for name in self.equations.names])

    def add_step_slopes(self, gamma: float, local: Array) -> None:
        """Add the slopes of sources that read fields, which follow as they would in this step."""
        table = self._slopes.copy()
        fields = len(self.equations.fields)
        table[:fields] *= -gamma
        for row in range(fields):
            table[row, row] += 1.0
        eliminate(table, fields)
        self._give_slopes(local, table[fields:, fields:])

    def _give_slopes(self, local: Array, of_heat_and_water: Array) -> None:
        assert self._heat and self._water
        self._heat.add_slopes(local, of_heat_and_water[0].T)
        if self._has_water:
            self._water.add_slopes(local, of_heat_and_water[1].T)

    def step_solver(self) -> StepSolver | None:
        """Return the solver for the fields and the tracers."""
        if not self.unknowns:
            return None
        return UsersSolve(self.balances, self.equations, self.unknowns, self._current)

    def check(self, time: float, state: Array) -> None:
        """Raise if the halves differ, or if a function is not finite in this state.

        Only a function that once was not finite is asked that.
        """
        if self._unchecked:
            self._assumptions.check_halves(self._unchecked, self._starts)
            self._unchecked = None
        if self._assumptions.doubts_halves:
            # The solver's last iterate is as good as its state here, and is at hand.
            self._assumptions.check_halves(self._current(time))
        if self.equations.was_not_finite:
            self.equations.was_not_finite = False
            readings = self._at_step(time, state)
            for _, function in self.equations.functions:
                function.finite(readings)

    def accepts(self, step: Step) -> bool:
        """Refuse a step that has passed over a switch that was not foreseen."""
        if not self._assumptions.accepts(
            step.since, step.time, partial(self._current, step.time, True)
        ):
            self._take_switches()
            return False
        if not self.case.solver.has_fixed_step:
            self._crawl.note(step)
        return True

    def explain(self, error: SolverError, last: Snapshot) -> SolverError:
        """Blame a piece that has run away, or a function that keeps switching."""
        coldest = last.temperature.min()
        hottest = last.temperature.max()
        is_beyond = coldest < _SOURCED[0] or hottest > _SOURCED[1] or last.moisture.min() < -0.1
        for unknown, piece in zip(self.unknowns, self.equations.pieces, strict=True):
            if (size := np.abs(last.values(unknown)).max()) > _VAST * piece.scale:
                remedy = "Check its function, and its scale."
                return SolverError(error.time, f"{piece} grew to {size:.3g}", remedy)
        if self.equations.sources and is_beyond:
            return SolverError(
                error.time,
                f"with your Source the mat went beyond its laws: from {coldest:.0f} to "
                f"{hottest:.0f} °C, and down to {last.moisture.min():.2g} % moisture",
                "Check that its heat is in W/m³ and its water in kg/(m³ s), and that it takes "
                "no more than there is.",
            )
        hint = f"If one of your functions switches with the state, {SMOOTH_IT}"
        return self._crawl.fault() or SolverError(error.time, error.cause, f"{error.remedy} {hint}")

    def review_rows(self, rows: Mapping[str, Array], is_last: bool) -> Iterator[str]:
        """Warn, at the end, of a source that the mesh does not resolve."""
        if is_last:
            yield from self._assumptions.warnings()

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return each field, and each tracer's density in the pores."""
        rows = {unknown.name: frames.values(unknown) for unknown in self.unknowns}
        for tracer in self.equations.tracers:
            rows[tracer.name] *= self.balances.nodes.target_pores / frames.pores
        return rows

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return each one's value at the core, its mean and its least value."""
        balances = self.balances
        rows = {}
        whole = steps.at(np.arange(balances.mesh.size))
        for piece, values in zip(self.equations.pieces, self.observe(whole).values(), strict=True):
            weights = whole.pores if isinstance(piece, Tracer) else balances.nodes.solid
            rows[f"core_{piece.name}"] = values[:, balances.mesh.core]
            rows[f"mean_{piece.name}"] = (values * weights).sum(axis=-1) / weights.sum(axis=-1)
            rows[f"least_{piece.name}"] = values.min(axis=1)
        return rows

    def liquid_inflow(self, frames: Snapshot) -> Array | float:
        """Return the water of the sources."""
        if not self._has_water:
            return 0.0
        inflow = np.zeros((len(frames.times), self.balances.mesh.size))
        for frame in np.flatnonzero(frames.times > 0).tolist():
            readings = self._at_step(frames.times[frame], frames.states[frame])
            inflow[frame] = (
                self.equations.terms(readings, self.equations.source_rows)[-1] * readings.mat.volume
            )
        return inflow
