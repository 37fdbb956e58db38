"""Call a user's function, and say clearly what is wrong if it misbehaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.users_physics import Law, is_quantity, magnitude_in
from mol_hotpress.errors import PhysicsError

from .state import OF_TIME, State


class Function:
    """One of a user's functions.

    Attributes
    ----------
    read : set of str
        All that it has asked the state for so far.
    """

    def __init__(self, label: str, law: Law, unit: str) -> None:
        """`label` names it in errors, as in ``the rate of Field 'bond'``. `unit` is for pint."""
        self.label, self._law, self.unit, self.read = label, law, unit, set[str]()

    @property
    def arrays_read(self) -> list[str]:
        """The names in `read` that have a value for each node, in alphabetical order."""
        return sorted(self.read - OF_TIME)

    def __call__(self, readings: Mapping[str, Any]) -> Array:
        """Return a number, or a value for each node. They need not be finite.

        Callers silence NumPy's warnings, which an iterate out of range would set off.
        """
        try:
            given = self._law(State(readings, self.read))
            has_unit = is_quantity(given)
            values = np.asarray(given.magnitude if has_unit else given)
        except Exception as error:
            cause = f"raised {type(error).__name__}({str(error)!r:.400})"
            is_branch = "truth value" in str(error)
            remedy = "Its values are arrays: use np.where in place of if." if is_branch else ""
            raise self.fault(readings, cause, remedy or "Correct that function.") from error
        if has_unit:
            try:
                values = np.asarray(magnitude_in(self.unit, given))
            except ValueError as error:
                raise self.fault(readings, f"returned {error}", "Correct its units.") from None
        if values.dtype.kind not in "fiub":
            raise self.fault(readings, f"returned {given!r:.60}", "Return real numbers.")
        if values.shape not in ((), wanted := readings["z"].shape):
            remedy = f"Return one number, or one for each node, of shape {wanted}."
            raise self.fault(readings, f"returned an array of shape {values.shape}", remedy)
        return values

    @np.errstate(all="ignore")
    def finite(self, readings: Mapping[str, Any]) -> Array:
        """Return its values, or raise if one is not finite."""
        values = self(readings)
        if np.isfinite(values).all():
            return values
        node = int(np.argmin(np.isfinite(values)))
        where = ", ".join(f"{name} = {readings[name][node]:.6g}" for name in self.arrays_read)
        raise self.fault(
            readings,
            f"is not finite: it gives {values.flat[node]}" + (f" for {where}" if where else ""),
            "Keep it finite, even a little beyond the range that you expect, as np.clip would.",
        )

    def fault(self, readings: Mapping[str, Any], cause: str, remedy: str) -> PhysicsError:
        """Return the error that names this function and the time."""
        return PhysicsError(readings["time"], f"{self.label} {cause}", remedy)
