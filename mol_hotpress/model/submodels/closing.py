"""The press closes: each layer keeps its mass, and creeps under its column's stress."""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.press import Press
from mol_hotpress.case.schedule import Polyline, Schedule, value_at
from mol_hotpress.jit.compilation import inlined, kernel
from mol_hotpress.jit.copying import fill
from mol_hotpress.jit.programs import recordable
from mol_hotpress.physics.elementary import clamp
from mol_hotpress.physics.mat import LEAST_POROSITY, porosity
from mol_hotpress.physics.steam import Steam, latent_heat

from ..fem.balances import Balances
from ..fem.coefficients import Elements
from ..fem.points import HEAT, Work, point_at
from ..fem.snapshot import Snapshot
from ..fem.stencil import vertical
from .base import ImplicitStep, Submodel
from .creep import Law, Scratch, fill_creep, relax_columns, soften, stress_at
from .outputs import Output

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


class Closing(Submodel):
    """The unknowns are each element's stretch, each column's height and, with a limit, their mean.

    Heights are sums of stretches. As unknowns of their own they keep the Jacobian sparse.
    """

    outputs: ClassVar = {
        "dry_density": Output("kg m-3", "Dry density", "field"),
        "height": Output("m", "True height above the core", "detail"),
        "gap": Output("m", "Gap", "history"),
        "mat_stress": Output("Pa", "Mean stress in the mat", "history"),
        "press_pressure": Output("Pa", "Press pressure", "history"),
        "thickness": Output("m", "Unloaded thickness at the centre", "history"),
        "core_density": Output("kg m-3", "Core density", "history"),
        "peak_density": Output("kg m-3", "Peak density at the centre", "history"),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the gap is given."""
        return case.press is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        press, mat, board, mesh = self.case.press, self.case.mat, self.case.board, balances.mesh
        assert press is not None
        self._law = Law(
            mat.strength, mat.temperature_softening, mat.moisture_softening, mat.cure_hardening,
            mat.creep_exponent, mat.modulus / board.thickness, board.solid_density,
            mesh.shape[-1], 1.0 if mesh.is_whole else 2.0,
        )  # fmt: skip
        self._set_gap, self._limit, self.record = press_schedules(press)
        self._touches_at, self._opens_at = press.touches_at, self.case.cycle.closed_until
        corners = np.union1d(self._set_gap.times, self._limit.times if self._limit else [])
        self.corners = corners[corners < self._opens_at]
        times, limits = (self._limit or Schedule(_NO_LIMIT)).polyline
        squeeze = Polyline(times, limits / self._law.stiffness)
        self._drive = _Drive(self._set_gap.polyline, squeeze, float(self._opens_at))
        self._scratch = Scratch(*np.zeros((len(Scratch._fields), mesh.size)))
        # Simplifying a log moves its first gap a little, and a mat of that height goes with it.
        starts_on_mat = press.loose_height == Schedule(press.gap)(0)
        self._declare(self._set_gap(0) if starts_on_mat else press.loose_height)

    def _declare(self, mat_height: float) -> None:
        balances, thickness = self.balances, self.case.board.thickness
        unknowns, has_element = balances.unknowns, balances.elements.height > 0
        self._stretch = unknowns.declare("stretch", 0.3, mat_height / thickness, free=has_element)
        self._height = unknowns.declare("height", 0.01 * thickness, mat_height, "line")
        self._mean = unknowns.declare("mean_height", 0.01 * thickness, mat_height, "board")
        self._height.typical = self._mean.typical = 0.03 * thickness
        self._no_cure = np.zeros(balances.mesh.size)
        self.solves = [self._stretch, self._height, self._mean]
        balances.stretch = self._stretch
        balances.deform(self._stretch.start)
        balances.air.start *= balances.nodes.pores / balances.nodes.target_pores

    def connect(self) -> None:
        """Declare that heat, moisture and any cure soften the mat, and that it changes them."""
        balances = self.balances
        self._cure, dimension = balances.unknowns.by_name.get("cure"), len(balances.mesh.shape)
        own, ends = vertical(dimension, 0), vertical(dimension, 0, 1)
        softeners = [balances.temperature, balances.moisture, *filter(None, [self._cure])]
        loads = [self._height, *[self._mean] * (self._limit is not None)]
        for reader in self.solves:
            reader.reads = {u: set(ends) for u in softeners} | {u: set(own) for u in loads}
            reader.depends_on(self._stretch, own)
        for balance in balances.own:
            balance.depends_on(self._stretch, balances.beside)
        for other in softeners:
            balances.temperature.depends_on(other, vertical(dimension, -1, 0, 1))
        for other in loads:
            balances.temperature.depends_on(other, own)

    def _soften(self, values: Array) -> None:
        balances = self.balances
        cure = values[self._cure.row] if self._cure else self._no_cure
        temperature, moisture = values[balances.temperature.row], values[balances.moisture.row]
        soften(self._law, temperature, moisture, cure, self._scratch.log_strength)

    @recordable
    def prepare(self, time: float) -> None:
        """Give the balances the elements' heights."""
        self.balances.deform(self._stretch.values)

    @recordable
    def add_storage(self, time: float) -> None:
        """Fill in the creep, and the heat of the vapor that shrinking pores condense."""
        balances, stretch = self.balances, self._stretch
        self._soften(balances.unknowns.values)
        _creep(
            self._law, self._drive, balances.elements, time, self._mean.values,
            self._height.values, stretch.values, self._scratch.log_strength, stretch.rates,
        )  # fmt: skip
        _shrink(
            self._law, balances.laws.steam, balances.elements, balances.work,
            stretch.values, stretch.rates, self._height.rates, self._mean.rates,
        )  # fmt: skip

    @recordable
    def solve_step(self, step: ImplicitStep) -> None:
        """Solve for the columns and, while the press holds its limit, for the gap."""
        self._soften(step.values)
        rows = slice(self._stretch.row, self._mean.row + 1)
        _solve(
            self._law, self._drive, self.balances.elements, step.time, step.gamma, self._scratch,
            step.base[rows], step.values[rows],
        )  # fmt: skip

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the gap and the pressures."""
        balances = self.balances
        faces, mean = steps.at(balances.face), steps.value(self._mean)
        areas, closed = balances.elements.area[balances.face], steps.times <= self._opens_at
        gaps = np.where(closed, _loading_gap(self._drive, steps.times, mean), np.inf)
        stress = faces.mean(stress_at(self._law, faces.values(self._height), gaps[:, None]), areas)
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
        balances, line = self.balances, self._law.line
        rows = {"dry_density": balances.nodes.solid / frames.volume}
        for name in ("permeability", "plane_permeability"):
            parts = (v * balances.laws.at_density(name, density) for v, density in frames.halves)
            rows[name] = sum(parts) / frames.volume
        rows["height"] = balances.heights(frames.values(self._stretch))
        centre = rows["height"][:, :line]
        rows["thickness"] = self._law.copies * (centre[:, -1] - centre[:, 0])
        rows["core_density"] = rows["dry_density"][:, balances.mesh.core]
        masses = (balances.elements.height * balances.elements.dry_density)[: line - 1]
        rows["peak_density"] = np.zeros(len(centre))
        _scan(np.ascontiguousarray(centre), np.append(0.0, masses.cumsum()), rows["peak_density"])
        return rows

    def review(self, frames: Snapshot) -> list[str]:
        """Say so if a layer has lost all its pores."""
        message = (
            "A layer was pressed until it had no pores, where the laws are out of range. Check the "
            "moisture, the gap and the constants of [mat]."
        )
        is_solid = porosity(frames.halves[0][1], self._law.solid_density) <= LEAST_POROSITY
        return [message] * bool(is_solid.any())

    def conclude(self, end: Snapshot) -> list[str]:
        """Say so if the limit kept the press from its stops."""
        # The mat keeps the height that it had as the press opened.
        time = min(float(end.times[0]), self._opens_at)
        gap, wanted = _loading_gap(self._drive, time, end.value(self._mean)[0]), self._set_gap(time)
        message = (
            f"press.pressure_limit kept the press from reaching its stops: it ended at a gap of "
            f"{1e3 * gap:.2f} mm, not {1e3 * wanted:.2f} mm. Raise the limit, or press longer."
        )
        return [message] * bool(gap > wanted + _SHORT)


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


@kernel
def _creep(
    law: Law, drive: _Drive, elements: Elements, time: float, mean_height: Array, height: Array,
    stretch: Array, log_strength: Array, rates: Array,
) -> None:  # fmt: skip
    gap = _loading_gap(drive, time, mean_height[0]) if time <= drive.opens_at else math.inf
    fill_creep(law, elements, gap, height, stretch, log_strength, rates)


@kernel
def _solve(
    law: Law, drive: _Drive, elements: Elements, time: float, gamma: float, scratch: Scratch,
    base: Array, values: Array,
) -> None:  # fmt: skip
    """The rows of `base` and `values` are the stretches, the heights and their mean."""
    stretch, height, mean, base_mean = values[0], values[1], values[2], base[2, 0]
    gap = _loading_gap(drive, time, mean[0]) if time <= drive.opens_at else math.inf
    for _ in range(50):
        lost, following = relax_columns(
            law, elements, gap, gamma, scratch, base[1], base[0], height, stretch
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


@kernel
def _shrink(
    law: Law, steam: Steam, elements: Elements, work: Work,
    stretch: Array, stretching: Array, rising: Array, mean_rising: Array,
) -> None:  # fmt: skip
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
