"""The press closes and unloads.

Each layer keeps its mass, and creeps under its column's stress. A column that is shorter than the
gap leaves a slit at each face, along which the gas vents.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.description import recovery_of
from mol_hotpress.case.schedule import Polyline, Schedule, slope_at, value_at
from mol_hotpress.jit.compilation import kernel, scalars
from mol_hotpress.jit.elementary import clamp
from mol_hotpress.jit.routines import bind, compiled, run
from mol_hotpress.jit.vectors import fill
from mol_hotpress.physics import slit
from mol_hotpress.physics.humidity import fill_humidity

from ..fem.balances import Balances
from ..fem.laws import HEAT, WATER, point_at
from ..fem.snapshot import Snapshot
from ..fem.stencil import vertical
from ..fem.unknowns import UNCONTROLLED, Feedback
from . import blows
from .base import Step, Submodel
from .columns import Scratch, relax_columns, swell_freely
from .creep import CreepLaw, fill_creep, shrink, soften, stress_at
from .drive import (
    MOBILITY,
    NO_LIFT,
    FaceGas,
    closed_gap,
    drive_of,
    excess_load,
    fill_lifts,
    fill_slits,
    gap_in,
    gap_nudge,
    gas_load,
    is_on_the_mat,
    lift_in_step,
    press_schedules,
)
from .outputs import Output, Shown

#: The peak density is the highest mean over this height in m, as a scanner's slit would give it.
#: At a point it would not converge: early on the densest layer is at the very face.
SCANNER_WINDOW = 2e-4
#: A press that ends this much wider than it was set to has not reached its stops, in m.
_SHORT = 5e-6
#: A feedback with less gain than this settles by taking turns.
_WEAK_GAIN = 0.03
#: A step is suspect if it takes this share off the spring's compression, which counts as at least
#: the second share of the height. It stands if the creep at its end explains the third share.
_NOTICED = 0.02
_LEAST_SPRING = 1e-3
_EXPLAINED = 0.3


class Closing(Submodel):
    """The unknowns are each element's stretch, each column's height, and their mean.

    With a pressure limit, so is the drive's lift. All but the stretches follow from many others.
    As unknowns of their own they keep the Jacobian sparse.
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
        "slit_width": Output("m", "Width of the slit at each face", "plane", needs="press"),
        "centre_slit_width": Output("m", "Width of the slit at the centre", "trace", needs="press"),
        "centre_stress": Output("Pa", "Stress in the mat at the centre", "trace", needs="press"),
        **blows.UNDER_LOAD,
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the gap is given."""
        return case.press is not None

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        press = self.case.press
        mat = self.case.mat
        board = self.case.board
        mesh = balances.mesh
        assert press is not None
        self._set_gap, self._limit, self.record = press_schedules(press)
        # Simplifying a log moves its first gap a little, and a mat of that height goes with it.
        starts_on_mat = press.loose_height == Schedule(press.gap)(0)
        mat_height = self._set_gap(0) if starts_on_mat else press.loose_height
        self.law = CreepLaw(
            mat.strength,
            mat.temperature_softening,
            mat.moisture_softening,
            mat.dry_hardening,
            mat.cure_hardening,
            mat.creep_exponent,
            mat.modulus / board.thickness,
            recovery_of(self.case),
            mat.recovery_time,
            mat_height / board.thickness,
            board.solid_density,
            mesh.shape[-1],
            1.0 if mesh.is_whole else 2.0,
        )
        corners = np.union1d(self._set_gap.times, self._limit.times if self._limit else [])
        self.corners = corners[corners < self.case.cycle.closed_until]
        self.scratch = Scratch(*np.zeros((len(Scratch._fields), mesh.size)))
        #: In the latest solve: whether the limit set the gap, and the slope of the drive's gap by
        #: the gas's load, in m/Pa.
        self.solved = scalars(at_limit=False, sensitivity=0.0)
        self.latest = scalars(time=0.0, nudge=0.0, extra=0.0)
        self.ambient = float(self.case.ambient.pressure)
        self.shares = np.zeros(mesh.size)
        self.solid_height = float(balances.nodes.solid.sum() / board.solid_density)
        laws = balances.laws
        readings = np.zeros((5, len(balances.face)))
        self.face_gas = FaceGas(balances.face, self.shares, laws.steam, laws.room, readings)
        self.find_humidity = bind(fill_humidity, laws.isotherm, *readings)
        self._declare(mat_height)
        if self._limit:
            self._declare_drive(mat_height, self._limit(0))
        self.drive = drive_of(balances)

    def _declare(self, mat_height: float) -> None:
        balances = self.balances
        thickness = self.case.board.thickness
        unknowns = balances.unknowns
        has_element = balances.elements.height > 0
        self.stretch = unknowns.declare("stretch", 0.3, mat_height / thickness, free=has_element)
        self.height = unknowns.declare("height", 0.01 * thickness, mat_height, "line", unit="m")
        self.mean = unknowns.declare("mean_height", 0.01 * thickness, mat_height, "board", unit="m")
        self.height.typical = self.mean.typical = 0.03 * thickness
        self.solves = [self.stretch, self.height, self.mean]
        # A loose mat's stress turns on nanometres, which a tolerance on its height cannot see.
        # Nothing reads this unknown. It is small while the mat touches, so a tolerance on it can.
        excess = mat_height - self._set_gap(0)
        self.excess = unknowns.declare(
            "excess_height", 1e-3 * thickness, excess, "line", free=not balances.is_split, unit="m"
        )
        #: The unknowns from which a column's stress follows.
        self._loads = [self.height]
        balances.stretch = self.stretch
        self.deform = balances.deforming(self.stretch.values)
        self.deform()
        balances.air.start *= balances.nodes.pores / balances.nodes.target_pores

    def _declare_drive(self, mat_height: float, first_limit: float) -> None:
        balances = self.balances
        areas = balances.elements.area[balances.face]
        declare = balances.unknowns.declare
        self.shares[balances.face] = areas / areas.sum()
        is_face = self.shares > 0
        # It sets the stress. Our own solve settles it, but another method must watch its error.
        scale = UNCONTROLLED if balances.is_split else 0.3 * self.case.board.thickness
        lift = declare("lift", scale, -first_limit / self.law.stiffness, "board", is_face, "m")
        lift.typical = self.height.typical
        balances.feedback = Feedback(self.shares, self.latest)
        self._loads += [self.mean, lift]
        self.solves.append(lift)

    def connect(self) -> None:
        """Declare that heat, moisture and any cure soften the mat, and that it changes them."""
        balances = self.balances
        cure = balances.unknowns.by_name.get("cure")
        dimension = len(balances.mesh.shape)
        self.cure_row = cure.row if cure else -1
        self.no_cure = np.zeros(balances.mesh.size)
        own = vertical(dimension, 0)
        ends = vertical(dimension, 0, 1)
        softeners = [balances.temperature, balances.moisture, *filter(None, [cure])]
        for reader in self.solves:
            reader.reads = {u: set(ends) for u in softeners} | {u: set(own) for u in self._loads}
            reader.depends_on(self.stretch, own)
        self.excess.reads = self.height.reads
        for balance in balances.own:
            balance.depends_on(self.stretch, balances.beside)
        for other in softeners:
            balances.temperature.depends_on(other, vertical(dimension, -1, 0, 1))
        for balance in balances.own:  # The flows along the faces depend on the slits.
            for other in self._loads:
                balance.depends_on(other, [move for move in balances.moves if not move[-1]])
        if self._limit:
            self._loads[-1].reads = {u: set(own) for u in (*self._loads, *balances.own)}

    @compiled
    def prepare(self, time: float) -> None:
        """Give the balances the elements' heights, and the slits."""
        fill_slits(self.drive, time, self.balances.unknowns.values, self.balances.slit)
        run(self.deform)

    @compiled
    def add_storage(self, time: float) -> None:
        """Fill in the creep, and what shrinking pores do to their vapor and their air."""
        balances = self.balances
        stretch = self.stretch
        scratch = self.scratch
        values = balances.unknowns.values
        elements = balances.elements
        cure = values[self.cure_row] if self.cure_row >= 0 else self.no_cure
        layers = scratch.log_strength, scratch.recoverable
        soften(self.law, values[HEAT], values[WATER], cure, *layers)
        gap = gap_in(self.drive, time, values)
        height = self.height.values
        fill_creep(self.law, elements, gap, height, stretch.values, *layers, stretch.rates)
        rates = stretch.rates, self.height.rates, self.mean.rates
        shrink(self.law, balances.laws.steam, elements, balances.work, stretch.values, *rates)
        widening = slope_at(self.drive.gap, time) / self.law.line
        for i in range(len(height)):
            self.excess.rates[i] = self.height.rates[i] - widening

    @compiled
    def fill_rates(self, time: float) -> None:
        """Let the lift follow the whole load."""
        drive = self.drive
        latest = self.latest
        unknowns = self.balances.unknowns
        latest.time = time
        latest.nudge = 0.0
        if drive.lift_row < 0 or time > drive.opens_at:
            return
        limit = value_at(drive.limit, time)
        mean = self.mean.values[0]
        lift = unknowns.values[drive.lift_row, drive.face[0]]
        has_slit = False
        depth = 0.0
        pressure = 0.0
        for node in drive.face:
            own = point_at(self.balances.work.points, node).pressure
            height = self.height.values[node]
            excess = excess_load(drive, limit, own - self.ambient, height, mean, lift)
            unknowns.rates[drive.lift_row, node] = self.shares[node] * MOBILITY * excess
            has_slit |= self.balances.slit[node] > 0
            depth = max(depth, height - mean - lift)
            pressure += self.shares[node] * own
        # The gas acts back on itself through a slit, or as a cushion in a mat that yields easily.
        cushion = pressure / max(mean - self.solid_height, 0.01 * mean)
        sensitivity = self.solved.sensitivity
        if self.solved.at_limit and (has_slit or sensitivity * cushion > _WEAK_GAIN):
            latest.nudge = gap_nudge(mean, depth) / sensitivity

    @compiled
    def solve_step(self, time: float, gamma: float, base: Array, values: Array) -> None:
        """Solve for the columns and, while the press holds its limit, for the gap."""
        law = self.law
        drive = self.drive
        elements = self.balances.elements
        row = self.stretch.row
        cure = values[self.cure_row] if self.cure_row >= 0 else self.no_cure
        scratch = self.scratch
        soften(law, values[HEAT], values[WATER], cure, scratch.log_strength, scratch.recoverable)
        stretch = values[row]
        height = values[self.height.row]
        mean = values[self.mean.row]
        swelling = swell_freely(law, elements, gamma, base[self.height.row], base[row], scratch)
        gas = self.latest.extra
        if drive.lift_row >= 0:
            gas += gas_load(self.face_gas, self.find_humidity, values)
        free_mean = base[self.mean.row, 0] + swelling
        step = (drive, time, gamma, base, gas)
        # The gap lies between the one that is set, and the one for a mat that does not yield.
        lift = lift_in_step(*step, scratch.free_height, free_mean)[0]
        low = value_at(drive.gap, time)
        high = closed_gap(drive, time, free_mean, lift)
        gap = min(gap_in(drive, time, values), high) if time <= drive.opens_at else math.inf
        too_narrow = -math.inf
        too_wide = math.inf
        for _ in range(50):
            lost, following = relax_columns(
                law, elements, gap, gamma, scratch, base[row], height, stretch
            )
            lift, leverage, sensitivity = lift_in_step(*step, height, free_mean - lost)
            excess = free_mean - lost + lift - gap
            resisting = max(1 - leverage * following, 1e-6)
            wanted = clamp(gap + excess / resisting, low, high)
            if gap == math.inf or not abs(wanted - gap) > 1e-11 * gap:
                break
            too_narrow, too_wide = (gap, too_wide) if excess > 0 else (too_narrow, gap)
            if not too_narrow < wanted < too_wide:
                wanted = 0.5 * (too_narrow + too_wide)
            for i in range(len(height)):
                height[i] += following * (wanted - gap)
            gap = wanted
        fill(mean, free_mean - lost)
        if drive.lift_row >= 0:
            fill(values[drive.lift_row], lift)
            self.solved.at_limit = low < gap < math.inf
            self.solved.sensitivity = sensitivity / resisting

    def is_overshot(self, step: Step, find_rates: Callable[[], None]) -> bool:
        """Tell whether the mat has gone on closing by momentum, after the platen has stopped.

        A multistep method extrapolates the closing, and the mat would keep that compression. Its
        sign is a fall in the stress that the creep at the step's end is far too slow to explain,
        or a layer with no thickness left.
        """
        if step.after[self._of_layers].min() <= 0:
            return True
        entry = self.mean.entries[0]
        height = step.before[entry]
        fall = step.before[entry] - step.after[entry]
        if fall < _NOTICED * _LEAST_SPRING * height or step.time > self.drive.opens_at:
            return False
        gap = self._gap_of(step.since, step.before)
        relaxation = fall - max(gap - self._gap_of(step.time, step.after), 0.0)
        if relaxation < _NOTICED * max(height - gap, _LEAST_SPRING * height):
            return False
        find_rates()
        creep = -self.mean.rates.sum() * (step.time - step.since)
        return bool(creep < _EXPLAINED * relaxation)

    @cached_property
    def _of_layers(self) -> Array:
        return np.asarray(self.stretch.entries[self.stretch.free])

    def _gap_of(self, time: float, state: Array) -> float:
        if self._limit is None:
            return self._set_gap(time)
        lift = self._loads[-1].entries[0]
        return max(self._set_gap(time), state[self.mean.entries[0]] + state[lift])

    def _heights(self, frames: Snapshot) -> Array:
        """Return ``[time, column]``."""
        return frames.at(np.arange(0, self.balances.mesh.size, self.law.line)).values(self.height)

    def _gauge(self, frames: Snapshot) -> Array:
        """Return the gas's mean gauge pressure on the platens."""
        face = self.balances.face
        pressure = frames.whole.gas.pressure
        return frames.mean(pressure[:, face], self.balances.elements.area[face]) - self.ambient

    def _lifts(self, frames: Snapshot) -> Array | float:
        """Solve for the lift anew. Between two steps its own value can miss the load by far."""
        if self._limit is None:
            return NO_LIFT
        heights = self._heights(frames)
        mean = frames.value(self.mean)
        lifts = np.empty(len(mean))
        fill_lifts(self.drive, frames.times, self._gauge(frames), heights, mean, lifts)
        return lifts

    def _gaps(self, frames: Snapshot) -> Array:
        """Return ``[time, 1]``: the gap, which is endless once the press has opened."""
        gaps = closed_gap(self.drive, frames.times, frames.value(self.mean), self._lifts(frames))
        return np.where(frames.times <= self.drive.opens_at, gaps, np.inf)[:, None]

    def _slit_widths(self, frames: Snapshot, gaps: Array) -> Array:
        widths = slit.width(self._heights(frames), gaps)
        return np.where(is_on_the_mat(self.drive, frames.times)[:, None], widths, 0.0)

    def watch(self, steps: Snapshot) -> dict[str, Array]:
        """Return the gap, the pressures, the centre's column, and the highest tension."""
        drive = self.drive
        times = steps.times
        gaps = self._gaps(steps)
        heights = self._heights(steps)
        set_gap = self._set_gap.at(times)
        stress = stress_at(self.law, heights, gaps)
        is_closed = times <= drive.opens_at
        mean_stress = steps.mean(stress, drive.shares)
        gap = np.where(is_closed, gaps[:, 0], steps.value(self.mean))
        # Gas that cannot escape would lift the platen without end.
        widest = heights.max(axis=1) + 2 * slit.WIDEST
        is_loaded = is_closed & (times >= drive.touches_at)
        return {
            "gap": np.maximum(set_gap, np.minimum(gap, widest)),
            "mat_stress": mean_stress,
            "press_pressure": np.where(is_loaded, mean_stress + self._gauge(steps), 0.0),
            "thickness": heights[:, 0],
            "centre_slit_width": self._slit_widths(steps, gaps)[:, 0],
            "centre_stress": stress[:, 0],
            **blows.under_load(self.balances, steps.whole, stress),
        }

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return the geometry, the slits and the densities."""
        balances = self.balances
        rows = {"dry_density": balances.nodes.solid / frames.volume}
        for name in ("permeability", "plane_permeability"):
            parts = (v * balances.laws.at_density(name, density) for v, density in frames.halves)
            rows[name] = sum(parts) / frames.volume
        rows["height"] = balances.heights(frames.values(self.stretch))
        centre = rows["height"][:, : self.law.line]
        rows["slit_width"] = self._slit_widths(frames, self._gaps(frames))
        rows["core_density"] = rows["dry_density"][:, balances.mesh.core]
        masses = (balances.elements.height * balances.elements.dry_density)[: self.law.line - 1]
        rows["peak_density"] = np.zeros(len(centre))
        _scan(np.ascontiguousarray(centre), np.append(0.0, masses.cumsum()), rows["peak_density"])
        return rows

    def review(self, end: Snapshot) -> Iterator[str]:
        """Say so if even the highest limit would keep the press from its stops."""
        if self._limit is None:
            return
        height = end.value(self.mean)[0]
        wanted = self._set_gap(min(float(end.times[0]), self.drive.opens_at))
        if height - self.drive.compliance * self._limit.values.max() > wanted + _SHORT:
            yield (
                f"The board ends {1e3 * height:.2f} mm thick, for a gap of {1e3 * wanted:.2f} "
                "mm. Either press.pressure_limit kept the press from reaching its stops, or the "
                "mat sprang back before it had cured. Raise the limit, or press longer."
            )


@kernel
def _scan(heights: Array, mass_below: Array, peaks: Array) -> None:
    """Fill in the highest mean density over `SCANNER_WINDOW`, for each row of ``heights[:, node]``.

    At its highest, one end of the window lies on a node.
    """
    for row in range(len(heights)):
        line = heights[row]
        mass_to = Polyline(line, mass_below)
        window = min(SCANNER_WINDOW, line[-1] - line[0])
        for height in line:
            for start in (height, height - window):
                start = clamp(start, line[0], line[-1] - window)
                inside = value_at(mass_to, start + window) - value_at(mass_to, start)
                peaks[row] = np.maximum(peaks[row], inside / window)
