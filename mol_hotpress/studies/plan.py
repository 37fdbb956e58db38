"""A batch of runs that is known in advance, and the axes that all their results share."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.case import changed
from mol_hotpress.case.checks import warnings_for
from mol_hotpress.case.tables import is_of_product
from mol_hotpress.errors import InputError, warn
from mol_hotpress.model.fem.mesh import build_mesh
from mol_hotpress.model.submodels.outputs import Outputs, with_role
from mol_hotpress.results.variables import catalogue_of, outputs_of
from mol_hotpress.solvers.stepping import choose_stepper

MOST_RUNS = 100_000
Index = tuple[int, ...]
TEXTS = ("reason", "warnings", "verdict", "outcome", "status")
_WORK = ("ambient_pressure", "wall_time", "steps", "rhs_evaluations")


class Plan:
    """Runs along some dimensions, each with its changes to a case. Making one validates them all.

    `inspect` is shown each run's case on the way. An invalid one is refused unless the plan
    `may_fail`, as one of random draws may, and others are valid.

    Attributes
    ----------
    numbers, texts, histories, fields : tuple of str
        The variables that are kept of each run.
    invalid : dict
        Why each invalid run is so.
    axes : dict
        For each axis of the fields, the most nodes that a run has. Empty without fields.
    first_mesh : dict
        The nodes of the first run, and of all the others if they have the `same_mesh`.
    """

    def __init__(
        self,
        kind: str,
        base: Case,
        sizes: dict[str, int],
        changes: Callable[[Index], dict[str, Any]],
        with_fields: bool,
        inspect: Callable[[Index, Case], None],
        may_fail: bool = False,
    ) -> None:
        self.base = base
        self.sizes = sizes
        self._changes = changes
        self.catalogue = catalogue_of(base, kind)
        self.same_mesh = True
        self.invalid = dict[Index, InputError]()
        self.axes: dict[str, int] = {}
        self.first_mesh: dict[str, Array] = {}
        found = dict[str, None]()
        has_errors = False
        self.outputs: Outputs = {}
        for index in self.indices():
            try:
                case = self.case(index)
            except InputError as error:
                self.invalid[index] = error
                if may_fail and len(self.invalid) < math.prod(sizes.values()):
                    continue
                raise
            choose_stepper(case.solver.method, case.solver.binding)
            inspect(index, case)
            found |= dict.fromkeys(warnings_for(case))
            self.outputs |= outputs_of(case)
            has_errors |= case.mesh.tolerance is not None or case.solver.has_fixed_step
            if with_fields:
                self._include_mesh(case)
        self._choose_variables(has_errors, with_fields)
        for message in list(found)[:10]:
            warn(message)

    def _choose_variables(self, has_errors: bool, with_fields: bool) -> None:
        def with_errors(names: Iterable[str]) -> tuple[str, ...]:
            ends = ("", "_error") if has_errors else ("",)
            return tuple(name + end for name in names for end in ends)

        summary = self.catalogue.stored(self.catalogue.summary)
        # A history whose last value the summary has under the same name is left to that.
        histories = [name for name in with_role(self.outputs, "history") if name not in summary]
        self.numbers = (*with_errors(summary), *map(self.catalogue.stored_as, _WORK))
        self.histories = with_errors(histories) + with_role(self.outputs, "setting")
        self.texts = tuple(map(self.catalogue.stored_as, TEXTS))
        self.fields = with_role(self.outputs, "field", "detail") if with_fields else ()

    def indices(self) -> Iterator[Index]:
        """Yield the place of each run."""
        return itertools.product(*map(range, self.sizes.values()))

    def groups(self, indices: Iterable[Index]) -> list[tuple[Index, ...]]:
        """Gather the runs that differ only in ``[product]``, and so need be made only once."""
        found: dict[Any, list[Index]] = {}
        # All the changes are kept to the end, so that no two values can have one `id`.
        for index, changes in [(index, self._changes(index)) for index in indices]:
            others = [(key, _mark(each)) for key, each in changes.items() if not is_of_product(key)]
            found.setdefault(tuple(others) if len(others) < len(changes) else index, []).append(
                index
            )
        return list(map(tuple, found.values()))

    def case(self, index: Index) -> Case:
        """Return the case of one run."""
        changes = self._changes(index)
        try:
            return changed(self.base, changes)
        except InputError as error:
            chosen = ", ".join(f"{key} = {value!r:.60}" for key, value in changes.items())
            raise InputError(f"With {chosen}: {error}") from None

    def _include_mesh(self, case: Case) -> None:
        axes = dict(reversed(build_mesh(case).axes.items()))
        self.first_mesh = self.first_mesh or axes
        if axes.keys() != self.first_mesh.keys():
            raise InputError("Fields of different shapes cannot share a dataset. Leave them out.")
        for name, nodes in axes.items():
            self.axes[name] = max(self.axes.get(name, 0), len(nodes))
            self.same_mesh &= np.array_equal(nodes, self.first_mesh[name])


def _mark(value: Any) -> Any:
    """Return what tells a value from others. A table, an array or a law goes by its identity."""
    return value if isinstance(value, str | float | int) else ("id", id(value))
