"""The study's findings in words."""

import math
from typing import Any

import xarray as xr

from mol_hotpress.quantities.display import digits, scale_for
from mol_hotpress.results.summary import AWAITED
from mol_hotpress.results.wording import FINISHED

from ..digest import NEVER, Digest, Table

TITLE = "Parameter sweep"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return list(map(str, study["status"].dims))


_MOST_ROWS = 200
_COLUMNS = {
    "time_to_100": ("Core at 100 °C (s)", 1.0),
    "peak_core_gauge_pressure": ("Peak gauge (kPa)", 1e-3),
    "final_moisture_content": ("Final moisture (%)", 1.0),
    "earliest_opening": ("Earliest opening (s)", 1.0),
    "peak_press_pressure": ("Peak press (MPa)", 1e-6),
    "peak_density": ("Peak density (kg/m³)", 1.0),
}


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    status = study["status"].compute()
    needs = {"earliest_opening": "core_cure", "peak_press_pressure": "gap", "peak_density": "gap"}
    names = [name for name in _COLUMNS if needs.get(name, name) in study]
    table = study[[*names, "reason", "status"]].to_dataframe(status.dims).reset_index()

    def keys(row: dict[str, Any]) -> list[str]:
        return [_setting(study[key], row[str(key)]) for key in status.dims]

    def cell(row: dict[str, Any], name: str) -> str:
        never_comes = name in AWAITED and row["status"] in FINISHED and math.isnan(row[name])
        return NEVER if never_comes else digits(row[name] * _COLUMNS[name][1], 4)

    rows = [
        [*keys(row), *(cell(row, name) for name in names), row["status"]]  # type: ignore[arg-type]
        for row in table.head(_MOST_ROWS).to_dict("records")  # type: ignore[arg-type]
    ]
    header = [
        *(study[key].attrs["long_name"] for key in status.dims),
        *(_COLUMNS[n][0] for n in names),
        "Status",
    ]
    counts = ", ".join(f"{count} {name}" for name, count in table["status"].value_counts().items())
    shown = f" The first {_MOST_ROWS} are listed." if len(table) > _MOST_ROWS else ""
    failed = table[table["status"] == "failed"].head(10).to_dict("records")
    failures = [f"{', '.join(keys(row))}: {row['reason']}" for row in failed]  # type: ignore[arg-type]
    return Digest(
        [Table("Runs", header, rows)], [f"{len(table)} runs: {counts}.{shown}", *failures]
    )


def _setting(key: xr.DataArray, value: Any) -> str:
    if key.dtype.kind not in "if":
        return str(value)[:40]
    scale = scale_for(key.attrs.get("units", "1"), *key.values, name=key.attrs["long_name"])
    return scale.text(value, 6)
