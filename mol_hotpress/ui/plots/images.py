"""Save charts as images, without touching pyplot's state."""

import base64
import io
import warnings
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mol_hotpress.files.storage.files import bears_mark, beside

from .style import Chart
from .traces import trace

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
