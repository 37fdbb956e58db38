"""Attach a user's physics to a case, once it has passed every check that needs no run."""

import keyword
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from ..case import Case, CaseLike, as_case
from ..case.keys import all_keys
from ..case.users_physics import Field, Physics, Piece, Source, Tracer, in_words, records_in
from ..errors import InputError, PhysicsError
from ..fem.mesh import build_mesh
from ..results.variables import is_declared
from ..submodels.outputs import headlines_of
from ..submodels.users import outputs_for
from ..submodels.users.outputs import OF_SOURCES
from ..system import Discretization

PhysicsLike: TypeAlias = Piece | Iterable[Piece] | None
#: Names that the solver, the stores and the studies use, beyond the variables of a run.
_RESERVED = (
    "air stretch mean_height steam state last_state checkpoint position hotpress density pressure "
    "sample quantile quantity parameter distribution limit trial value start low high run level "
    "objective feasible confidence pressing reading step rtol"
)


def with_physics(case: CaseLike, physics: PhysicsLike) -> Case:
    """Return a case that carries this physics, or raise InputError for what is wrong with it."""
    case = as_case(case)
    if not (pieces := _pieces(physics)):
        return case
    _check_names(pieces)
    case = case.carrying(Physics(pieces))
    try:
        system = Discretization(case, mesh=build_mesh(case))
    except PhysicsError as error:
        raise InputError(str(error)) from error.__cause__
    is_lopsided = any(each.is_lopsided for each in system.submodels)
    return case.carrying(replace(case.physics, is_lopsided=is_lopsided))


def _pieces(physics: Any) -> tuple[Piece, ...]:
    is_one = isinstance(physics, str) or not isinstance(physics, Iterable)
    pieces = () if physics is None else (physics,) if is_one else tuple(physics)
    for each in pieces:
        if not isinstance(each, Field | Source | Tracer):
            raise InputError(
                f"physics holds {each!r:.60}. Give a list of hp.Field, hp.Source and hp.Tracer."
            )
    return pieces


def _check_names(pieces: tuple[Piece, ...]) -> None:
    """Raise if any variable would clash with another. Some disks ignore the case of letters."""
    taken = {
        *_RESERVED.split(),
        *OF_SOURCES,
        *(key.replace(".", "_") for key in all_keys(Case) if "." in key),
    }
    for piece in (each for each in pieces if not isinstance(each, Source)):
        outputs = outputs_for([piece.record])
        for name in map(str.lower, outputs | headlines_of(outputs)):
            is_special = (
                name.startswith("step_") or name.endswith("_error") or keyword.iskeyword(name)
            )
            if name in taken or is_declared(name) or is_special:
                whose = "its name" if name == piece.name.lower() else f"the name of its {name!r}"
                raise InputError(
                    f"{piece} cannot be added: {whose} is taken. Choose another name, such as "
                    f'"my_{piece.name.removesuffix("_error")}".'
                )
            taken.add(name)


def as_stored(case: Case, attrs: Mapping[str, Any], physics: PhysicsLike) -> Case:
    """Return a stored case with its physics, or raise unless that is what the store records."""
    pieces, wanted = _pieces(physics), records_in(attrs)
    if in_words(Physics(pieces).records) != in_words(wanted):
        advice = (
            f"In Python, pass the same again: hp.resume(store, physics={in_words(wanted)})."
            if wanted
            else "Leave out physics, or start a new run."
        )
        raise InputError(
            f"This run was made with {'its own' if wanted else 'no'} physics, and a store keeps no "
            f"code. {advice}"
        )
    return with_physics(case, pieces)
