"""Heat and water that arise inside the mat. Adding them here also counts them in the balances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, subroutine
from mol_hotpress.jit.data import Shared
from mol_hotpress.jit.routines import compiled
from mol_hotpress.jit.vectors import add_scaled
from mol_hotpress.physics.energy import Form
from mol_hotpress.physics.steam import Steam, latent_heat

from .points import HEAT, WATER, Work, point_at
from .unknowns import Unknown, Unknowns


class Account(Shared):
    """A source of heat. `Balances.open_account` makes one.

    Attributes
    ----------
    amounts : array
        What each node gets, in W. A submodel fills this in, in its ``add_inflows``.
    slopes : array
        ``[node, unknown]``: the slopes of that, as in `Slopes`, if `add_slopes` was given any.
    total : Unknown or None
        The heat so far, in J. There is none if `so_far` can tell that from a snapshot.
    """

    def __init__(
        self, name: str, unknowns: Unknowns, work: Work, so_far: Callable[[Any], Array] | None
    ) -> None:
        self.name, self.work, size = name, work, len(work.humidity)
        self.total = None if so_far else self._declare(unknowns, name)
        self.so_far = so_far or (lambda frames: frames.value(self.total))
        self.amounts = self.total.rates if self.total else np.zeros(size)
        self.slopes = np.zeros((size, 3))

    @staticmethod
    def _declare(unknowns: Unknowns, name: str) -> Unknown:
        temperature = unknowns.by_name["temperature"]
        return unknowns.declare_total(name, np.arange(len(temperature.free)), temperature)

    @compiled
    def add_to_balances(self) -> None:
        """Give each node its share."""
        add_scaled(self.work.net[HEAT], 1.0, self.amounts, len(self.amounts))

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes[:] = slopes
        local[:, HEAT] += slopes


class WaterAccount(Account):
    """A source of liquid water at the mat's own temperature. Its `amounts` are in kg/s.

    Attributes
    ----------
    enthalpy : Unknown
        What that water has brought, in J.
    """

    def __init__(self, name: str, unknowns: Unknowns, work: Work, form: Form, steam: Steam) -> None:
        super().__init__(name, unknowns, work, None)
        self.enthalpy = self._declare(unknowns, f"enthalpy_of_{name}")
        self.form, self.steam, self.inflow = form, steam, np.zeros((2, len(self.amounts)))

    @compiled
    def add_to_balances(self) -> None:
        """Give each node its share, with the heat that this brings."""
        inflow, enthalpy = self.inflow, self.enthalpy.rates
        for i, amount in enumerate(self.amounts):
            inflow[WATER, i] = amount
            inflow[HEAT, i] = amount * point_at(self.work.points, i).temperature
            enthalpy[i] = self.form.liquid_heat * inflow[HEAT, i]
        add_liquid(self.form, self.steam, inflow, self.work)

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes[:] = slopes
        local[:, WATER] += slopes
        heat = sensible_heat(self.form, self.steam, self.work, slice(None))
        local[:, HEAT] += heat[:, None] * slopes


@inlined
def sensible_heat(form: Form, steam: Steam, work: Work, node: Any) -> Any:
    """Return the J that a kg of liquid gives a node: its heat of sorption, less that of vapor."""
    liquid = form.liquid_heat * point_at(work.points, node).temperature
    return liquid - liquid_offset(form, steam, work, node)


@inlined
def liquid_offset(form: Form, steam: Steam, work: Work, node: Any) -> Any:
    """Return the J/kg to take off arriving liquid, which the heat balance would take for vapor."""
    point = point_at(work.points, node)
    release = latent_heat(steam, point.temperature) + work.sorption_heat[node]
    return point.enthalpy + (0.0 if form.conserves else release)


@subroutine
def add_liquid(form: Form, steam: Steam, inflow: Array, work: Work) -> None:
    """Add an inflow of liquid. In the row for heat, `inflow` has that times its temperature."""
    for i in range(inflow.shape[1]):
        offset = liquid_offset(form, steam, work, i)
        work.net[WATER, i] += inflow[WATER, i]
        work.net[HEAT, i] += form.liquid_heat * inflow[HEAT, i] - offset * inflow[WATER, i]
