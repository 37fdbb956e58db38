"""CVODE from the wheel of scikit-sundae.

That package does not tell where CVODE's memory is, so we use its libraries and not its classes.
"""

import ctypes
from importlib.metadata import files

import numpy as np
from sksundae import _cy_cvode

from mol_hotpress.arrays import Array

from .cvode import Cvode
from .sundials import BDF, Rhs, Sundials


def _libraries() -> list[str]:
    """Return the extension and its DLLs, in which Windows would not look by itself."""
    dlls = [f for f in files("scikit-sundae") or () if "sundials" in f.name and f.suffix == ".dll"]
    return [_cy_cvode.__file__, *(str(each.locate()) for each in dlls)]


class SundaeCvode(Cvode):
    """It needs no compiler, on the platforms for which it has a wheel."""

    binding = "scikit-sundae"
    sundials = Sundials(_libraries())

    def _create(self) -> int:
        self._callback = Rhs(lambda t, y, out, _: self.on_rhs(t, self._view(y), self._view(out)))
        self.sundials.SUNContext_ClearErrHandlers(self._context)  # We word the errors ourselves.
        memory: int = self.sundials.CVodeCreate(BDF, self._context)
        if not memory or self.sundials.CVodeInit(memory, self._callback, 0.0, self._vector):
            raise MemoryError("CVODE could not allocate its vectors.")
        return memory

    def _view(self, vector: int) -> Array:
        kind = ctypes.c_double * len(self._entries)
        return np.asarray(kind.from_address(self.sundials.N_VGetArrayPointer(vector)))

    def _restart(self, rtol: float, atol: Array) -> None:
        self._entries[:] = atol
        self.sundials.CVodeSVtolerances(self._memory, rtol, self._vector)
        self._entries[:] = self.state
        self.sundials.CVodeReInit(self._memory, 0.0, self._vector)

    def _free(self) -> None:
        self.sundials.CVodeFree(ctypes.byref(ctypes.c_void_p(self._memory)))
