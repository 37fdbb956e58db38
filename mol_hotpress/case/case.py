"""A whole case, and how to load one from a file or from the bundled examples."""

import math
import os
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from pydantic import ValidationError, model_serializer, model_validator

from mol_hotpress.arrays import Array
from mol_hotpress.errors import InputError, already_warned, suggest, warn
from mol_hotpress.files.bundled import examples, materials
from mol_hotpress.files.storage.files import expanded

from .checks import check_across_tables, check_mat, check_resin, warnings_for
from .description import Description, Origin, origin_of, set_origin
from .editing import named_path, parse_toml, read_text, with_changes
from .fields import SURROUNDINGS, Surroundings, Travelled, explain
from .materials import MATERIAL_KINDS, PAPER, merged, with_material, without_inherited
from .overview import as_html, as_text
from .press import Line
from .references import as_reference, read_references
from .tables import Ambient
from .users_physics import Physics, noted_in, with_note

#: Elements over the half thickness and from the centre to the edge, by the axes in the plane.
DEFAULT_ELEMENTS = ((192, 1), (64, 36), (32, 16))
#: A disc wetter than this, in %, condenses a narrow peak of moisture at its core, which needs more.
WET = 12.0
WET_DISC_ELEMENTS = (120, 48)
#: A vapor resistance steepens the fronts, which only a rectangle's few elements cannot follow.
RESISTANT_RECTANGLE_ELEMENTS = 48
DEFAULT_CORE_GRADING = 5.0
#: Injected steam sweeps a sharp front across the mat, which costs some 30 steps for each element.
#: So such a board gets fewer over its half thickness, and no finer ones at its core.
STEAMED_ELEMENTS = 32
STEAMED_CORE_GRADING = 1.0


