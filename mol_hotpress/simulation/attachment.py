"""Attach a user's physics to a case, once it has passed every check that needs no run."""

import json
import keyword
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mol_hotpress.case import Case, CaseLike, as_case
from mol_hotpress.case.users_physics import (
    Physics,
    Piece,
    Source,
    in_words,
    pieces_of,
    records_in,
    warn_of_missing,
)
from mol_hotpress.errors import HalvesDifferError, InputError, PhysicsError, warn
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.model.submodels.outputs import headlines_of
from mol_hotpress.model.submodels.users.submodel import UsersPhysics, outputs_for
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.variables import BUILT_IN, CHECKSUMS, RESERVED

from .stopping import check_stop

PhysicsLike: TypeAlias = Piece | Iterable[Piece] | None
Result = TypeVar("Result")


def with_physics(case: CaseLike, physics: PhysicsLike, is_lasting: bool = False) -> Case:
    """Return a case that carries this physics, or raise InputError for what is wrong with it.

    The functions are tried more closely if the work `is_lasting`: if a store will continue it, or
    if it cannot start again on another mesh.
    """
    case = as_case(case)
    pieces = pieces_of(physics)
    if case.physics.pieces and not pieces:
        return case
    warn_of_missing(case, pieces)
    _check_names(pieces)
    check_stop(case.carrying(Physics(pieces)))
    if not pieces:
        return case.carrying(Physics()) if case.physics.missing else case
    case = case.carrying(Physics(pieces, seeks_switches=is_lasting))
    try:
        system = Discretization(case, mesh=build_mesh(case))
    except PhysicsError as error:
        raise InputError(str(error)) from error.__cause__
    (preview,) = (each.preview for each in system.submodels if isinstance(each, UsersPhysics))
    checksums = tuple(preview.checksums()) if is_lasting else ()
    return case.carrying(Physics(pieces, preview.halves_differ(), checksums=checksums))


def _check_names(pieces: Iterable[Piece]) -> None:
    """Raise for a name that is reserved or given twice. Some disks ignore the case of letters."""
    taken = set(RESERVED)
    for piece in (each for each in pieces if not isinstance(each, Source)):
        outputs = outputs_for([piece.record])
        for name in (
            each.lower().removeprefix(BUILT_IN) for each in outputs | headlines_of(outputs)
        ):
            is_derived = name.startswith("step_") or name.endswith("_error")
            if name in taken or is_derived or keyword.iskeyword(name):
                whose = "its name" if name == piece.name.lower() else f"the name of its {name!r}"
                raise InputError(
                    f"{piece} cannot be added: {whose} is taken. Choose another name, such as "
                    f'"my_{piece.name.removesuffix("_error")}".'
                )
            taken.add(name)


def has_changed(case: Case, attrs: Mapping[str, Any]) -> bool:
    """Tell whether a case's functions give other values than those that a store was begun with."""
    now = case.physics.checksums
    before = json.loads(attrs.get(CHECKSUMS, "null"))
    is_same = before is None or (len(now) == len(before) and np.allclose(now, before, 1e-9, 0))
    return not is_same


def with_both_halves(case: Case) -> Case:
    """Return a case whose physics has the whole thickness meshed."""
    return case.carrying(replace(case.physics, halves_differ=True))


def on_enough_halves(work: Callable[[Case], Result], case: Case) -> Result:
    """Do some work with a case, and from the start again if its halves turn out to differ."""
    try:
        return work(case)
    except HalvesDifferError:
        return work(with_both_halves(case))


def as_stored(case: Case, attrs: Mapping[str, Any], physics: PhysicsLike) -> Case:
    """Return a stored case with its physics, or raise unless that is what the store records."""
    pieces = pieces_of(physics)
    wanted = records_in(attrs)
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
    case = with_physics(case, pieces, is_lasting=True)
    if has_changed(case, attrs):
        warn(
            "The functions in physics give other values than when this run began, so the result "
            "mixes the two. If that is not meant, run the case again."
        )
    return case
