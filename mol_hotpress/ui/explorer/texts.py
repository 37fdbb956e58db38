"""The page's texts, as HTML in which a user's own words stay text."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from bokeh.models import Div

_COLOURS = {"good": "#009e73", "bad": "#d55e00", "unsure": "#8793a3"}


def area(name: str, text: str = "", **options: Any) -> Any:
    """Return a place for text, as wide as its column.

    Panel's own pane would send its styles again with each change, and fetch them from the web in a
    notebook.
    """
    return Div(
        text=text,
        css_classes=[name],
        disable_math=True,
        sizing_mode="stretch_width",
        stylesheets=[".bk-clearfix { width: 100%; overflow-wrap: anywhere; }"],
        **{"margin": (5, 10)} | options,
    )


def box(text: str, tone: str) -> str:
    """Return some sentences with a stripe in the colour of their tone."""
    colour = _COLOURS[tone]
    style = f"border-left: 5px solid {colour}; background: {colour}1c; padding: 0.6em 1em"
    # Two lines' height keeps the sliders from moving under the pointer as the text changes.
    style += "; font-size: 1.15em; min-height: 2.9em"
    return f'<div role="status" style="{style}">{escape(text)}</div>'


def note(*lines: str) -> str:
    """Return some plain lines."""
    return "".join(f"<div>{escape(line)}</div>" for line in lines)


def table(columns: Mapping[str, Mapping[str, str]], labels: Sequence[str]) -> str:
    """Return a row for each label, with a column for each run."""
    cell = 'style="text-align: right; padding-left: 0.7em; white-space: nowrap"'
    heads = "".join(f"<th {cell}>{name}</th>" for name in columns)
    rows = "".join(
        f"<tr><td>{escape(label)}</td>"
        + "".join(f"<td {cell}>{escape(own[label])}</td>" for own in columns.values())
        + "</tr>"
        for label in labels
    )
    return f'<table style="width: 100%"><tr><td></td>{heads}</tr>{rows}</table>'