class Case(Description):
    """A validated, immutable description of a press cycle.

    Parameters
    ----------
    **tables
        The tables of a case file as dictionaries, ``title`` and ``material``. See
        ``docs/case-file.md``.

    Raises
    ------
    InputError
        With the key, the value and the fix.

    Examples
    --------
    >>> board = dict(shape="slab", thickness="16 mm", dry_density=680, moisture=9, temperature=30)
    >>> case = hp.Case(board=board, platen={"temperature": 190}, cycle={"duration": "3 min"})
    >>> case.cycle.duration
    180.0
    """

    def __init__(self, /, **tables: Any) -> None:
        is_stored = "own_keys" in tables
        tables = without_inherited(read_references(tables, Path()))
        tables, own_keys = merged(with_material(tables, Path()))
        tables = _without_none(tables)
        token = SURROUNDINGS.set(_surroundings(tables))
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, Case)) from None
        finally:
            SURROUNDINGS.reset(token)
        self._keep_set(own_keys)
        check_mat(self)
        if not is_stored:  # A result must open, whatever it was run with.
            check_resin(self)
        for message in warnings_for(self):
            warn(message)

    def _keep_set(self, own_keys: list[str]) -> None:
        """Unmark all keys but these, in the tables that a material can fill."""
        for name in MATERIAL_KINDS:
            if (table := getattr(self, name)) is not None:
                own = {key for key in table.model_fields_set if f"{name}.{key}" in own_keys}
                table = self.__dict__[name] = table.model_copy()
                table.model_fields_set.intersection_update(own)
                self.model_fields_set.difference_update([] if own else [name])

    def _own_keys(self) -> list[str]:
        tables = {name: getattr(self, name) for name in MATERIAL_KINDS}
        return [f"{n}.{key}" for n, t in tables.items() if t for key in sorted(t.model_fields_set)]

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """Return a new case with some keys changed.

        Parameters
        ----------
        changes : mapping
            Values by dotted key, such as ``{"board.moisture": 9}``. A list entry is named by its
            index, as in ``board.layers.0.moisture``. None removes a key: the case's own or,
            if it has none, the material's.

        Examples
        --------
        >>> case = hp.load_case("closing_cycle")
        >>> case.replace({"platen.temperature": "392 degF"}).platen.temperature
        200.0
        """
        case = Case(**edited(self.model_dump(exclude_unset=True), changes, Path()))
        set_origin(case, origin_of(self))
        return case.carrying(self.physics) if self.physics.words else case

    def to_toml(self, folder: str | os.PathLike[str] | None = None) -> str:
        """Return the case as the text of a case file.

        A case that came from a file keeps that file's comments, units and layout.

        Parameters
        ----------
        folder : str or path, optional
            Where the text will be saved, so that it can name its data files from there. Without
            it, they get their whole paths.

        Examples
        --------
        >>> thicker = hp.load_case("preheated_mat").replace({"board.thickness": 0.018})
        >>> 'thickness = "18 mm"' in thicker.to_toml()
        True
        """
        from .writing import as_toml

        text = as_toml(self, None if folder is None else expanded(folder))
        return with_note(text, self.physics.words)

    def __repr__(self) -> str:
        return as_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        # Defaults go in without being marked as set, so that `replace` derives them afresh.
        line = self.line
        duration = self._duration()
        self._derive("cycle", duration=duration)
        if line and self.cycle.cooling:
            self._derive("cycle", opens_at=line.exits_at)
        self._derive("mesh", **self._default_mesh())
        if self.output.times is None and line:
            way = line.length + line.speed * (self.cycle.cooling or 0)
            self._derive("output", interval=Travelled.at(_rounded(way / 100), line.speed))
        elif self.output.times is None:
            self._derive("output", interval=_rounded(duration / 100))
        check_across_tables(self)
        return self

    def _duration(self) -> float:
        """Return the length of the run in s, by whichever keys give it."""
        line = self.line
        cycle = self.cycle
        if cycle.duration and line:
            raise ValueError(
                "cycle.duration and [line] are both given. Remove the duration: on a line it is "
                "line.length over line.speed, and any cycle.cooling"
            )
        if cycle.duration and cycle.cooling:
            raise ValueError("cycle.duration and cycle.cooling are both given. Remove one")
        if cycle.duration:
            return cycle.duration
        if not line and not cycle.cooling:
            raise ValueError("cycle.duration is missing. Add it to the case, in s")
        if (leaves_at := line.exits_at if line else cycle.opens_at) is None:
            raise ValueError("cycle.cooling needs cycle.opens_at, from which it counts. Add that")
        return float(f"{leaves_at + (cycle.cooling or 0):.14g}")

    def _default_mesh(self) -> dict[str, float]:
        board = self.board
        core = DEFAULT_CORE_GRADING
        thickness, plane = DEFAULT_ELEMENTS[board.plane_axes]
        if board.plane_axes == 1 and max(board.stated("moisture").values()) > WET:
            thickness, plane = WET_DISC_ELEMENTS
        if board.plane_axes == 2 and self.model.vapor_resistance:
            thickness = RESISTANT_RECTANGLE_ELEMENTS
        if board.plane_axes and self.steam:
            thickness = STEAMED_ELEMENTS
            core = STEAMED_CORE_GRADING
        return {"thickness_elements": thickness, "plane_elements": plane, "core_grading": core}

    def _derive(self, name: str, **defaults: Any) -> None:
        table = self.__dict__[name] = getattr(self, name).model_copy()
        for key, value in defaults.items():
            table.__dict__[key] = table.__dict__[key] or value

    @model_serializer(mode="wrap")
    def _write(self, write: Any, info: Any) -> dict[str, Any]:
        """Leave out the derived values that would contradict what they were derived from."""
        tables: dict[str, Any] = write(self)
        if not info.exclude_unset and "own_keys" not in (info.exclude or ()):
            tables["own_keys"] = self._own_keys()
        if self.line or self.cycle.cooling:
            tables.get("cycle", {}).pop("duration", None)
        if self.cycle.cooling and "opens_at" not in self.cycle.model_fields_set:
            tables.get("cycle", {}).pop("opens_at", None)
        if self.press is None:
            tables.pop("mat", None)
        for name in ("mesh", "solver") if self.mesh.tolerance else ():
            if name in tables:
                given = getattr(self, name).model_fields_set
                tables[name] = {key: value for key, value in tables[name].items() if key in given}
        return tables


def edited(
    description: Mapping[str, Any], changes: Mapping[str, Any], folder: Path
) -> dict[str, Any]:
    """Return a description with some keys changed. A new material is sought in `folder`."""
    if "material" in changes:
        description = {**description, "material": changes["material"], "material_values": None}
    description = with_material(description, folder)
    # To change one point of a material's law, the case takes the whole law as its own.
    for table, key, _ in (each.split(".", 2) for each in map(str, changes) if each.count(".") > 1):
        law = (description.get("material_values") or {}).get(table, {}).get(key)
        if law is not None and key not in description.get(table, {}):
            description = with_changes(description, {f"{table}.{key}": law})
    return with_changes(description, {k: v for k, v in changes.items() if k != "material"})


def _without_none(given: Mapping[str, Any]) -> dict[str, Any]:
    """Drop known keys whose value is None, which JSON and `replace` use for 'not given'."""
    cleaned = {key: value for key, value in given.items() if value is not None}
    for name, table in cleaned.items():
        field = Case.model_fields.get(name)
        known = getattr(field.annotation, "model_fields", ()) if field else ()
        if isinstance(table, dict):
            cleaned[name] = {k: v for k, v in table.items() if v is not None or k not in known}
    return cleaned


