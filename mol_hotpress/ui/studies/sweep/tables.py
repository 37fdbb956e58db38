"""The study's findings in words."""

import math
from typing import Any

import xarray as xr

from mol_hotpress.model.submodels.outputs import Outputs
from mol_hotpress.quantities.display import digits, scale_for
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.standard import built_in
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import FINISHED, catalogue_of

from ..digest import NEVER, Digest, TextTable

TITLE = "Parameter sweep"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return list(map(str, study["status"].dims))


_MOST_ROWS = 200


def shown_values(study: xr.Dataset) -> Outputs:
    """Return the leading values that a sweep has, or waits for in vain."""
    case, found = stored_case(study.attrs), {}
    catalogue = catalogue_of(study.attrs)
    for name, output in catalogue.stored(catalogue.leading).items():
        is_given = name in ("core_density", "peak_density") and "gap" not in built_in(study)
        is_awaited = name in AWAITED and not lacking(case, name)
        if name in study and not is_given and (is_awaited or study[name].notnull().any()):
            found[name] = output
    return found


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    status = study["status"].compute()
    leading = shown_values(study)
    names = list(leading)
    scales = {
        n: leading[n].shown.scale or scale_for(leading[n].units, *study[n].values.flat)
        for n in names
    }
    outcome = catalogue_of(study.attrs).stored_as("outcome")
    texts = [name for name in ("status", outcome) if name in study]
    table = study[[*names, "reason", *texts]].to_dataframe(status.dims).reset_index()

    def keys(row: dict[str, Any]) -> list[str]:
        return [_setting(study[key], row[str(key)]) for key in status.dims]

    def cell(row: dict[str, Any], name: str) -> str:
        never_comes = name in AWAITED and row["status"] in FINISHED and math.isnan(row[name])
        return NEVER if never_comes else digits(row[name] * scales[name].factor, 4)

    rows = [
        [*keys(row), *(cell(row, name) for name in names), *(row[text] for text in texts)]  # type: ignore[arg-type]
        for row in table.head(_MOST_ROWS).to_dict("records")  # type: ignore[arg-type]
    ]
    header = [
        *(study[key].attrs["long_name"] for key in status.dims),
        *(scales[n].heading(leading[n].label) for n in names),
        *["Status", "Verdict"][: len(texts)],
    ]
    counts = ", ".join(f"{count} {name}" for name, count in table["status"].value_counts().items())
    shown = f" The first {_MOST_ROWS} are listed." if len(table) > _MOST_ROWS else ""
    failed = table[table["status"] == "failed"].head(10).to_dict("records")
    failures = [f"{', '.join(keys(row))}: {row['reason']}" for row in failed]  # type: ignore[arg-type]
    return Digest(
        [TextTable("Runs", header, rows)], [f"{len(table)} runs: {counts}.{shown}", *failures]
    )


def _setting(key: xr.DataArray, value: Any) -> str:
    if key.dtype.kind not in "if":
        return str(value)[:40]
    scale = scale_for(key.attrs.get("units", "1"), *key.values, name=key.attrs["long_name"])
    return scale.text(value, 6)
