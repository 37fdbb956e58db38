"""What a newcomer writes in a hook gives the right value, or an error that names the hook."""

from typing import ClassVar

import numpy as np
import pytest
from pytest import approx
from support import CLOSING, METHODS, RESIN, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.jit.compilation import subroutine
from mol_hotpress.jit.routines import compiled
from mol_hotpress.model.fem.stencil import SELF
from mol_hotpress.model.submodels import Submodel
from mol_hotpress.model.submodels.outputs import Output

SHORT = {"cycle.duration": 40, "mesh.thickness_elements": 4}


class Dose(Submodel):
    """An unknown whose rate each test writes in another way."""

    outputs: ClassVar = {"dose": Output("1", "Dose", "field")}

    def __init__(self, balances):
        super().__init__(balances)
        self.dose = balances.unknowns.declare("dose", scale=1.0)
        self.dose.depends_on(self.dose, [balances.moves[SELF]])
        self.level, self.weights = 0.0, np.ones(2 * balances.mesh.size)

    def observe(self, frames):
        return {"dose": frames.values(self.dose)}


@subroutine
def set_all(rates, value):
    for i in range(len(rates)):
        rates[i] = value


@subroutine
def copy_all(rates, values):
    for i in range(len(rates)):
        rates[i] = values[i]


def numpy_expression(self, time):
    self.dose.rates[:] = 0.1 * (1 - self.dose.values)


def scratch_array(self, time):
    scratch = np.empty(len(self.dose.rates))
    set_all(scratch, 0.5 * time)
    copy_all(self.dose.rates, scratch)


def clipped_argument(self, time):
    copy_all(self.dose.rates, np.clip(30 - self.dose.values, 0.0, 0.5))


def sum_as_argument(self, time):
    set_all(self.dose.rates, 20 + 0.1 * time)


def branch_on_the_time(self, time):
    if time > 10:
        set_all(self.dose.rates, time - 10)


def scaled_in_place(self, time):
    rates = self.dose.rates
    set_all(rates, 3.0)
    rates *= 0.5


def added_in_place(self, time):
    rates = self.dose.rates
    rates += 2.0


def every_other_entry(self, time):
    copy_all(self.dose.rates, np.cumsum(self.weights)[::2])


def assigned(self, time):
    self.dose.rates = 0.1 * (1 - self.dose.values)


def added(self, time):
    self.dose.rates += 2.0


#: The dose after 40 s at the second node.
RIGHT = {
    numpy_expression: 1 - np.exp(-4),
    scratch_array: 400,
    clipped_argument: 20,
    sum_as_argument: 880,
    branch_on_the_time: 450,
    scaled_in_place: 60,
    added_in_place: 80,
    every_other_entry: 120,
    assigned: 1 - np.exp(-4),
    added: 80,
}


def marked(hook):
    """Return a copy of a function that is compiled, and leave the function itself as it is."""
    return compiled(type(hook)(hook.__code__, hook.__globals__))


def dose_with(add_submodel, method="cvode", **hooks):
    add_submodel(type("Mine", (Dose,), hooks))
    return hp.simulate(slab(SHORT | {"solver.method": method} | METHODS[method])).dose


@pytest.mark.slow
@pytest.mark.parametrize("hook", RIGHT)
def test_the_mark_changes_no_result(hook, add_submodel):
    plain = dose_with(add_submodel, fill_rates=hook)
    assert plain[-1, 1].item() == approx(RIGHT[hook], rel=2e-4)
    if hook in (assigned, added):
        with pytest.raises(TypeError, match=rf"{hook.__name__} cannot be compiled.*x\[:\] ="):
            dose_with(add_submodel, fill_rates=marked(hook))
    else:
        assert (
            max_difference(dose_with(add_submodel, fill_rates=marked(hook)), plain)
            < 1e-6 * plain.max()
        )


def asserting(self, time):
    if time > 20:  # pytest would rewrite an assert into what numba cannot compile.
        raise AssertionError("It is too late.")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("method", ["cvode", "bdf2", "scipy-bdf"])
def test_an_assertion_in_a_compiled_hook_ends_the_run(method, add_submodel):
    with pytest.raises(AssertionError, match="too late") as caught:
        dose_with(add_submodel, method, fill_rates=marked(asserting))
    assert caught.traceback[-1].name == "asserting"


def reading_the_level(self, time):
    set_all(self.dose.rates, self.level)


def test_a_number_that_python_changes_is_not_lost_on_a_compiled_hook(add_submodel):
    def prepare(self, time):
        self.level = time

    assert dose_with(add_submodel, prepare=prepare, fill_rates=reading_the_level)[-1, 1] == approx(
        800, rel=1e-4
    )
    with pytest.raises(AttributeError, match=r"reads Mine\.level"):
        dose_with(add_submodel, prepare=prepare, fill_rates=marked(reading_the_level))


def adding_to(name, rate, start, end):
    def fill_rates(self, time):
        self.balances.unknowns.by_name[name].rates += rate * (start < time <= end)

    def connect(self):
        self.jumps = np.array([start, end], float)

    return type("Extra", (Submodel,), {"fill_rates": fill_rates, "connect": connect})


@pytest.mark.parametrize("method", ["cvode", "bdf2"])
@pytest.mark.parametrize(
    ("name", "owner", "rate", "span"),
    [
        ("stretch", "Closing", 5e-4, (0, 200)),
        ("stretch", "Closing", 2e-5, (150, 200)),
        ("cure", "Cure", 1e-3, (71.3, 71.9)),
    ],
)
def test_a_term_that_a_solve_by_hand_lacks_is_found(name, owner, rate, span, method, add_submodel):
    add_submodel(adding_to(name, rate, *span))
    case = slab(CLOSING | {"resin": RESIN, "solver.method": method} | METHODS[method])
    with pytest.raises(
        TypeError, match=rf"{owner}\.solve_step does not agree with the rate of '{name}'"
    ):
        hp.simulate(case)