def _surroundings(tables: Mapping[str, Any]) -> Surroundings:
    """Read the line and the ambient ahead of the rest. Their faults are reported with the rest."""
    speed = None
    pressure = Ambient.model_construct().pressure
    try:
        speed = 1.0 if "line" in tables else None
        speed = Line.model_validate(tables["line"]).speed if speed else None
        pressure = Ambient.model_validate(tables.get("ambient", {})).pressure
    except ValidationError:
        pass
    return Surroundings(speed, pressure)


def _rounded(longest: float) -> float:
    exponent = math.floor(math.log10(longest))
    candidates = (float(f"{leading}e{exponent}") for leading in (5, 2, 1, 0.5))
    return max(next(value for value in candidates if value <= longest), 1e-9)


def lasting(case: Case, duration: float | str) -> dict[str, Any]:
    """Return the changes that give a case this duration, which on a line can be a distance.

    A line grows no longer for it: beyond its exit, the board cools.
    """
    if (line := case.line) is None:
        return {"cycle.duration": duration}
    time = changed(case, {"cycle.opens_at": duration}).cycle.opens_at or 0.0
    if time > line.exits_at:
        return {"cycle.cooling": float(f"{time - line.exits_at:.14g}")}
    return {"line.length": getattr(time, "metres", time * line.speed), "cycle.cooling": None}


def on_one_mesh(case: Case) -> Case:
    """Return a case that has the default mesh in place of any ``mesh.tolerance``."""
    counts = {
        f"mesh.{name}": getattr(case.mesh, name)
        for name in ("thickness_elements", "plane_elements")
    }
    return case.replace(counts) if case.mesh.tolerance else case


def output_times(case: Case) -> Array:
    """Return the times of the frames in s, each the float nearest to its decimal value."""
    duration = case.cycle.duration
    interval = case.output.interval
    if interval is None:
        times = np.array(case.output.times)
    else:
        # 3 * 0.1 is not 0.3, but 3 * 1 / 10 is.
        step = Fraction(repr(getattr(interval, "metres", interval)))
        counts = np.arange(math.ceil(duration / interval), dtype=float)
        times = counts * float(step.numerator) / float(step.denominator)
        if case.line and isinstance(interval, Travelled):
            times = np.array([Travelled.at(metres, case.line.speed) for metres in times])
    inside = times[(times > 0) & (times < duration * (1 - 1e-12))]
    return np.concatenate([[0.0], inside, [duration]])


CaseLike: TypeAlias = Case | str | os.PathLike[str]


def load_case(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case.

    Parameters
    ----------
    source : str or path
        A TOML file, or the name of a bundled example.
    changes : mapping, optional
        Dotted keys to set before validation, as for `Case.replace`. A file that they name is sought
        beside the case, and then in the working folder.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        With the key, the value and the fix.

    Examples
    --------
    >>> hp.load_case("closing_cycle", {"board.moisture": 8}).board.moisture
    8.0
    """
    path = _locate(source)
    changes = {key: _located(key, value, path.parent) for key, value in (changes or {}).items()}
    text = read_text(path)
    description = edited(parse_toml(text, path), changes, path.parent)
    case = Case(**read_references(description, path.parent))
    set_origin(case, Origin(text, path.parent.resolve()))
    return case.carrying(Physics(missing=words)) if (words := noted_in(text)) else case


def _located(key: str, value: Any, folder: Path) -> Any:
    """Return a change, with the whole path of a file that only the working folder has."""
    if key == "material" and value not in (PAPER, *materials()):
        return _only_here(str(value), folder) or value
    reference = as_reference(value)
    if reference and (file := _only_here(str(reference.get("file", "")), folder)):
        return {**reference, "file": file}
    return value


def _only_here(name: str, folder: Path) -> str | None:
    """Return a file's whole path, if the working folder has it and `folder` does not."""
    file = named_path(name)
    is_only_here = os.path.isfile(file) and not os.path.exists(folder / file)
    return os.path.abspath(file) if is_only_here else None


def as_case(case: CaseLike) -> Case:
    """Return a case as it is, or load it."""
    if isinstance(case, Case):
        return case
    if isinstance(case, str | os.PathLike):
        return load_case(case)
    raise InputError(
        f"A {type(case).__name__} is not a case. Pass a path, an example's name or hp.Case(...)."
    )


def _locate(source: str | os.PathLike[str]) -> Path:
    path = expanded(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    files = examples()
    if str(source) in files:
        return files[str(source)]
    if str(source) in materials():
        raise InputError(
            f'{source} is a material, not a case. In a case, write material = "{source}".'
        )
    raise InputError(
        f"{source} is neither a case file nor a bundled example. {suggest(path.stem, files)}"
    )


def changed(case: Case, changes: Mapping[str, Any]) -> Case:
    """Return a changed case, without repeating its warnings."""
    with already_warned():
        return case.replace(changes)
