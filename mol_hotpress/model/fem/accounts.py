"""Heat and water that arise inside the mat. Adding them here also counts them in the balances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.jit.compilation import inlined, kernel, subroutine
from mol_hotpress.jit.copying import add_scaled, copy
from mol_hotpress.physics.energy import Form
from mol_hotpress.physics.steam import Steam, latent_heat

from .points import HEAT, WATER, Point, Work, point_at
from .unknowns import Unknown, Unknowns


class Account:
    """A source of heat, in W at each node. `Balances.open_account` makes one.

    Attributes
    ----------
    total : Unknown or None
        The heat so far, in J. There is none if `so_far` can tell that from a snapshot.
    slopes : array or None
        ``[node, unknown]``: the slopes of the source, as in `Slopes`, if it has given any.
    """

    def __init__(
        self, name: str, unknowns: Unknowns, work: Work, so_far: Callable[[Any], Array] | None
    ) -> None:
        self.name, self._work = name, work
        self.slopes: Array | None = None
        self.total = None if so_far else self._declare(unknowns, name)
        self.so_far = so_far or (lambda frames: frames.value(self.total))

    @staticmethod
    def _declare(unknowns: Unknowns, name: str) -> Unknown:
        temperature = unknowns.by_name["temperature"]
        return unknowns.declare_total(name, np.arange(len(temperature.free)), temperature)

    def add(self, amounts: Array) -> None:
        """Give each node its share. Call this once in each `add_sources`; it can be recorded."""
        _add_heat(amounts, self._work.net)
        if self.total:
            copy(self.total.rates, amounts)

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes = np.ascontiguousarray(slopes)
        local[:, HEAT] += slopes


class WaterAccount(Account):
    """A source of liquid water at the mat's own temperature, in kg/s at each node.

    Attributes
    ----------
    enthalpy : Unknown
        What that water has brought, in J.
    """

    def __init__(self, name: str, unknowns: Unknowns, work: Work, form: Form, steam: Steam) -> None:
        super().__init__(name, unknowns, work, None)
        self.enthalpy = self._declare(unknowns, f"enthalpy_of_{name}")
        self._form, self._steam, self._inflow = form, steam, np.zeros((2, len(work.sorption_heat)))

    def add(self, amounts: Array) -> None:
        """Give each node its share, as `Account.add` does."""
        assert self.total is not None
        copy(self.total.rates, amounts)
        _add_water(self._form, self._steam, amounts, self._inflow, self._work, self.enthalpy.rates)

    @property
    def sensible_heat(self) -> Array:
        """What each kg gives its node, in J: the heat of its sorption, less that of vapor."""
        liquid = self._form.liquid_heat * Point(*self._work.points).temperature
        return np.asarray(liquid - liquid_offset(self._form, self._steam, self._work, slice(None)))

    def add_slopes(self, local: Array, slopes: Array) -> None:
        """Add the source's ``slopes[node, unknown]`` to a table like `Slopes.local`."""
        self.slopes = slopes
        local[:, WATER] += slopes
        local[:, HEAT] += self.sensible_heat[:, None] * slopes


@kernel
def _add_heat(amounts: Array, net: Array) -> None:
    add_scaled(net[HEAT], 1.0, amounts, len(amounts))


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


@kernel
def _add_water(
    form: Form, steam: Steam, amounts: Array, inflow: Array, work: Work, enthalpy: Array
) -> None:
    for i in range(len(amounts)):
        inflow[WATER, i] = amounts[i]
        inflow[HEAT, i] = amounts[i] * point_at(work.points, i).temperature
        enthalpy[i] = form.liquid_heat * inflow[HEAT, i]
    add_liquid(form, steam, inflow, work)
