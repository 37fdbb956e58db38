"""The tables that make up a case. The checks read these, and `Case` applies the checks."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pydantic import PrivateAttr

from .board import Board
from .fields import Table
from .materials import PAPER, Values
from .press import Line, Mat, Period, Platen, Press, Steam
from .tables import Ambient, Cycle, Mesh, Model, Output, Resin, Solver
from .users_physics import Physics


@dataclass(frozen=True)
class Origin:
    """The text of the file that a case came from, and its folder. It makes no two cases differ."""

    text: str = field(default="", compare=False)
    folder: Path = field(default=Path(), compare=False)


class Description(Table):
    """Every key of a case."""

    title: str = ""
    material: str = PAPER
    board: Board
    platen: Platen
    cycle: Cycle = Cycle.model_construct()
    press: Press | None = None
    mat: Mat = Mat.model_construct()
    vent: tuple[Period, ...] = ()
    steam: tuple[Steam, ...] = ()
    line: Line | None = None
    ambient: Ambient = Ambient.model_construct()
    model: Model = Model.model_construct()
    resin: Resin | None = None
    mesh: Mesh = Mesh.model_construct()
    solver: Solver = Solver.model_construct()
    output: Output = Output.model_construct()
    #: For each key that was read from a file, what was understood of that file.
    logs: tuple[tuple[str, str], ...] = ()
    #: What the material gave, by table, whether or not the case's own keys overrule it.
    material_values: Values = "{}"
    #: Code is no key: it is never validated with them, dumped or stored.
    _physics: Physics = PrivateAttr(Physics())
    _origin: Origin = PrivateAttr(Origin())

    @property
    def physics(self) -> Physics:
        """The user's own physics, which the function that runs the case has attached to it."""
        return self._physics

    def carrying(self, physics: Physics) -> Self:
        """Return the same keys with this physics."""
        copy = self.model_copy()
        copy._physics = physics
        return copy


def origin_of(case: Description) -> Origin:
    """Return the file that a case was loaded or changed from. Its text is empty if none."""
    return case._origin


def set_origin(case: Description, origin: Origin) -> None:
    """Tell a new case which file it comes from."""
    case._origin = origin


def daylight_until(case: Description) -> float:
    """Return the time in s until which the top platen is clear of the mat: 0 if it never is."""
    return case.press.touches_at if case.press else 0.0
