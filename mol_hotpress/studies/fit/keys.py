"""The free keys of a fit: those that all pressings share, and those that each has apart."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...case import Case
from ...case.keys import value_at
from ...errors import InputError
from ..parameters import Parameter, changed, changes_for


class FreeKeys:
    """The parameters of a fit to some cases, of which the first `fitted` are not held out.

    Attributes
    ----------
    parameters : list of Parameter
    owners : list of int
        For each parameter, the number from 1 of the one pressing that it belongs to, or 0.
    doubts : list of str
        Warnings about shared keys in which the cases differ.
    """

    def __init__(
        self, cases: Sequence[Case], fitted: int, free: Sequence[str], each: Sequence[str],
        bounds: Mapping[str, Any],
    ) -> None:  # fmt: skip
        if not free and not each:
            raise InputError("No key is free. Name one, such as model.permeability_factor.")
        for key in bounds.keys() - {*free, *each}:
            raise InputError(f"{key} has bounds but is not free. Free it, or drop its bounds.")
        apart = list(dict.fromkeys(each)) if len(cases) > 1 else []
        shared = [key for key in dict.fromkeys([*free, *each]) if key not in apart]
        pairs = [(key, 0) for key in shared] + [(k, n + 1) for k in apart for n in range(fitted)]
        self.owners = [owner for _, owner in pairs]
        self.parameters = [
            Parameter(cases[max(n - 1, 0)], key, bounds.get(key)) for key, n in pairs
        ]
        for number, case in enumerate(cases, 1):
            changed(case, self.changes(number, np.ones(len(pairs))))
        self.doubts = [doubt for key in shared if (doubt := _if_unlike(key, cases))]

    @property
    def names(self) -> list[str]:
        """Each parameter's key, with its pressing in brackets if it has one."""
        pairs = zip(self.parameters, self.owners, strict=True)
        return [f"{each.key}[{owner}]" if owner else each.key for each, owner in pairs]

    def changes(self, pressing: int, scaled: Iterable[float]) -> dict[str, Any]:
        """Return what a point of the fit changes in the pressing with this number."""
        own = [
            (parameter, parameter.value(x))
            for parameter, owner, x in zip(self.parameters, self.owners, scaled, strict=True)
            if owner in (0, pressing)
        ]
        return changes_for([each for each, _ in own], [value for _, value in own])


def _if_unlike(key: str, cases: Sequence[Case]) -> str | None:
    values = [value_at(case, key) for case in cases]
    values = [getattr(value, "metres", value) for value in values if isinstance(value, float)]
    if len(set(values)) == 1:
        return None
    return (
        f"The cases differ in {key} ({', '.join(f'{value:g}' for value in values)}), but the fit "
        f"gives them all one value. To fit it for each pressing apart, name it in each (--each)."
    )
