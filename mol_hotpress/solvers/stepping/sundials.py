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


class Sundials:
    """Has each of the functions above as an attribute."""

    def __init__(self, files: Iterable[str]) -> None:
        """Look in some libraries, and in those that they depend on."""
        libraries = [ctypes.PyDLL(file) for file in files]  # A binding's callbacks need the GIL.
        for name, signature in _SIGNATURES.items():
            if holders := [each for each in libraries if hasattr(each, name)]:
                function = holders[0][name]
                result, *arguments = (_KINDS[code] for code in signature.replace(":", ""))
                function.restype, function.argtypes = result, arguments
                setattr(self, name, function)
            elif name not in _OPTIONAL:
                raise ImportError(f"its SUNDIALS has no function {name}")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)
