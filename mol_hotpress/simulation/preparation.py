"""Have a case's compiled code ready, before several processes need it at once."""

from contextlib import suppress

from mol_hotpress.case import Case
from mol_hotpress.errors import HotpressError, already_warned

from .run import Run


def prepare(case: Case) -> None:
    """Compile or load what runs of a case need. Any fault in it is left for those to report."""
    with already_warned(), suppress(HotpressError):
        Run(case, quiet=True).new_stepper().close()
