"""The declaration of a result's variable. Stores, studies, bars and reports all follow from it."""

from typing import Literal, NamedTuple

from mol_hotpress.quantities.display import Scale

#: A ``field`` runs along time and space: sweeps can keep it, `compare` measures it, and the
#: report's section shows it. A ``detail`` is a field that the section leaves out.
#: A ``plane`` runs along time and the plane, with one value for each line through the thickness.
#: A ``profile`` runs along time and the centre line.
#: A ``history`` runs along time: sweeps keep it, and a tolerance extrapolates it, with a bar.
#: A ``total`` is extrapolated too, so that the balances still close, but gets no bar.
#: A ``setting`` is a history that the case prescribes, which sweeps keep.
#: A ``trace`` runs along time too, but is only stored.
#: A ``constant`` is a single number.
Role = Literal[
    "field",
    "detail",
    "plane",
    "profile",
    "history",
    "total",
    "setting",
    "trace",
    "constant",
    "other",
]


class Shown(NamedTuple):
    """How a value of the summary is written out."""

    #: A short name for tables, if the long one is not short enough.
    label: str = ""
    #: Its decimal places and its unit. By default it has four digits, in the unit that suits it.
    places: int | None = None
    scale: Scale | None = None
    #: Whether it is among the few that the explorer and the studies always show.
    is_leading: bool = False


class Headline(NamedTuple):
    """A value of the summary: that of a history as the press opens, or at the end of the run."""

    name: str
    long_name: str
    at: Literal["exit", "end"]
    shown: Shown = Shown(is_leading=True)


class Output(NamedTuple):
    """A variable's units (UDUNITS), its description and its part in a result."""

    units: str
    long_name: str
    role: Role = "other"
    headline: Headline | None = None
    #: The table or dotted key that a case must have for the variable to exist, if any.
    needs: str | None = None
    shown: Shown = Shown()

    @property
    def label(self) -> str:
        """Its name in a table."""
        return self.shown.label or self.long_name


Outputs = dict[str, Output]


def headlines_of(outputs: Outputs) -> Outputs:
    """Return the values that some outputs add to the summary."""
    return {
        line.name: Output(each.units, line.long_name, needs=each.needs, shown=line.shown)
        for each in outputs.values()
        if (line := each.headline)
    }


def with_role(outputs: Outputs, *roles: Role) -> tuple[str, ...]:
    """Return the names of the outputs that play one of some roles."""
    return tuple(name for name, each in outputs.items() if each.role in roles)
