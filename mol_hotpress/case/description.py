"""The tables that make up a case. The checks read these, and `Case` applies the checks."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PrivateAttr, WithJsonSchema

from mol_hotpress.files.bundled import materials

from .board import Board
from .fields import Table, key
from .materials import DEFAULT, PAPER, Values
from .press import Line, Mat, Period, Platen, Press, SteamPeriod
from .tables import Ambient, Cycle, MeshSettings, Model, OutputTimes, Product, Resin, Solver
from .users_physics import Physics

_MaterialName = Annotated[
    str, WithJsonSchema({"anyOf": [{"enum": [PAPER, *materials()]}, {"type": "string"}]})
]


@dataclass(frozen=True)
class Origin:
    """The text of the file that a case came from, and its folder. It makes no two cases differ."""

    text: str = field(default="", compare=False)
    folder: Path = field(default=Path(), compare=False)


class Description(Table):
    """Every key of a case."""

    title: str = key("A label for the results.", "")
    material: _MaterialName = key(
        "The laws behind the case: `mdf`, `paper`, or the path of [your "
        "own](materials.md#your-own-material). Its values replace the defaults of the other keys.",
        DEFAULT,
    )
    board: Board = key("The mat, and the board that it becomes.")
    platen: Platen = key("The heated platens.")
    cycle: Cycle = key("How long the run lasts, and when the press opens.", Cycle.model_construct())
    press: Press | None = key(
        "How the press closes. Without this table it is closed from the start.", None
    )
    mat: Mat = key(
        "The constants of the law of compression. The defaults are illustrative.",
        Mat.model_construct(),
    )
    vent: tuple[Period, ...] = key("A period in which gas can leave through the faces.", ())
    steam: tuple[SteamPeriod, ...] = key(
        "A period in which steam is injected through the faces.", ()
    )
    line: Line | None = key("A continuous press. Any time may then be given as a distance.", None)
    ambient: Ambient = key("The air around the press.", Ambient.model_construct())
    model: Model = key(
        "The laws of the material, and the form of the equations.", Model.model_construct()
    )
    resin: Resin | None = key("The resin. With this table, a run follows the cure.", None)
    product: Product = key(
        "The sanding, and the constants of the board's strength.", Product.model_construct()
    )
    mesh: MeshSettings = key(
        "The accuracy that you want, or the elements to use.", MeshSettings.model_construct()
    )
    solver: Solver = key("The time stepping.", Solver.model_construct())
    output: OutputTimes = key(
        "The times at which the result keeps the fields.", OutputTimes.model_construct()
    )
    logs: Annotated[tuple[tuple[str, str], ...], WithJsonSchema({"type": "array"})] = key(
        "What was read from each data file. The program fills this in.", ()
    )
    #: What the material gave, by table, whether or not the case's own keys overrule it.
    material_values: Values = key(
        "A copy of the material's values. The program fills this in.", "{}"
    )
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

    def unchecked(self, table: str, **keys: Any) -> Self:
        """Return a copy with some keys of one table changed. They must be valid as they stand."""
        return self.model_copy(update={table: getattr(self, table).model_copy(update=keys)})


def origin_of(case: Description) -> Origin:
    """Return the file that a case was loaded or changed from. Its text is empty if none."""
    return case._origin


def set_origin(case: Description, origin: Origin) -> None:
    """Tell a new case which file it comes from."""
    case._origin = origin


def daylight_until(case: Description) -> float:
    """Return the time in s until which the top platen is clear of the mat: 0 if it never is."""
    return case.press.touches_at if case.press else 0.0


def recovery_of(case: Description) -> float:
    """Return how hard the mat springs back. Only a cure ends that, so it needs a resin."""
    return case.mat.recovery if case.press and case.press.springback and case.resin else 0.0
