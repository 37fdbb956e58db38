"""Save charts as images, without touching pyplot's state."""

import base64
import io
import warnings
from itertools import count
from pathlib import Path

from matplotlib.figure import Figure

from ..storage.files import bears_mark, beside
from .style import Chart

_MARK = "mol-hotpress"


def save(row: list[Chart], target: Path | io.BytesIO) -> None:
    """Draw charts side by side as one PNG."""
    figure = Figure(figsize=(6.2 * len(row), 4.1), dpi=120, layout="constrained")
    with warnings.catch_warnings():
        # The page itself shows a title in any script; a run with one frame has nothing to scale.
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        for place, chart in enumerate(row, 1):
            chart.draw(ax=figure.add_subplot(1, len(row), place, projection=chart.projection))
        figure.savefig(target, format="png", metadata={"Software": _MARK})


def save_beside(row: list[Chart], store: Path) -> Path:
    """Draw charts next to a store, under a name that replaces no image of the user's."""
    names = (beside(store, f"{number or ''}.png") for number in count(0, -1))
    path = next(name for name in names if not name.exists() or bears_mark(name, _MARK))
    save(row, path)
    return path


def as_data_url(chart: Chart) -> str:
    """Return a chart as an image that a page can hold inline."""
    save([chart], image := io.BytesIO())
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
