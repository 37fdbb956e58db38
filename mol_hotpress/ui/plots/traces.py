"""Read the curves back from a figure, so that a page can give their values under the pointer."""

import re
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from mol_hotpress.quantities.display import to_digits

from .style import Axes, evenly

_MOST_POINTS = 600


def trace(figure: Any) -> dict[str, Any] | None:
    """Return where a drawn figure's axes lie, in shares of the image, and its curves if any.

    A line's ``gid`` is its unit. Without one, it has that of its axis.
    """
    first = figure.axes[0]
    flat = [
        ax
        for ax in figure.axes
        if ax.name == "rectilinear" and ax.get_xscale() == ax.get_yscale() == "linear"
    ]
    curves = [_curve(ax, line) for ax in flat for line in ax.lines if _is_curve(line)]
    if not curves:
        return None
    box = first.get_position()
    return {
        "box": [box.x0, 1 - box.y1, box.x1, 1 - box.y0],
        "range": list(map(float, first.get_xlim())),
        "unit": _unit(first.get_xlabel()),
        "curves": curves,
    }


def _is_curve(line: Any) -> bool:
    """Tell whether a line has one value at each place, also between its points."""
    x = line.get_xydata()[:, 0]
    is_plain = line.get_marker() == "None" and line.get_drawstyle() == "default"
    is_finite = np.isfinite(line.get_xydata()).all()
    return bool(is_plain and is_finite and len(x) > 1 and x[-1] > x[0] and (np.diff(x) >= 0).all())


def _curve(ax: Axes, line: Any) -> dict[str, Any]:
    points = line.get_xydata()
    x, y = ([to_digits(v, 6) for v in own] for own in points[evenly(len(points), _MOST_POINTS)].T)
    name = "" if line.get_label().startswith("_") else line.get_label().replace(r"\$", "$")
    unit = _unit(ax.get_ylabel()) if line.get_gid() is None else line.get_gid()
    return {"name": name, "unit": unit, "colour": to_hex(line.get_color()), "x": x, "y": y}


def _unit(label: str) -> str:
    return match[1] if (match := re.search(r" \((.*)\)$", label)) else ""
