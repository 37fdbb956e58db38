"""SUNDIALS's C functions, in the very libraries that a binding has loaded."""

import ctypes
from collections.abc import Iterable
from ctypes import c_double, c_int, c_int64, c_void_p
from typing import Any

#: The right-hand side as CVODE calls it: the time, the state, the rates and the user's data.
Rhs = ctypes.CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
#: Each function's result and arguments: an int, a long, a double or a pointer.
_KINDS: dict[str, Any] = {"i": c_int, "l": c_int64, "d": c_double, "p": c_void_p}
_SIGNATURES = {
    "CVode": "i:pdppi",
    "CVodeCreate": "p:ip",
    "CVodeFree": "i:p",
    "CVodeGetCurrentOrder": "i:pp",
    "CVodeGetCurrentTime": "i:pp",
    "CVodeGetDky": "i:pdip",
    "CVodeGetNonlinearSystemData": "i:ppppppppp",
    "CVodeInit": "i:ppdp",
    "CVodeReInit": "i:pdp",
    "CVodeSVtolerances": "i:pdp",
    "CVodeSetMaxHnilWarns": "i:pi",
    "CVodeSetMaxOrd": "i:pi",
    "CVodeSetNonlinearSolver": "i:pp",
    "CVodeSetStopTime": "i:pd",
    "N_VDestroy": "i:p",
    "N_VGetArrayPointer": "p:p",
    "N_VMake_Serial": "p:lpp",
    "SUNContext_ClearErrHandlers": "i:p",
    "SUNContext_Create": "i:pp",
    "SUNContext_Free": "i:p",
    "SUNNonlinSolFreeEmpty": "i:p",
    "SUNNonlinSolNewEmpty": "p:p",
}
#: SUNDIALS 6 has no such function, and no need of it.
_OPTIONAL = {"SUNContext_ClearErrHandlers"}
#: The places of a nonlinear solver's required operations, in SUNDIALS's table of them.
_GET_TYPE = 0
_SOLVE = 3
_SET_SYSTEM = 5
BDF = 2
_CAUSES = {
    -2: "the tolerance is beyond the machine's precision",
    -3: "the error test failed repeatedly",
    -4: "Newton's method failed repeatedly",
}


def cause_of(flag: int) -> str:
    """Return why CVODE took no step, given the flag that it returned."""
    return f"in CVODE, {_CAUSES.get(flag, f'the step size collapsed (flag {flag})')}"


def _no_communicator(libraries: list[ctypes.PyDLL]) -> int | None:
    """Return ``SUN_COMM_NULL``. In SUNDIALS 7 with MPI that is not 0, which would abort Python."""
    for each in libraries:
        if hasattr(each, "SUNContext_ClearErrHandlers") and hasattr(each, "MPI_Comm_dup"):
            if not hasattr(each, "ompi_mpi_comm_null"):
                raise ImportError("its SUNDIALS is built with another MPI than Open MPI")
            return ctypes.addressof(ctypes.c_char.in_dll(each, "ompi_mpi_comm_null"))
    return None


class Sundials:
    """Has each of the functions above as an attribute."""

    def __init__(self, files: Iterable[str]) -> None:
        """Look in some libraries, and in those that they depend on.

        Raise ImportError if this SUNDIALS is not one to which our iteration can attach.
        """
        try:
            libraries = [ctypes.PyDLL(file) for file in files]  # Its callbacks need the GIL.
        except OSError as error:
            raise ImportError(f"its SUNDIALS cannot be opened: {error}") from None
        for name, signature in _SIGNATURES.items():
            if holders := [each for each in libraries if hasattr(each, name)]:
                function = holders[0][name]
                result, *arguments = (_KINDS[code] for code in signature.replace(":", ""))
                function.restype = result
                function.argtypes = arguments
                setattr(self, name, function)
            elif name not in _OPTIONAL:
                raise ImportError(f"its SUNDIALS has no function {name}")
        self._no_communicator = _no_communicator(libraries)
        if not self._takes_a_nonlinear_solver():
            raise ImportError("its SUNDIALS refuses our nonlinear solver")

    def new_context(self) -> c_void_p:
        """Return a ``SUNContext`` for one process."""
        if self.SUNContext_Create(self._no_communicator, ctypes.byref(context := c_void_p())):
            raise ImportError("its SUNDIALS gives no context")
        return context

    def new_nonlinear_solver(self, context: Any, content: int, zero: int, solve: int) -> int:
        """Return a ``SUNNonlinearSolver``, given the addresses of its content and two functions.

        One returns 0. As a type, that says that it finds roots; as a status, that all is well.
        """
        solver: int = self.SUNNonlinSolNewEmpty(context)
        fields = ctypes.cast(solver, ctypes.POINTER(c_void_p))
        # Some releases have one more field, still empty, between the content and the operations.
        operations = ctypes.cast(fields[1] or fields[2], ctypes.POINTER(c_void_p))
        fields[0] = content
        operations[_GET_TYPE] = zero
        operations[_SET_SYSTEM] = zero
        operations[_SOLVE] = solve
        return solver

    def _takes_a_nonlinear_solver(self) -> bool:
        context = self.new_context()
        entry = c_double()
        zero = ctypes.CFUNCTYPE(c_int)(lambda: 0)
        memory = self.CVodeCreate(BDF, context)
        address = ctypes.cast(zero, c_void_p).value or 0
        vector = self.N_VMake_Serial(1, ctypes.byref(entry), context)
        solver = self.new_nonlinear_solver(context, 0, address, address)
        self.CVodeInit(memory, address, 0.0, vector)
        flag: int = self.CVodeSetNonlinearSolver(memory, solver)
        self.CVodeFree(ctypes.byref(c_void_p(memory)))
        self.N_VDestroy(vector)
        self.SUNNonlinSolFreeEmpty(solver)
        self.SUNContext_Free(ctypes.byref(context))
        return flag == 0

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)
