"""The press closes: each layer keeps its mass, and creeps under its column's stress."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.press import Press
from mol_hotpress.case.schedule import Polyline, Schedule, value_at
from mol_hotpress.jit.compilation import inlined, kernel
from mol_hotpress.jit.elementary import clamp
from mol_hotpress.jit.routines import compiled, run
from mol_hotpress.jit.vectors import fill
from mol_hotpress.physics.mat import LEAST_POROSITY, porosity
from mol_hotpress.physics.steam import Steam, latent_heat

from ..fem.balances import Balances
from ..fem.coefficients import Elements
from ..fem.points import HEAT, WATER, Work, point_at
from ..fem.snapshot import Snapshot
from ..fem.stencil import vertical
from .base import Submodel
from .creep import Law, Scratch, fill_creep, relax_columns, soften, stress_at
from .outputs import Output, Shown

#: The peak density is the highest mean over this height in m, as a scanner's slit would give it.
#: At a point it would not converge: early on the densest layer is at the very face.
SCANNER_WINDOW = 2e-4
#: Limits of the automatic bound on simplifying a log: of the gap in m, and of the limit in Pa.
_BOUNDS = {"gap": (1e-6, 2e-4), "pressure_limit": (1e3, 2e5)}
#: A press that ends this much wider than it was set to has not reached its stops, in m.
_SHORT = 5e-6
_NO_LIMIT = 1e30  # Pa


@lru_cache(maxsize=4)
def press_schedules(press: Press) -> tuple[Schedule, Schedule | None, dict[str, float]]:
    """Return the gap and any limit as a run applies them, and what was simplified."""
    found, record = {}, {}
    for name, bounds in _BOUNDS.items():
        if (points := getattr(press, name)) is not None:
            given = Schedule(points)
            bound = given.automatic_bound(*bounds) if press.simplify else 0
            found[name], record[f"{name}_simplification"] = given.simplified(bound)
            record[f"{name}_points_used"] = len(found[name].times)
    return found["gap"], found.get("pressure_limit"), record


class _Drive(NamedTuple):
    """What the press is set to."""

    gap: Polyline  # m
    #: The pressure limit, as the height in m by which it compresses the mat's spring.
    most_squeeze: Polyline
    opens_at: float  # s


@inlined
def _loading_gap(drive: _Drive, time: Real, mean_height: Real) -> Real:
    """Return the gap that loads the mat while the press is closed."""
    least = mean_height - value_at(drive.most_squeeze, time)
    return clamp(value_at(drive.gap, time), least, math.inf)


@inlined
def _gap_in_step(drive: _Drive, time: float, mean_height: float) -> float:
    """Return the gap that loads the mat, which is endless once the press has opened."""
    return float(_loading_gap(drive, time, mean_height)) if time <= drive.opens_at else math.inf


class Closing(Submodel):
    """The unknowns are each element's stretch, each column's height and, with a limit, their mean.

    Heights are sums of stretches. As unknowns of their own they keep the Jacobian sparse.
    """

    outputs: ClassVar = {
        "dry_density": Output("kg m-3", "Dry density", "field"),
        "height": Output("m", "True height above the core", "detail", needs="press"),
        "gap": Output("m", "Gap", "history", needs="press"),
        "mat_stress": Output("Pa", "Mean stress in the mat", "history", needs="press"),
        "press_pressure": Output("Pa", "Press pressure", "history", needs="press"),
        "thickness": Output("m", "Unloaded thickness at the centre", "history", needs="press"),
        "core_density": Output(
            "kg m-3", "Core density", "history", shown=Shown(places=0, is_leading=True)
        ),
        "peak_density": Output(
            "kg m-3",
            "Peak density at the centre",
            "history",
            shown=Shown("Peak density", 0, is_leading=True),
        ),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the gap is given."""
        return case.press is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        press, mat, board, mesh = self.case.press, self.case.mat, self.case.board, balances.mesh
        assert press is not None
        self.law = Law(
            mat.strength,
            mat.temperature_softening,
            mat.moisture_softening,
            mat.cure_hardening,
            mat.creep_exponent,
            mat.modulus / board.thickness,
            board.solid_density,
            mesh.shape[-1],
            1.0 if mesh.is_whole else 2.0,
        )
        self._set_gap, self._limit, self.record = press_schedules(press)
        self._touches_at, self._opens_at = press.touches_at, self.case.cycle.closed_until
        corners = np.union1d(self._set_gap.times, self._limit.times if self._limit else [])
        self.corners = corners[corners < self._opens_at]
        times, limits = (self._limit or Schedule(_NO_LIMIT)).polyline
        squeeze = Polyline(times, limits / self.law.stiffness)
        self.drive = _Drive(self._set_gap.polyline, squeeze, float(self._opens_at))
        self.scratch = Scratch(*np.zeros((len(Scratch._fields), mesh.size)))
        # Simplifying a log moves its first gap a little, and a mat of that height goes with it.
        starts_on_mat = press.loose_height == Schedule(press.gap)(0)
        self._declare(self._set_gap(0) if starts_on_mat else press.loose_height)

    def _declare(self, mat_height: float) -> None:
        balances, thickness = self.balances, self.case.board.thickness
        unknowns, has_element = balances.unknowns, balances.elements.height > 0
        self.stretch = unknowns.declare("stretch", 0.3, mat_height / thickness, free=has_element)
        self.height = unknowns.declare("height", 0.01 * thickness, mat_height, "line")
        self.mean = unknowns.declare("mean_height", 0.01 * thickness, mat_height, "board")
        self.height.typical = self.mean.typical = 0.03 * thickness
        self.solves = [self.stretch, self.height, self.mean]
        balances.stretch = self.stretch
        self.deform = balances.deforming(self.stretch.values)
        self.deform()
        balances.air.start *= balances.nodes.pores / balances.nodes.target_pores

    def connect(self) -> None:
        """Declare that heat, moisture and any cure soften the mat, and that it changes them."""
        balances = self.balances
        cure, dimension = balances.unknowns.by_name.get("cure"), len(balances.mesh.shape)
        self.cure_row, self.no_cure = cure.row if cure else -1, np.zeros(balances.mesh.size)
        own, ends = vertical(dimension, 0), vertical(dimension, 0, 1)
        softeners = [balances.temperature, balances.moisture, *filter(None, [cure])]
        loads = [self.height] if self._limit is None else [self.height, self.mean]
        for reader in self.solves:
            reader.reads = {u: set(ends) for u in softeners} | {u: set(own) for u in loads}
            reader.depends_on(self.stretch, own)
        for balance in balances.own:
            balance.depends_on(self.stretch, balances.beside)
        for other in softeners:
            balances.temperature.depends_on(other, vertical(dimension, -1, 0, 1))
        for other in loads:
            balances.temperature.depends_on(other, own)

    @compiled
    def prepare(self, time: float) -> None:
        """Give the balances the elements' heights."""
        run(self.deform)

    @compiled
    def add_storage(self, time: float) -> None:
        """Fill in the creep, and the heat of the vapor that shrinking pores condense."""
        balances, stretch, strength = self.balances, self.stretch, self.scratch.log_strength
        values, elements = balances.unknowns.values, balances.elements
        cure = values[self.cure_row] if self.cure_row >= 0 else self.no_cure
        soften(self.law, values[HEAT], values[WATER], cure, strength)
        gap = _gap_in_step(self.drive, time, self.mean.values[0])
        fill_creep(
            self.law, elements, gap, self.height.values, stretch.values, strength, stretch.rates
        )
        rates = stretch.rates, self.height.rates, self.mean.rates
        _shrink(self.law, balances.laws.steam, elements, balances.work, stretch.values, *rates)

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Solve for the columns and, while the press holds its limit, for the gap."""
        law, drive, elements, row = self.law, self.drive, self.balances.elements, self.stretch.row
        cure = values[self.cure_row] if self.cure_row >= 0 else self.no_cure
        soften(law, values[HEAT], values[WATER], cure, self.scratch.log_strength)
        stretch, height, mean = values[row], values[self.height.row], values[self.mean.row]
        before, base_mean = (base[self.height.row], base[row]), base[self.mean.row, 0]
        gap = _gap_in_step(drive, time, mean[0])
        for _ in range(50):
            lost, following = relax_columns(
                law, elements, gap, gamma, self.scratch, *before, height, stretch
            )
            if gap == math.inf:
                break
            excess = base_mean - lost - gap - value_at(drive.most_squeeze, time)
            wanted = max(value_at(drive.gap, time), gap + excess / max(1 - following, 1e-6))
            wanted = min(wanted, _loading_gap(drive, time, base_mean))
            if not abs(wanted - gap) > 1e-11 * gap:
                break
            for i in range(len(height)):
                height[i] += following * (wanted - gap)
            gap = wanted
        fill(mean, base_mean - lost)

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the gap and the pressures."""
        balances = self.balances
        faces, mean = steps.at(balances.face), steps.value(self.mean)
        areas, closed = balances.elements.area[balances.face], steps.times <= self._opens_at
        gaps = np.where(closed, _loading_gap(self.drive, steps.times, mean), np.inf)
        stress = faces.mean(stress_at(self.law, faces.values(self.height), gaps[:, None]), areas)
        gauge = faces.mean(faces.gas.pressure, areas) - self.case.ambient.pressure
        set_gaps = self._set_gap.at(steps.times)
        return {
            "gap": np.where(closed, gaps, np.maximum(set_gaps, mean)),
            "mat_stress": stress,
            "press_pressure": np.where(
                closed & (steps.times >= self._touches_at), stress + gauge, 0.0
            ),
        }

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the geometry and the densities."""
        balances, line = self.balances, self.law.line
        rows = {"dry_density": balances.nodes.solid / frames.volume}
        for name in ("permeability", "plane_permeability"):
            parts = (v * balances.laws.at_density(name, density) for v, density in frames.halves)
            rows[name] = sum(parts) / frames.volume
        rows["height"] = balances.heights(frames.values(self.stretch))
        centre = rows["height"][:, :line]
        rows["thickness"] = self.law.copies * (centre[:, -1] - centre[:, 0])
        rows["core_density"] = rows["dry_density"][:, balances.mesh.core]
        masses = (balances.elements.height * balances.elements.dry_density)[: line - 1]
        rows["peak_density"] = np.zeros(len(centre))
        _scan(np.ascontiguousarray(centre), np.append(0.0, masses.cumsum()), rows["peak_density"])
        return rows

    def review(self, frames: Snapshot, is_end: bool) -> Iterator[str]:
        """Say so if a layer has lost all its pores, or the limit kept the press from its stops."""
        if (porosity(frames.halves[0][1], self.law.solid_density) <= LEAST_POROSITY).any():
            yield (
                "A layer was pressed until it had no pores, where the laws are out of range. Check "
                "the moisture, the gap and the constants of [mat]."
            )
        if not is_end:
            return
        time = min(float(frames.times[0]), self._opens_at)  # The mat keeps its height from then on.
        gap, wanted = (
            _loading_gap(self.drive, time, frames.value(self.mean)[0]),
            self._set_gap(time),
        )
        if gap > wanted + _SHORT:
            yield (
                f"press.pressure_limit kept the press from reaching its stops: it ended at a gap "
                f"of {1e3 * gap:.2f} mm, not {1e3 * wanted:.2f} mm. Raise the limit, or press "
                "longer."
            )


@kernel
def _scan(heights: Array, mass_below: Array, peaks: Array) -> None:
    """Fill in the highest mean density over `SCANNER_WINDOW`, for each row of ``heights[:, node]``.

    At its highest, one end of the window lies on a node.
    """
    for row in range(len(heights)):
        line = heights[row]
        mass_to, window = Polyline(line, mass_below), min(SCANNER_WINDOW, line[-1] - line[0])
        for height in line:
            for start in (height, height - window):
                start = clamp(start, line[0], line[-1] - window)
                inside = value_at(mass_to, start + window) - value_at(mass_to, start)
                peaks[row] = np.maximum(peaks[row], inside / window)


@inlined
def _shrink(
    law: Law,
    steam: Steam,
    elements: Elements,
    work: Work,
    stretch: Array,
    stretching: Array,
    rising: Array,
    mean_rising: Array,
) -> None:
    for i in range(len(stretching)):
        rising[i] = law.copies * elements.height[i] * stretching[i]
        mean_rising[i] = elements.area[i] * elements.height[i] * stretching[i]
    below = 0.0
    for i in range(len(stretching)):
        # Only the pores shrink, until the least porosity is reached.
        has_room = (
            porosity(elements.dry_density[i] / stretch[i], law.solid_density) > LEAST_POROSITY
        )
        above = mean_rising[i] if has_room else 0.0
        point = point_at(work.points, i)
        release = latent_heat(steam, point.temperature) + work.sorption_heat[i]
        work.net[HEAT, i] -= point.vapor * release * 0.5 * (below + above)
        below = above
