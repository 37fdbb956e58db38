"""What a user's script adds to the model. A case carries these beside its keys."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, ClassVar, TypeAlias

from mol_hotpress.errors import InputError, warn
from mol_hotpress.quantities.units import as_written

#: Takes the state of the mat, and returns a number or an array with an entry for each node.
StateFunction: TypeAlias = Callable[[Any], Any]
Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Field:
    """A value that moves with the fibres, and changes at a rate that you give.

    Parameters
    ----------
    name : str
        Its name in the dataset, and in the argument of every function.
    rate : callable
        Takes the state, and returns the rate in `units` per second. See ``docs/own-physics.md``.
    start : float or callable
        Its value at time 0.
    scale : float
        Its usual size. An error of ``solver.rtol`` times this is acceptable.
    units : str
        As in ``"Pa"`` or ``"kg m-3"``.

    Examples
    --------
    >>> dose = hp.Field("dose", lambda s: s.temperature > 100, scale=100, units="s")
    >>> ds = hp.simulate("sealed_slab", physics=[dose])
    """

    name: str
    rate: StateFunction
    _: KW_ONLY
    start: float | StateFunction = 0.0
    scale: float = 1.0
    units: str = "1"

    def __post_init__(self) -> None:
        if not isinstance(self.units, str) or not self.units.isprintable():
            raise InputError(f'{self} has units = {self.units!r}. Give text, as in "Pa".')
        _check_unknown(self, rate=self.rate)

    @property
    def unit(self) -> str:
        """Its `units`, as pint spells them."""
        return as_written(self.units).replace("%", "percent") or "dimensionless"

    def __str__(self) -> str:
        return f"Field {self.name!r}"

    @property
    def record(self) -> Record:
        """What a store keeps of it."""
        return {
            "kind": "Field",
            "name": self.name,
            "units": self.units or "1",
            "scale": float(self.scale),
        }


@dataclass(frozen=True)
class Tracer:
    """A trace gas, in kg for each m³ of pores, that flows and diffuses as the air does.

    There is too little of it to change the pressure or to carry heat.

    Parameters
    ----------
    name : str
        Its name in the dataset, and in the argument of every function.
    source : callable, optional
        Takes the state, and returns what is set free, in kg/s for each m³ of mat.
    start : float or callable
        Its density in the pores at time 0.
    ambient : float
        Its density in the room, at the ambient temperature. Steam has none.
    scale : float
        Its usual density. An error of ``solver.rtol`` times this is acceptable.

    Examples
    --------
    >>> odour = hp.Tracer("odour", source=lambda s: 1e-6 * (s.temperature > 100))
    >>> ds = hp.simulate("sealed_slab", physics=[odour])
    """

    name: str
    _: KW_ONLY
    source: StateFunction | None = None
    start: float | StateFunction = 0.0
    ambient: float = 0.0
    scale: float = 1e-3
    unit: ClassVar[str] = "kg/m^3"

    def __post_init__(self) -> None:
        _check_unknown(self, **({} if self.source is None else {"source": self.source}))
        if not _is_number(self.ambient) or self.ambient < 0:
            raise InputError(f"{self} has ambient = {self.ambient!r:.40}. Give kg/m³, from 0 up.")

    def __str__(self) -> str:
        return f"Tracer {self.name!r}"

    @property
    def record(self) -> Record:
        """What a store keeps of it."""
        return {"kind": "Tracer", "name": self.name, "units": "kg m-3", "scale": float(self.scale)}


@dataclass(frozen=True, kw_only=True)
class Source:
    """Heat or water that arises inside the mat. Negative values take it away.

    Parameters
    ----------
    heat : callable, optional
        Takes the state, and returns W for each m³ of mat.
    water : callable, optional
        The same in kg/s. It is liquid at the mat's temperature, and frees its heat of sorption.

    Examples
    --------
    >>> radio = hp.Source(heat=lambda s: 2e4 * s.moisture_content * (s.time < 60))
    >>> ds = hp.simulate("sealed_slab", physics=[radio])
    """

    heat: StateFunction | None = None
    water: StateFunction | None = None

    def __post_init__(self) -> None:
        if not self.laws:
            raise InputError("A Source needs heat or water, as in Source(heat=lambda s: 1e4).")
        _check_laws(self, self.laws)

    def __str__(self) -> str:
        return "Source"

    @property
    def laws(self) -> dict[str, StateFunction]:
        """Those of ``heat`` and ``water`` that it has."""
        return {
            k: law for k, law in (("heat", self.heat), ("water", self.water)) if law is not None
        }

    @property
    def record(self) -> Record:
        """What a store keeps of it."""
        return {"kind": "Source", "gives": list(self.laws)}


def is_quantity(value: Any) -> bool:
    """Tell whether a value carries its unit, as pint's do. NumPy would drop that."""
    return hasattr(value, "m_as")


def magnitude_in(unit: str, quantity: Any) -> Any:
    """Return a quantity's numbers in a unit, or raise ValueError with what it is instead."""
    try:
        return quantity.m_as(unit)
    except Exception:  # pint raises half a dozen unrelated types.
        raise ValueError(
            f"a quantity in {quantity.units}, which does not convert to {unit}"
        ) from None


def _is_number(value: Any) -> bool:
    is_array_of_one = getattr(value, "shape", None) == () and value.dtype.kind in "fiu"
    return (isinstance(value, Real) or is_array_of_one) and math.isfinite(value)


