"""The declaration of a result's variable. Stores, studies, bars and reports all follow from it."""

from typing import Literal, NamedTuple

#: A ``field`` runs along time and space: sweeps can keep it, `compare` measures it, and the
#: report's section shows it. A ``detail`` is a field that the section leaves out.
#: A ``history`` runs along time: sweeps keep it, and a tolerance extrapolates it, with a bar.
#: A ``total`` is extrapolated too, so that the balances still close, but gets no bar.
#: A ``setting`` is a history that the case prescribes, which sweeps keep.
Role = Literal["field", "detail", "history", "total", "setting", "other"]


class Headline(NamedTuple):
    """A value of the summary: that of a history as the press opens, or at the end of the run."""

    name: str
    long_name: str
    at: Literal["exit", "end"]


class Output(NamedTuple):
    """A variable's units (UDUNITS), its description and its part in a result."""

    units: str
    long_name: str
    role: Role = "other"
    headline: Headline | None = None
    #: The table or dotted key that a case must have for the variable to exist, if any.
    needs: str | None = None


Outputs = dict[str, Output]


def headlines_of(outputs: Outputs) -> Outputs:
    """Return the values that some outputs add to the summary."""
    return {
        each.headline.name: Output(each.units, each.headline.long_name, needs=each.needs)
        for each in outputs.values()
        if each.headline
    }


def with_role(outputs: Outputs, *roles: Role) -> tuple[str, ...]:
    """Return the names of the outputs that play one of some roles."""
    return tuple(name for name, each in outputs.items() if each.role in roles)
