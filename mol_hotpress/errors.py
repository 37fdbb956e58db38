"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from traceback import walk_stack

_IS_QUIET = ContextVar("is_quiet", default=False)


class HotpressError(Exception):
    """Base of the package's errors. The message names the cause and the fix."""


class InputError(HotpressError, ValueError):
    """A case, log, path or argument cannot be used. Nothing has been written."""


class SolverError(HotpressError, RuntimeError):
    """The time integration failed.

    Attributes
    ----------
    time : float
        The last time reached, in s.
    cause, remedy : str
        What went wrong, and what to change.
    """

    def __init__(self, time: float, cause: str, remedy: str) -> None:
        super().__init__(time, cause, remedy)
        self.time = time
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"The solver failed at t = {self.time:.6g} s: {self.cause}. {self.remedy}"


class PhysicsError(SolverError):
    """A user's own function has failed, which no other setting of the solver would mend."""

    def __str__(self) -> str:
        return f"At t = {self.time:.6g} s, {self.cause}. {self.remedy}"


class HalvesDifferError(PhysicsError):
    """A user's function has turned out to need both halves of the thickness, where one is meshed.

    The package's own runs start again with both, so only a user's own integrator meets this,
    or a sweep that has laid out its fields.
    """

    def __init__(self, time: float, *_: str) -> None:
        super().__init__(
            time,
            "a function treats the lower half unlike the upper one, which alone is meshed",
            "To mesh both, add hp.Field('side', lambda s: 0, start=lambda s: s.z) to physics.",
        )


class HotpressWarning(UserWarning):
    """The run goes on, but its input or its result deserves a second look."""


def warn(message: str, always: bool = False) -> None:
    """Issue a `HotpressWarning`, from the user's line that called the package.

    One that is not about a case may be given `always`, even where the user is `already_warned`.
    """
    if always or not _IS_QUIET.get():
        # Libraries such as pydantic stand between the package's own frames.
        modules = (
            frame.f_globals.get("__package__") or "" for frame, _ in walk_stack(currentframe())
        )
        own = [n for n, name in enumerate(modules, 1) if name.partition(".")[0] == __package__]
        warnings.warn(message, HotpressWarning, stacklevel=own[-1] + 1)


@contextmanager
def already_warned() -> Iterator[None]:
    """Hold back, in this thread alone, the warnings of a case that the user has met before."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Turn a ValueError that says what is wrong with a value into an InputError that names it."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{subject} {error}.") from None


def warn_of(lines: str) -> None:
    """Issue each warning that a result has recorded."""
    for message in lines.splitlines():
        warn(message)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or all of them if none is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(choices)}."
