"""The variables that users' physics adds to a result. They follow from its records alone."""

from mol_hotpress.case.users_physics import Record

from ..outputs import Headline, Output, Outputs

#: The histories of each field and tracer.
STATISTICS = ("core", "mean", "least")
OF_SOURCES = {
    "heat_added": Output("J m-2", "Heat added by the sources", "total"),
    "water_added": Output("kg m-2", "Water added by the sources", "total"),
    "enthalpy_of_water_added": Output("J m-2", "Enthalpy of the water that was added", "total"),
}


def outputs_for(records: list[Record]) -> Outputs:
    """Return the outputs of the physics with these records."""
    found: Outputs = {}
    for record in records:
        if record["kind"] == "Source":
            found |= OF_SOURCES
            continue
        name, units = record["name"], record["units"]
        words = name.replace("_", " ")
        found[name] = Output(units, words[0].upper() + words[1:], "field")
        for statistic in STATISTICS:
            long_name = f"{statistic.capitalize()} {words}"
            at_exit = Headline(
                f"exit_{statistic}_{name}", f"{long_name} as the press opens", "exit"
            )
            found[f"{statistic}_{name}"] = Output(units, long_name, "history", at_exit)
    return found