def _check_laws(owner: object, laws: Mapping[str, Any]) -> None:
    for key, law in laws.items():
        if not callable(law):
            raise InputError(
                f"{owner} has {key} = {law!r:.40}. Give a function of the state, as in "
                f"{key}=lambda s: 1e-3 * s.temperature."
            )


def _check_unknown(owner: Field | Tracer, **laws: Any) -> None:
    name = owner.name
    if not (isinstance(name, str) and name.isidentifier() and name.isascii() and name[0] != "_"):
        raise InputError(
            f"{name!r:.40} cannot name a {type(owner).__name__}. Begin with a letter, and go on "
            'with letters, digits and underscores, as in "bond_strength".'
        )
    _check_laws(owner, laws)
    for key in (
        each for each in ("start", "scale", "ambient") if is_quantity(getattr(owner, each, 0))
    ):
        # A scale is a difference, which for a temperature converts otherwise.
        unit = owner.unit.replace("degC", "delta_degC") if key == "scale" else owner.unit
        try:
            object.__setattr__(owner, key, magnitude_in(unit, getattr(owner, key)))
        except ValueError as error:
            raise InputError(f"The {key} of {owner} is {error}. Correct its units.") from None
    if not _is_number(owner.scale) or owner.scale <= 0:
        raise InputError(f"{owner} has scale = {owner.scale!r:.40}. Give its usual size, over 0.")
    if not (_is_number(owner.start) or callable(owner.start)):
        raise InputError(
            f"{owner} has start = {owner.start!r:.40}. Give a finite number, or a function of the "
            "state."
        )


Piece: TypeAlias = Field | Tracer | Source


@dataclass(frozen=True)
class Physics:
    """All the pieces of a run."""

    pieces: tuple[Piece, ...] = ()
    #: Whether they treat the two halves of the thickness unlike, so that both must be meshed.
    halves_differ: bool = False
    #: The scan for switches in time is slow enough to leave out of a mere check of the functions.
    seeks_switches: bool = True
    #: What the functions give in some states, which shows a store whether they have changed.
    checksums: tuple[float, ...] = field(default=(), compare=False)
    #: With no pieces: `in_words`, those that the case's values were found with, if any.
    missing: str = field(default="", compare=False)

    @property
    def words(self) -> str:
        """The physics that belongs with the case, whether or not it has the code."""
        return in_words(self.records) if self.pieces else self.missing

    def of_kind(self, kind: type[Any]) -> list[Any]:
        """Return the pieces of one class, in an order that does not depend on the user's."""
        found = [each for each in self.pieces if isinstance(each, kind)]
        return sorted(found, key=lambda each: json.dumps(each.record))

    @property
    def records(self) -> list[Record]:
        """The names and units of all the pieces, with no code."""
        return [each.record for kind in (Field, Tracer, Source) for each in self.of_kind(kind)]


def pieces_of(physics: Any) -> tuple[Piece, ...]:
    """Return what a user has given as ``physics``, or raise if that is something else."""
    is_one = isinstance(physics, str) or not isinstance(physics, Iterable)
    pieces = () if physics is None else (physics,) if is_one else tuple(physics)
    for each in pieces:
        if not isinstance(each, Field | Source | Tracer):
            raise InputError(
                f"physics holds {each!r:.60}. Give a list of hp.Field, hp.Source and hp.Tracer."
            )
    return pieces


def records_in(attrs: Mapping[str, Any]) -> list[Record]:
    """Return what a result's attributes record of its physics."""
    try:
        records = json.loads(attrs.get("physics", "[]"))
        in_words(records)
    except (ValueError, TypeError, KeyError):
        raise InputError("This result's attribute 'physics' is damaged. Run it again.") from None
    return list(records)


def in_words(records: list[Record]) -> str:
    """Return the list that a user would pass, with dots for the functions."""
    calls = [
        f"hp.Source({', '.join(f'{each}=...' for each in record['gives'])})"
        if record["kind"] == "Source"
        else f"hp.{record['kind']}({record['name']!r}, ..."
        + (f", units={record['units']!r})" if record["kind"] == "Field" else ")")
        for record in records
    ]
    return f"[{', '.join(calls)}]"


#: A file cannot hold code, so a comment says what belongs with it.
_NOTE = re.compile(r"^# Made with physics=(\[.*\])\. .*\n?", re.MULTILINE)
#: The table among a material's values that keeps such a note.
MADE_WITH = "made_with"


def with_note(text: str, words: str) -> str:
    """Return a file's text under a note of this physics, in place of any earlier one."""
    note = f"# Made with physics={words}. Pass that again, or delete this line.\n"
    return (note if words else "") + _NOTE.sub("", text)


def noted_in(text: str) -> str:
    """Return the physics that `with_note` has noted in a file's text, if any."""
    return found[1] if (found := _NOTE.search(text)) else ""


def warn_of_missing(case: Any, physics: Any) -> None:
    """Warn if a case or its material was made with physics that is not given now."""
    if case.physics.missing:
        warn_if_unlike("This case", case.physics.missing, pieces_of(physics))
    else:
        words = json.loads(case.material_values).get(MADE_WITH, {}).get("physics", "")
        warn_if_unlike("This case's material", words, pieces_of(physics))


def warn_if_unlike(subject: str, words: str, pieces: tuple[Piece, ...]) -> None:
    """Warn if something was made with some physics, `in_words`, that these pieces lack."""
    if words and words != Physics(pieces).words:
        instead = "with other physics" if pieces else "without any"
        warn(
            f"{subject} was made with its own physics, but now runs {instead}, so its values no "
            f"longer hold. In Python, pass the same again: physics={words}."
        )
