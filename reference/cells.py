"""Finite volumes. Arrays are ``[column, cell]``, from the centre outward and the core upward."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from .laws import Values

HEAT, VAPOR, AIR = range(3)
TOP, RIM = np.s_[:, -1], np.s_[-1, :]


def graded(count: int, length: float, ratio: float) -> Values:
    """Return the ends of cells. The last is about `ratio` times narrower than the first."""
    return length * (1 - ratio ** -np.linspace(0, 1, count + 1)) / (1 - 1 / ratio)


class Plane(NamedTuple):
    """Each column's width and area, and the length of its outer side. A slab has one column."""

    width: Values
    area: Values
    side: Values

    @classmethod
    def of(cls, board: dict[str, Any], count: int) -> "Plane":
        """Return so many columns, which get narrower toward the edge."""
        ends = np.array([0.0, 1.0])
        if board["shape"] != "slab":
            ends = graded(count, board.get("radius") or board["width"] / 2, 30)
        width = np.diff(ends)[:, None]
        if board["shape"] == "disc":
            return cls(width, np.diff(ends**2)[:, None] / 2, ends[1:, None])
        return cls(width, width, np.ones_like(width))

    def mean(self, columns: Values) -> float:
        """Return the mean by area of one value for each column."""
        return float((columns * self.area).sum() / self.area.sum())


class Faces(NamedTuple):
    """Those between two sets of cells, with each cell's area there and its centre's distance."""

    first: Any
    second: Any
    areas: tuple[Values, Values]
    distances: tuple[Values, Values]

    @classmethod
    def vertical(cls, plane: Plane, heights: Values) -> "Faces":
        """Return the faces between each cell and the one above it."""
        below, above = np.s_[:, :-1], np.s_[:, 1:]
        return cls(below, above, (plane.area, plane.area), (heights[below] / 2, heights[above] / 2))

    @classmethod
    def sideways(cls, plane: Plane, heights: Values) -> "Faces":
        """Return the faces between each cell and the one outside it."""
        inner, outer = np.s_[:-1, :], np.s_[1:, :]
        areas = plane.side[inner] * heights[inner], plane.side[inner] * heights[outer]
        return cls(inner, outer, areas, (plane.width[inner] / 2, plane.width[outer] / 2))

    def ends(self, field: Values) -> tuple[Values, Values]:
        """Return a field on the two sides."""
        return field[self.first], field[self.second]

    def drop(self, field: Values) -> Values:
        """Return how far a field falls across each face."""
        return field[self.first] - field[self.second]

    def between(self, field: Values) -> Values:
        """Return a field on the faces themselves."""
        (a, b), (near, far) = self.ends(field), self.distances
        return (a * far + b * near) / (near + far)

    def conductance(self, coefficient: Values) -> Values:
        """Return that of the two half cells in series."""
        halves = zip(self.distances, self.areas, self.ends(coefficient), strict=True)
        return 1 / sum(distance / (area * own) for distance, area, own in halves)

    def carry(self, flows: Iterable[Values], inflows: Values) -> None:
        """Move the flows of heat, vapor and air from the first cells to the second."""
        for flow, inflow in zip(flows, inflows, strict=True):
            inflow[self.first] -= flow
            inflow[self.second] += flow


def gas_flow(darcy: Values, diffusion: Values, first: Values, second: Values) -> Values:
    """Return kg/s between two densities, by the exponential fit of Scharfetter and Gummel (1969).

    Darcy's flow and the conductance for diffusion are both in m³/s.
    """
    half_peclet = np.where(abs(darcy) < 1e-9 * diffusion, 1e-9, 0.5 * darcy / diffusion)
    fitted = diffusion * half_peclet / np.tanh(half_peclet)
    return 0.5 * darcy * (first + second) + fitted * (first - second)


def neighbours(columns: int, cells: int) -> Any:
    """Return a sparse matrix with an entry for each cell itself, and for each of its neighbours."""

    def along(count: int) -> Any:
        return sparse.eye(count, k=-1) + sparse.eye(count) + sparse.eye(count, k=1)

    return sparse.kronsum(along(cells), along(columns))


def schedule(value: Any) -> tuple[Callable[[float], float], list[float]]:
    """Return a number or some points as a function of the time, and its corners."""
    times, values = np.array(value if isinstance(value, list) else [[0, value]], float).T
    return (lambda time: float(np.interp(time, times, values))), times.tolist()


def integrate(model: Any, times: list[float]) -> Iterator[tuple[float, Values]]:
    """Yield each time with a model's state, starting afresh at each of its ``corners``.

    Its ``rates`` also get the middle of the stretch, which tells on which side of a jump they are.
    """
    state, start = model.start, 0.0
    for end in sorted({*times, *(each for each in model.corners if each < times[-1])} - {0}):
        found = solve_ivp(
            model.rates,
            (start, end),
            state,
            "BDF",
            t_eval=[end],
            args=((start + end) / 2,),
            rtol=1e-6,
            atol=model.tolerances,
            jac_sparsity=model.pattern,
        )
        if not found.success:
            raise RuntimeError(f"Before {end} s: {found.message}")
        state, start = found.y[:, -1], end
        if end in times:
            yield end, state
