"""A routine does what its functions would do in Python, or says which one it cannot compile."""

import gc
import signal
from typing import NamedTuple

import numpy as np
import pytest
from support import needs_posix

from mol_hotpress.jit.compilation import Shared, kernel, scalars, subroutine
from mol_hotpress.jit.entries import address_of, call_for_status
from mol_hotpress.jit.routines import bind, compiled, run

#: numba prints an exception of machine code, before Python raises it.
printed = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


class Pair(NamedTuple):
    factor: float
    values: np.ndarray


class Counter(Shared):
    def __init__(self, inner):
        self.memory, self.inner, self.unseen = scalars(calls=0, is_even=False), inner, [1]
        self.pair, self._private = Pair(2.0, np.zeros((2, 3))), 1.0

    @compiled
    def count(self, amount: float, times: int):
        for _ in range(times):
            self.pair.values[1, 0] += self.pair.factor * amount
        self.memory.calls += 1
        if self.memory.calls % 2 == 0:
            run(self.inner, amount)

    @compiled
    def pry(self):
        self.memory.calls = self._private

    @compiled
    def rebind(self):
        self.pair = Pair(1.0, np.zeros((2, 3)))


def test_a_routine_passes_on_its_numbers_and_keeps_its_arrays_alive():
    seen = []
    counter = Counter(bind(lambda amount, word: seen.append((amount, word)), "even"))
    routine, values = bind(counter.count), counter.pair.values
    del counter
    gc.collect()
    for amount in (1.0, 10.0, 100.0):
        routine(amount, 3)
    assert values[1, 0] == 666
    assert seen == [(10.0, "even")]


def test_a_decorated_function_gets_its_numbers():
    seen = []
    bind(np.errstate(all="ignore")(lambda time, word: seen.append((time, word))), "a")(3.0)
    assert seen == [(3.0, "a")]


def test_what_compiled_code_reads_cannot_be_given_another_value():
    counter = Counter(bind([]))
    bind(counter.count)
    counter.unseen = [2]
    with pytest.raises(AttributeError, match=r"reads Counter\.pair.*pair\[:\] ="):
        counter.pair = Pair(3.0, np.zeros((2, 3)))


@pytest.mark.parametrize("name", ["pry", "rebind"])
def test_what_cannot_be_compiled_is_named(name):
    with pytest.raises(TypeError, match=f"Counter.{name} cannot be compiled"):
        bind(getattr(Counter(bind([])), name))


def test_an_exception_of_python_ends_a_routine_and_comes_out_as_itself():
    error, later = KeyError("mine"), []

    def fail():
        raise error

    routine = bind(Counter(bind(fail)).count) + bind(lambda: later.append(1))
    routine()
    with pytest.raises(KeyError) as caught:
        routine()
    assert caught.value is error
    assert later == [1]
    routine()
    assert later == [1, 1]


@subroutine
def positive(value):
    if not value > 0:  # pytest would rewrite an assert into what numba cannot compile.
        raise AssertionError("It is not positive.")
    return value


@compiled
def keep_positive(value, out):
    if value > 100:
        raise ValueError("It is too large.")
    out[0] = positive(value)


@printed
@pytest.mark.parametrize(("value", "error"), [(-1, AssertionError), (101, ValueError)])
def test_an_exception_of_machine_code_comes_out_with_its_traceback(value, error):
    counter = Counter(bind(keep_positive, out := np.zeros(1)))
    routine = bind(counter.count)
    routine(value, 0)
    with pytest.raises(error, match="It is") as caught:
        routine(value, 0)
    assert "keep_positive" in [entry.name for entry in caught.traceback]
    assert out[0] == 0


@compiled
def signal_self(functions, number):
    call_for_status(functions[0], (number,))


@needs_posix("a C library under that name")
def test_ctrl_c_during_machine_code_is_not_lost_in_the_next_call_to_python():
    import ctypes

    functions = np.array([address_of(ctypes.CDLL(None)["raise"])])
    with pytest.raises(KeyboardInterrupt):
        (bind(signal_self, functions, int(signal.SIGINT)) + bind(lambda: None))()


def add_up(values, out):
    for value in values.flat:
        out[0] += value


TABLE = np.arange(12.0).reshape(3, 4)
FROZEN = np.broadcast_to(TABLE, (3, 4))


@pytest.mark.parametrize(
    "values",
    [
        TABLE,
        TABLE[0, ::2],
        TABLE[::-1, 1],
        TABLE.T,
        TABLE[:0],
        TABLE > 3,
        TABLE.astype("i4"),
        FROZEN,
    ],
)
def test_any_layout_and_type_of_array_is_read_right(values):
    bind(compiled(add_up), values, out := np.zeros(1))()
    assert out[0] == values.sum()


def test_functions_of_one_name_are_told_apart_by_their_code_and_their_closures():
    def multiplying(factor):
        def change(out):
            out[0] *= factor

        return change

    def change(out):
        out[0] += 1

    functions = multiplying(2.0), multiplying(5.0), change
    bind(map(compiled, functions), out := np.ones(1))()
    assert out[0] == 11


@kernel
def total(values, factor):
    found = 0.0
    for value in values:
        found += factor * value
    return found


def test_a_kernel_takes_other_types_than_it_first_got():
    assert total(np.arange(6.0), 1) == 15
    assert total(np.arange(0.0, 12, 2)[::2], 1) == 12
    assert total(np.arange(3.0), 2.5) == 7.5
