"""The mat: its shape, and its density and moisture through the thickness."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mol_hotpress.arrays import Real

from .fields import Density, Moisture, Profile, Span, Table, key, within

RESIN_DENSITY = 1100.0  # kg/m³; Carvalho and Costa (1998), as quoted by Nigro and Storti (2001)
#: A case may not ask for a board with fewer pores. The laws hold a little beyond that.
DENSEST_POROSITY = 0.01
_SIZES = {"slab": (), "disc": ("radius",), "strip": ("width",), "rectangle": ("length", "width")}


class Layer(Table):
    """One layer of a mat."""

    fraction: Annotated[float, within("", 1e-4, 1, "%")] = key(
        "The layer's share of the thickness. The shares sum to 1."
    )
    dry_density: Density = key("The layer's dry density.")
    moisture: Moisture = key("The layer's moisture content, as a share of the dry mass.")


class Board(Table):
    """The ``[board]`` table."""

    shape: Literal["slab", "disc", "strip", "rectangle"] = key(
        "A slab is sealed and has no edge. A strip is endless, with two open edges."
    )
    thickness: Annotated[float, within("m", 5e-4, 0.5, "mm")] = key(
        "The whole thickness. With a `[press]`, this and the density are the target."
    )
    radius: Span | None = key("The radius of a disc.", None)
    length: Span | None = key("The length of a rectangle, from edge to edge.", None)
    width: Span | None = key("The width of a rectangle or a strip.", None)
    dry_density: Density | None = key(
        "The dry mass for each m³. It must leave at least 1 % of pores.", None
    )
    moisture: Moisture | None = key(
        "The moisture content at the start, as a share of the dry mass.", None
    )
    temperature: Annotated[float, within("degC", -40, 200, "K")] = key(
        "The mat's temperature at the start."
    )
    fiber_density: Annotated[float, within("kg/m^3", 300, 3000, "g/cm^3")] = key(
        "The density of the cell wall.", 1500.0
    )
    resin_content: Annotated[float, within("%", 0, 50)] = key(
        "The resin, as a share of the fibre. It affects the porosity and the heat of cure.", 8.5
    )
    layers: tuple[Layer, ...] | None = key(
        "Layers from bottom to top, in place of `dry_density` and `moisture`.", None
    )
    density_profile: Profile | None = key(
        "In place of `dry_density`, pairs of a height above the bottom face and a density; or a "
        "[scan](logs.md#density-scans).",
        None,
    )

    def porosity(self, dry_density: Real) -> Real:
        """Return the pore fraction at `dry_density` (kg/m³), after Suzuki and Kato (1989)."""
        resin = self.resin_content / 100
        return 1 - dry_density * (1 / self.fiber_density + resin / RESIN_DENSITY) / (1 + resin)

    @property
    def solid_density(self) -> float:
        """The dry density in kg/m³ at which no pores are left."""
        return float(1 / (1 - self.porosity(1.0)))

    @property
    def mean_density(self) -> float:
        """The mean dry density in kg/m³."""
        if self.layers:
            return sum(layer.fraction * layer.dry_density for layer in self.layers)
        if self.density_profile:
            heights = np.linspace(0, self.thickness, 1001)
            return float(np.interp(heights, *np.transpose(self.density_profile)).mean())
        return self.dry_density or 0.0

    @property
    def plane_axes(self) -> int:
        """The number of dimensions in the plane."""
        return len(_SIZES[self.shape])

    def stated(self, name: Literal["dry_density", "moisture"]) -> dict[str, float]:
        """Return the densities or moistures that bound the mat's, by the key that gives each."""
        if self.layers:
            layers = enumerate(self.layers)
            return {f"board.layers.{i}.{name}": getattr(layer, name) for i, layer in layers}
        if self.density_profile and name == "dry_density":
            values = [density for _, density in self.density_profile]
            label = "board.density_profile"
            return {f"{label} (lowest)": min(values), f"{label} (highest)": max(values)}
        return {f"board.{name}": getattr(self, name)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
        self._check_material()
        for label, density in self.stated("dry_density").items():
            if self.porosity(density) < DENSEST_POROSITY:
                densest = (1 - DENSEST_POROSITY) * self.solid_density
                raise ValueError(
                    f"{label} = {density:g} leaves no pores with board.fiber_density = "
                    f"{self.fiber_density:g}. Keep it under {densest:.0f} kg/m³, or raise "
                    "fiber_density (the cell wall has 1500)"
                )
        return self

    def _check_sizes(self) -> None:
        needed = _SIZES[self.shape]
        for name in ("radius", "length", "width"):
            value = getattr(self, name)
            if value is not None and name not in needed:
                raise ValueError(
                    f"board.{name} = {value:g} does not fit shape = {self.shape!r}, which takes "
                    f"{' and '.join(needed) or 'only a thickness'}. Remove it "
                    f"(--set board.{name}=none), or change the shape"
                )
        for name in needed:
            if getattr(self, name) is None:
                raise ValueError(f"board.{name} is missing. A {self.shape} needs it, in m")

    def _check_material(self) -> None:
        if self.layers is not None:
            self._check_alone("layers", "dry_density", "moisture", "density_profile")
            total = sum(layer.fraction for layer in self.layers)
            if abs(total - 1) > 1e-6:
                raise ValueError(
                    f"The fractions of board.layers sum to {total:.7g}. Make them sum to 1"
                )
            return
        if self.density_profile is not None:
            self._check_alone("density_profile", "dry_density")
            first = self.density_profile[0][0]
            last = self.density_profile[-1][0]
            if first > 0.1 * self.thickness or abs(last / self.thickness - 1) > 0.1:
                raise ValueError(
                    f"board.density_profile runs from {first:g} to {last:g} m, but "
                    f"board.thickness = {self.thickness:g} m. Measure positions from the bottom "
                    "face to the top, and check position_unit"
                )
        elif self.dry_density is None:
            raise ValueError("board.dry_density is missing. Give it in kg/m³, or give layers")
        if self.moisture is None:
            raise ValueError("board.moisture is missing. Give it in % of the dry mass")

    def _check_alone(self, given: str, *others: str) -> None:
        for other in others:
            if getattr(self, other) is not None:
                raise ValueError(f"board.{other} and board.{given} are both given. Remove one")
