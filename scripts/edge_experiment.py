"""Find whether solving for air removes the paper's overshoot of temperature at the edge.

Prints the table of ``docs/edge.md``. The paper's flux as printed is no option of the package, since
it has no mesh-converged solution, so it is added here as a correction to the right-hand side.
"""

import numpy as np
from scipy.integrate import BDF

import mol_hotpress as hp
from mol_hotpress.arrays import Array
from mol_hotpress.errors import already_warned
from mol_hotpress.model.fem.laws import ALONG_NODE, DIFFUSION, Point
from mol_hotpress.model.submodels.openings import LAYER
from mol_hotpress.model.system import Discretization
from mol_hotpress.physics import gas

#: Elements along the radius, and their grading.
MESHES = ((10, 8), (20, 30), (40, 300))
_DIVERGED = 300.0  # °C


def case_of(energy: str, air: bool, mesh: tuple[int, int]) -> hp.Case:
    """Return the paper's case in one of its variants."""
    plane = {"mesh.plane_elements": mesh[0], "mesh.plane_grading": mesh[1]}
    model = {"model.energy": energy, "model.air": air, "output.interval": 2}
    return hp.load_case("humphrey", plane | model)


def _diffused_heat(system: Discretization) -> Array:
    """Return the enthalpy in W that diffusing vapor takes out of each node, along the radius."""
    balances, radii = system.balances, system.mesh.plane["r"]
    points, lines = balances.work.points, system.mesh.shape
    state = Point(*points.reshape(len(points), *lines))
    middle = Point(*((each[:-1] + each[1:]) / 2 for each in state))
    pores = balances.coefficients[ALONG_NODE][DIFFUSION].reshape(lines)[0]
    pores = pores * 4 / radii[-1] ** 2  # Amounts are for both halves of 1 m² of board.
    areas = ((radii[:-1] + radii[1:]) / 2 / np.diff(radii))[:, None] * pores
    flow = (
        -areas * gas.diffusivity(middle.pressure, middle.temperature) * np.diff(state.vapor, axis=0)
    )
    rim = Point(*(each[-1] for each in state))
    drop = rim.vapor - gas.vapor_density(balances.laws.ambient_vapor, rim.temperature)
    vent = pores * radii[-1] / LAYER * gas.diffusivity(rim.pressure, rim.temperature) * drop
    outward = np.vstack([0 * vent, flow * middle.enthalpy, vent * rim.enthalpy])
    return np.diff(outward, axis=0).ravel()


def hottest_as_printed(case: hp.Case) -> str:
    """Return the highest temperature when only flowing vapor carries heat."""
    system = Discretization(case)
    unknown, pattern = system.balances.temperature, system.differences.pattern

    def rhs(time: float, state: Array) -> Array:
        system.rhs(time, state, rate := np.empty(len(state)))
        warming = _diffused_heat(system) / system.balances.work.heat_capacity
        rate[unknown.entries[unknown.free]] += warming[unknown.free]
        return rate

    tolerances = {"rtol": 1e-4, "atol": 1e-4 * system.scale}
    solver = BDF(rhs, 0, system.initial_state, 400, jac_sparsity=pattern, **tolerances)
    hottest = 0.0
    while solver.status == "running" and hottest < _DIVERGED:
        solver.step()
        hottest = max(hottest, unknown.values.max())
    return f"{hottest:.1f}" if solver.status == "finished" else f"diverges at {solver.t:.3g} s"


def main() -> None:
    """Print the hottest point, under a platen at 160 °C, for each variant and mesh."""
    for mesh in MESHES:
        width = 1e3 * np.diff(hp.discretize(case_of("conservative", True, mesh)).coords["r"])[-1]
        cells = [hottest_as_printed(case_of("nigro-storti", air, mesh)) for air in (False, True)]
        for energy, air in (
            ("nigro-storti", False),
            ("nigro-storti", True),
            ("conservative", True),
        ):
            cells.append(f"{hp.simulate(case_of(energy, air, mesh)).temperature.max().item():.1f}")
        print(f"| {mesh[0]} | {width:.2g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with already_warned(), np.errstate(all="ignore"):
        main()
