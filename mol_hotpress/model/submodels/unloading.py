"""A press whose mat springs back, and vents through a slit at each face once it is unloaded."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.case import Case
from mol_hotpress.case.description import springs_back
from mol_hotpress.case.schedule import value_at
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.data import registers
from mol_hotpress.jit.routines import compiled, run
from mol_hotpress.physics import slit

from ..fem.balances import Balances
from ..fem.points import point_at
from ..fem.snapshot import Snapshot
from ..fem.stencil import vertical
from ..fem.unknowns import Feedback
from .closing import SHORT, Closing
from .creep import stress_at
from .drive import (
    GAS_SPRING,
    MOBILITY,
    excess_load,
    fill_lifts,
    fill_slits,
    is_on_the_mat,
    spring_load,
)
from .outputs import Output, Outputs

_KEY = "press.springback"
#: In s. The drive feels the gas's load so much later. That is too short to make it hunt.
_LAG = 1e-11
#: A feedback with less gain than this settles by taking turns. A stronger one is measured by moving
#: the gap by this share.
_WEAK_GAIN, _NUDGE = 0.03, 1e-6
#: Creep is steep in the stress, so a nudge presses no deeper than this share of the deepest touch.
#: The last share of the gap keeps it clear of the error of the gap's own solve.
_OF_DEPTH, _LEAST_NUDGE = 0.02, 2e-9


class Unloading(Closing):
    """With a pressure limit, the drive's lift and the gas's load on the platens are unknowns too.

    Both follow at once from all the faces' nodes. As unknowns they keep the Jacobian sparse.
    """

    outputs: ClassVar[Outputs] = Closing.outputs | {
        "slit_width": Output("m", "Width of the slit at each face", "plane", needs=_KEY),
        "centre_slit_width": Output("m", "Width of the slit at the centre", "trace", needs=_KEY),
        "centre_stress": Output("Pa", "Stress in the mat at the centre", "trace", needs=_KEY),
        "highest_tension": Output("Pa", "Highest tension in the board", "history", needs=_KEY),
        "tension_z": Output("m", "The z of the highest tension", "trace", needs=_KEY),
        "tension_offset": Output(
            "m", "Distance of the highest tension from the centre line", "trace", needs=_KEY
        ),
    }

    @staticmethod
    def applies(case: Case) -> bool:
        """Tell whether the case asks for springback."""
        return springs_back(case)

    def __init__(self, balances: Balances) -> None:
        super().__init__(balances)
        squares = (x**2 for x in np.meshgrid(*balances.mesh.plane.values(), indexing="ij"))
        self._offsets = np.sqrt(sum(squares)).ravel()

    def _declare(self, mat_height: float) -> None:
        super()._declare(mat_height)
        balances = self.balances
        self.ambient, self.shares = float(self.case.ambient.pressure), np.zeros(balances.mesh.size)
        self.solid_height = float(balances.nodes.solid.sum() / self.law.solid_density)
        self.latest = registers(time=0.0, nudge=0.0, felt_share=1.0, is_acting=True)
        if self._limit is None:
            return
        areas, declare = balances.elements.area[balances.face], balances.unknowns.declare
        self.shares[balances.face] = areas / areas.sum()
        start, is_face = -self._limit(0) / self.law.stiffness, self.shares > 0
        # Both follow from the other unknowns, so they need next to no control of their errors.
        lift = declare("lift", 100.0, start, "board", is_face)
        gas_load = declare("gas_load", 1e8, GAS_SPRING * mat_height, "board", is_face)
        lift.typical, gas_load.typical = self.height.typical, 1e5
        balances.feedback = Feedback(gas_load, self.shares / _LAG, self.latest)
        self._loads.append(lift)
        self.solves.append(lift)

    def connect(self) -> None:
        """Declare too that the flows along the faces depend on the slits."""
        super().connect()
        balances, dimension = self.balances, len(self.balances.mesh.shape)
        for balance in balances.own:
            for other in self._loads:
                balance.depends_on(other, [move for move in balances.moves if not move[-1]])
        if balances.feedback:
            gas_load, lift = balances.feedback.unknown, self._loads[-1]
            lift.reads = {u: set(vertical(dimension, 0)) for u in (*self._loads, gas_load)}
            gas_load.depends_on(self.stretch, vertical(dimension, 0, -1))
            for other in (gas_load, lift, self.mean, *balances.own):
                gas_load.depends_on(other, vertical(dimension, 0))

    @compiled
    def prepare(self, time: float) -> None:
        """Give the balances the elements' heights, and the slits."""
        fill_slits(self.drive, time, self.balances.unknowns.values, self.balances.slit)
        run(self.deform)

    @compiled
    def fill_rates(self, time: float) -> None:
        """Let the gas's load follow the pressures at the faces, and the lift the whole load."""
        drive, latest, unknowns = self.drive, self.latest, self.balances.unknowns
        latest.time, latest.nudge, latest.is_acting = time, 0.0, time <= drive.opens_at
        if drive.lift_row < 0 or not latest.is_acting:
            return
        values, rates = unknowns.values, unknowns.rates
        limit, mean = value_at(drive.limit, time), self.mean.values[0]
        has_slit, depth = False, 0.0
        gas, lift = values[drive.gas_row, drive.face[0]], values[drive.lift_row, drive.face[0]]
        felt = gas - spring_load(drive, limit, mean, lift)
        for node in drive.face:
            gauge = point_at(self.balances.work.points, node).pressure - self.ambient
            rates[drive.gas_row, node] = self.shares[node] * (gauge - felt) / _LAG
            excess = excess_load(drive, limit, gas, self.height.values[node], mean, lift)
            rates[drive.lift_row, node] = self.shares[node] * MOBILITY * excess
            has_slit |= self.balances.slit[node] > 0
            depth = max(depth, self.height.values[node] - mean - lift)
        # The gas acts back on itself through a slit, or as a cushion in a mat that yields easily.
        cushion = (self.ambient + felt) / max(mean - self.solid_height, 0.01 * mean)
        sensitivity = self.solved.sensitivity
        latest.felt_share = 1 - GAS_SPRING * sensitivity
        is_strong = has_slit or sensitivity * max(GAS_SPRING, cushion) > _WEAK_GAIN
        if is_strong and self.solved.at_limit:
            latest.nudge = _gap_nudge(mean, depth) / sensitivity

    def _heights(self, frames: Snapshot) -> Array:
        """Return ``[time, column]``."""
        return frames.at(np.arange(0, self.balances.mesh.size, self.law.line)).values(self.height)

    def _lifts(self, frames: Snapshot, gauge: Array) -> Real:
        """Solve for the lift anew. Between two steps its own value can miss the load by far."""
        if self.balances.feedback is None or self._limit is None:
            return super()._lifts(frames, gauge)
        gas, mean = (frames.value(each) for each in (self.balances.feedback.unknown, self.mean))
        heights, lifts = self._heights(frames), np.empty(len(mean))
        for _ in range(2):  # That unknown tells where a floating platen is, and `gauge` the load.
            fill_lifts(self.drive, frames.times, gas, heights, mean, lifts)
            gas = gauge + spring_load(self.drive, self._limit.at(frames.times), mean, lifts)
        return lifts

    def _slit_widths(self, frames: Snapshot, gaps: Array) -> Array:
        widths = slit.width(self._heights(frames), gaps)
        return np.asarray(widths * is_on_the_mat(self.drive, frames.times)[:, None])

    def _tensions(self, whole: Snapshot, stress: Array) -> Array:
        """Return ``[time, column, z]``: by how much in Pa the gas pushes harder than the load."""
        mesh = self.balances.mesh
        pressure = whole.gas.pressure.reshape(*stress.shape, self.law.line)
        top, bottom = pressure[..., -1], pressure[..., 0 if mesh.is_whole else -1]
        # Gas that is blown at one face alone presses the mat against the other platen.
        load = np.maximum(stress + (top + bottom) / 2, np.maximum(top, bottom))
        load[whole.times > self.drive.opens_at] = self.ambient
        tensions = pressure - load[..., None]
        tensions[whole.times < self.drive.touches_at] = 0.0
        return np.asarray(tensions)

    def _of_the_gaps(self, steps: Snapshot, gaps: Array, gauge: Array) -> dict[str, Array]:
        """Return also the centre's slit and stress, and the highest tension with its place."""
        mesh = self.balances.mesh
        whole, heights = steps.at(np.arange(mesh.size)), self._heights(steps)
        stress = stress_at(self.law, heights, gaps)
        tensions = self._tensions(whole, stress).reshape(-1, mesh.size)
        column, level = np.divmod(tensions.argmax(axis=1), self.law.line)
        rows = super()._of_the_gaps(steps, gaps, gauge)
        # Gas that cannot escape would lift the platen without end.
        widest = heights.max(axis=1) + 2 * slit.WIDEST
        return rows | {
            "gap": np.minimum(rows["gap"], np.maximum(self._set_gap.at(steps.times), widest)),
            "centre_slit_width": self._slit_widths(steps, gaps)[:, 0],
            "centre_stress": stress[:, 0],
            "highest_tension": tensions.max(axis=1),
            "tension_z": mesh.strata.z[level],
            "tension_offset": self._offsets[column],
        }

    def observe(self, frames: Snapshot) -> dict[str, Array]:
        """Return also the slits."""
        widths = self._slit_widths(frames, self._gaps(frames, self._gauge(frames)))
        return super().observe(frames) | {"slit_width": widths}

    def _review_stops(self, time: float, mean_height: float) -> Iterator[str]:
        """Judge by the highest limit, since one that falls at the end is meant to let go."""
        highest = self.drive.compliance * self.drive.limit.values.max()
        if self._limit and mean_height - highest > (wanted := self._set_gap(time)) + SHORT:
            yield (
                f"The board ends {1e3 * mean_height:.2f} mm thick, for a gap of {1e3 * wanted:.2f} "
                "mm. Either press.pressure_limit kept the press from reaching its stops, or the "
                "mat sprang back before it had cured. Raise the limit, or press longer."
            )


@inlined
def _gap_nudge(mean: float, depth: float) -> float:
    """Return a change of the gap in m, where the highest column is pressed by a `depth`.

    One that made or broke the last touch would give the slope of neither side.
    """
    if depth > 0:
        return -min(_NUDGE * mean, max(_OF_DEPTH * depth, _LEAST_NUDGE * mean))
    return _NUDGE * mean
