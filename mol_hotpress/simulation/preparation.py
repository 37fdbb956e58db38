"""Have every built-in kernel ready before a process's first run."""

from contextlib import suppress
from functools import cache

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.errors import InputError, already_warned
from mol_hotpress.jit.compilation import compiling
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.frames import Frame, Observer
from mol_hotpress.solvers.stepping import Settings, Tally, stepper_class

from .problem import problem_of

#: Between them, these two tiny presses have all the built-in physics.
_PLAIN = {
    "board": {
        "shape": "disc", "radius": 0.1, "thickness": 0.01, "dry_density": 600, "moisture": 35,
        "temperature": 20,
    },
    "platen": {"temperature": 20},
    "press": {"gap": 0.012},
    "cycle": {"duration": 1},
    "resin": {"cure_time": 1, "activation_energy": 0, "heat_of_reaction": 1e5},
    "mesh": {"thickness_elements": 1, "plane_elements": 3},
}  # fmt: skip
_CHANGES = {
    "platen.caul": {"thickness": 1e-3, "temperature": 20},
    "platen.heat_transfer_coefficient": 1,
    "steam": [{"start": 0, "end": 1, "pressure": 2e5}],
}


@cache
def prepare_process() -> None:
    """Compile or load them, so that the wait comes once, and no run's wall time includes it."""
    with already_warned(), compiling():
        plain = Case(**_PLAIN)
        for case in (plain, plain.replace(_CHANGES)):
            system = Discretization(case, totals=True)
            with suppress(InputError):  # The other methods run where there is no CVODE.
                stepper_class("cvode")(problem_of(system), Settings(1e-3, 0, 0), Tally()).close()
            system.evaluate_quickly(0.0, state := np.array(system.initial_state))
            Observer(system).frames([Frame(0.0, state, 0.0, state)])
