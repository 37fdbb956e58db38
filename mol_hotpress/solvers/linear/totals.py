"""Correct the totals along with the balances, so that every iterate of Newton's method conserves.

The fluxes conserve, so the totals' rows of the Jacobian are minus the sums of the others.
"""

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.data import Registers
from mol_hotpress.jit.routines import Routine, bind, compiled
from mol_hotpress.model.fem.accounts import Account, WaterAccount, sensible_heat
from mol_hotpress.model.fem.points import point_at
from mol_hotpress.model.submodels.base import Correction
from mol_hotpress.model.system import Discretization


def correcting_totals(system: Discretization, correction: Correction) -> Routine:
    """Return the routine that takes gamma, and adds to the totals' entries of a correction."""
    balances, routine = system.balances, Routine()
    totals = balances.water_lost, balances.air_lost, balances.heat_supplied, balances.energy_lost
    entries = tuple(int(each.entries[0]) for each in totals)
    if min(entries) < 0:
        return routine
    for account in balances.accounts:
        if account.total:
            credit = _credit_water if isinstance(account, WaterAccount) else _credit_heat
            routine += bind(credit, account, int(account.total.entries[0]), correction)
    routine += bind(_credit_boundary, balances.boundary, entries, correction)
    return routine + bind(system.hooks("correct_totals"), correction)


@inlined
def _change_at(slopes: Array, correction: Correction, node: int) -> float:
    own, by = slopes[node], correction.in_pressures[node]
    return float(own[0] * by[0] + own[1] * by[1] + own[2] * by[2])


@compiled
def _credit_heat(gamma: float, account: Account, entry: int, correction: Correction) -> None:
    """Credit a source with its part of a correction, and leave what crosses the boundary."""
    for node in range(len(account.slopes)):
        added = gamma * _change_at(account.slopes, correction, node)
        correction.vector[entry] += added
        correction.sums.sensible_heat += added


@compiled
def _credit_water(gamma: float, account: WaterAccount, entry: int, correction: Correction) -> None:
    sums, work = correction.sums, account.work
    for node in range(len(account.slopes)):
        added = gamma * _change_at(account.slopes, correction, node)
        sensible = added * sensible_heat(account.form, account.steam, work, node)
        carried = added * point_at(work.points, node).enthalpy
        correction.vector[entry] += added
        correction.vector[account.enthalpy.entries[0]] += sensible + carried
        sums.water += added
        sums.sensible_heat += sensible
        sums.carried_heat += carried


@compiled
def _credit_boundary(boundary: Registers, entries: tuple[int, ...], correction: Correction) -> None:
    (water, air, heat, energy), vector, sums = entries, correction.vector, correction.sums
    exchanged = sums.sensible_heat - sums.carried_from_held_nodes
    if boundary.gas_escapes:
        vector[water] += sums.water
        vector[air] += sums.air
        vector[energy] += sums.carried_heat
    else:
        exchanged += sums.carried_heat
    if boundary.platens_heat:
        vector[heat] -= exchanged
    else:
        vector[energy] += exchanged
