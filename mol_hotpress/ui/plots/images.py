"""Save charts as images, with the curves whose values a page gives under the pointer."""

import base64
import io
import re
import warnings
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from mol_hotpress.files.storage.files import bears_mark, beside
from mol_hotpress.quantities.display import to_digits

from .style import Axes, Chart, evenly

_MARK = "mol-hotpress"


class Picture(NamedTuple):
    """A chart for a page: the image as a data URL, and the `trace` of any curves in it."""

    description: str
    url: str
    trace: dict[str, Any] | None


def save(row: list[Chart], target: Path | io.BytesIO) -> Figure:
    """Draw charts side by side as one PNG, and return the figure."""
    figure = Figure(figsize=(6.2 * len(row), 4.1), dpi=120, layout="constrained")
    with warnings.catch_warnings():
        # The page itself shows a title in any script; a run with one frame has nothing to scale.
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        for place, chart in enumerate(row, 1):
            chart.draw(ax=figure.add_subplot(1, len(row), place, projection=chart.projection))
        # `savefig` would draw everything twice, the first time only to lay it out.
        FigureCanvasAgg(figure).print_png(target, metadata={"Software": _MARK})
    return figure


def save_beside(row: list[Chart], store: Path) -> Path:
    """Draw charts next to a store, under a name that replaces no image of the user's."""
    names = (beside(store, f"{number or ''}.png") for number in count(0, -1))
    path = next(name for name in names if not name.exists() or bears_mark(name, _MARK))
    save(row, path)
    return path


def as_picture(chart: Chart) -> Picture:
    """Return a chart as a page holds it."""
    figure = save([chart], image := io.BytesIO())
    url = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(chart.description, url, trace(figure))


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
