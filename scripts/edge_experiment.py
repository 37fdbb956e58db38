"""Find whether solving for air removes the paper's overshoot of temperature at the edge.

Prints the table of ``docs/edge.md``. The paper's flux as printed is no option of the package, since
it has no mesh-converged solution, so it is added here as a correction to the right-hand side.
"""

import numpy as np
from mol_hotpress.fem.kernel_data import ENTHALPY, PRESSURE, TEMPERATURE, VAPOR_DENSITY, T
from scipy.integrate import BDF

import mol_hotpress as hp
from mol_hotpress.arrays import Array
from mol_hotpress.errors import already_warned
from mol_hotpress.physics import gas
from mol_hotpress.system import Discretization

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
    state, nodes, links = system.work.state, system.balances.nodes, system.balances.links
    stride, constants = links.strides[0], system.balances.constants
    inner, outer = state[:, :-stride], state[:, stride:]
    middle, rim = (inner + outer) / 2, state[:, nodes.edge]
    drop = inner[VAPOR_DENSITY] - outer[VAPOR_DENSITY]
    flow = links.conductances[0, 1, :-stride] * gas.diffusivity(middle[PRESSURE], middle[T]) * drop
    lost = np.zeros(system.mesh.size)
    lost[:-stride] += flow * middle[ENTHALPY]
    lost[stride:] -= flow * middle[ENTHALPY]
    drop = rim[VAPOR_DENSITY] - gas.vapor_density(constants.ambient_vapor, rim[T])
    vent = nodes.edge_conductances[1] * gas.diffusivity(rim[PRESSURE], rim[T]) * drop
    lost[nodes.edge] += vent * rim[ENTHALPY]
    return lost


def hottest_as_printed(case: hp.Case) -> str:
    """Return the highest temperature when only flowing vapor carries heat."""
    system = Discretization(case)

    def rhs(time: float, state: Array) -> Array:
        system.rhs(time, state, rate := np.empty(len(state)))
        warming = np.zeros_like(system.start)
        warming[TEMPERATURE] = _diffused_heat(system) / system.work.capacity[0]
        return rate + warming.ravel()[system.slots]

    tolerances = {"rtol": 1e-4, "atol": 1e-4 * system.scale}
    solver = BDF(rhs, 0, system.initial_state, 400, jac_sparsity=system.pattern, **tolerances)
    hottest = 0.0
    while solver.status == "running" and hottest < _DIVERGED:
        solver.step()
        temperature = system.unknowns(solver.t, solver.y)[TEMPERATURE]
        hottest = max(hottest, temperature.max())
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
