"""A whole case, and the checks that span its tables."""

import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError, model_validator

from ..arrays import Array
from ..errors import InputError, warn
from .board import Board
from .editing import with_changes
from .fields import Table
from .messages import explain
from .references import read_references
from .tables import FIXED_METHODS, Ambient, Cycle, Mesh, Model, Output, Platen, Resin, Solver

MOST_NODES = 500_000
MOST_FRAMES = 1_000_000
MOST_FIXED_STEPS = 100_000_000

#: Elements over the half thickness and from the centre to the edge.
DEFAULT_ELEMENTS = {"slab": (192, 1), "disc": (64, 36), "rectangle": (32, 16)}
#: A disc wetter than this, in %, condenses a narrow peak of moisture at its core, which needs more.
WET, WET_DISC_ELEMENTS = 12.0, (120, 48)


class Case(Table):
    """A validated, immutable description of a press cycle.

    Parameters
    ----------
    **tables
        The tables of a case file as dictionaries, and ``title``. See ``docs/case-file.md``.

    Raises
    ------
    InputError
        With the key, the value and the fix.
    """

    title: str = ""
    board: Board
    platen: Platen
    cycle: Cycle
    ambient: Ambient = Ambient.model_construct()
    model: Model = Model.model_construct()
    resin: Resin | None = None
    mesh: Mesh = Mesh.model_construct()
    solver: Solver = Solver.model_construct()
    output: Output = Output.model_construct()

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**read_references(tables, Path()))
        except ValidationError as error:
            raise InputError(explain(error, Case)) from None
        for doubt in doubts(self):
            warn(doubt)

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """Return a new case with some keys changed.

        Parameters
        ----------
        changes : mapping
            Values by dotted key, such as ``{"board.moisture": 9}``. A list entry is named by its
            index, as in ``board.layers.0.moisture``. None removes a key.
        """
        return Case(**with_changes(self.model_dump(exclude_unset=True), changes))

    @model_validator(mode="before")
    @classmethod
    def _drop_removed(cls, given: Any) -> Any:
        return _without_none(given, cls)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        # Defaults go in without being marked as set, so that `replace` derives them afresh.
        thickness, plane = DEFAULT_ELEMENTS[self.board.shape]
        if self.board.shape == "disc" and max(self.board.stated("moisture").values()) > WET:
            thickness, plane = WET_DISC_ELEMENTS
        mesh = self.__dict__["mesh"] = self.mesh.model_copy()
        mesh.__dict__["thickness_elements"] = mesh.thickness_elements or thickness
        mesh.__dict__["plane_elements"] = mesh.plane_elements or plane
        if self.output.times is None and self.output.interval is None:
            self.__dict__["output"] = self.output.model_copy()
            self.output.__dict__["interval"] = _round_interval(self.cycle.duration / 100)
        _check_limits(self)
        stop_when = self.cycle.stop_when
        if stop_when and stop_when.core_cure is not None and self.resin is None:
            raise ValueError("cycle.stop_when.core_cure needs a resin. Add a [resin] table")
        return self


def _without_none(given: Any, root: type[Table]) -> Any:
    """Drop known keys whose value is None, which JSON and `replace` use for 'not given'."""
    cleaned = {key: value for key, value in given.items() if value is not None}
    for name, table in cleaned.items():
        field = root.model_fields.get(name)
        known = getattr(field.annotation, "model_fields", ()) if field else ()
        if isinstance(table, dict):
            cleaned[name] = {k: v for k, v in table.items() if v is not None or k not in known}
    return cleaned


def _round_interval(longest: float) -> float:
    exponent = math.floor(math.log10(longest))
    candidates = (float(f"{leading}e{exponent}") for leading in (5, 2, 1, 0.5))
    return max(next(value for value in candidates if value <= longest), 1e-9)


def _check_limits(case: Case) -> None:
    mesh, duration = case.mesh, case.cycle.duration
    plane_axes = ("slab", "disc", "rectangle").index(case.board.shape)
    nodes = (mesh.thickness_elements + 1) * (mesh.plane_elements + 1) ** plane_axes
    if nodes > MOST_NODES:
        raise ValueError(
            f"mesh.thickness_elements = {mesh.thickness_elements} and mesh.plane_elements = "
            f"{mesh.plane_elements} give {nodes} nodes, over the limit of {MOST_NODES}. Use fewer"
        )
    interval = case.output.interval
    if interval and duration / interval > MOST_FRAMES:
        raise ValueError(
            f"output.interval = {interval:g} gives {duration / interval:.3g} frames, over the "
            f"limit of {MOST_FRAMES}. Use at least {duration / MOST_FRAMES:g} s"
        )
    step = case.solver.step
    if step and case.solver.method in FIXED_METHODS and duration / step > MOST_FIXED_STEPS:
        raise ValueError(
            f"solver.step = {step:g} gives {duration / step:.3g} steps, over the limit of "
            f"{MOST_FIXED_STEPS:.0e}. Use a longer step or a shorter cycle.duration"
        )


def doubts(case: Case) -> list[str]:
    """Return warnings about values that are valid, but were probably meant otherwise."""
    percentages = case.board.stated("moisture") | {
        "board.resin_content": case.board.resin_content,
        "ambient.relative_humidity": case.ambient.relative_humidity,
    }
    found = [
        f"{key} = {value:g} is in percent. If you meant {100 * value:g} %, write {100 * value:g}."
        for key, value in percentages.items()
        if 0 < value < 1
    ]
    if case.resin and 0 < (energy := case.resin.activation_energy) < 1000:
        found.append(
            f"resin.activation_energy = {energy:g} is in J/mol. "
            f'If you meant kilojoules, write "{energy:g} kJ/mol".'
        )
    if case.solver.step and case.solver.method not in FIXED_METHODS:
        found.append(
            f"solver.step has no effect on method {case.solver.method!r}, which adapts its steps. "
            f"For a fixed step set solver.method to one of {', '.join(FIXED_METHODS)}."
        )
    return found


def output_times(case: Case) -> Array:
    """Return the times of the frames in s, each the float nearest to its decimal value."""
    duration = case.cycle.duration
    if case.output.interval is None:
        times = np.array(case.output.times)
    else:
        # 3 * 0.1 is not 0.3, but 3 * 1 / 10 is.
        interval = Fraction(repr(case.output.interval))
        counts = np.arange(math.ceil(duration / case.output.interval), dtype=float)
        times = counts * float(interval.numerator) / float(interval.denominator)
    inside = times[(times > 0) & (times < duration * (1 - 1e-12))]
    return np.concatenate([[0.0], inside, [duration]])
