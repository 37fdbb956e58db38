"""Draw a diagram with Bokeh, and redraw it by changing only its data."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, HoverTool, LinearAxis, Range1d
from bokeh.plotting import figure

from mol_hotpress.arrays import Array

from ..plots.diagrams import Diagram, Trace
from ..plots.style import evenly
from .widgets import area

_DASHES = {"-": "solid", "--": "dashed", ":": "dotted"}
_MOST_POINTS = 1000
_READINGS = 240


class LiveChart:
    """One diagram, over that of a pinned run and any measurements."""

    def __init__(self, title: str, height: int, width: int) -> None:
        self._right = Range1d(0, 1)
        plot: Any = figure(
            height=height,
            sizing_mode="stretch_width",
            tools="",
            toolbar_location=None,
            x_range=(0, 1),
            y_range=(0, 1),
            extra_y_ranges={"right": self._right},
        )
        plot.add_layout(LinearAxis(y_range_name="right", visible=False), "right")
        plot.axis.axis_label_text_font_style = "normal"
        self._plot = plot
        self._sources = dict[tuple[str, str], ColumnDataSource]()
        self._marks = ColumnDataSource({"start": [], "end": [], "colour": []})
        plot.vstrip(
            "start",
            "end",
            source=self._marks,
            fill_color="colour",
            fill_alpha=0.2,
            line_color="colour",
            line_dash="dotted",
            line_width=1.5,
        )
        self._readings = ColumnDataSource({"x": [], "middle": []})
        unseen = plot.line("x", "middle", source=self._readings, line_alpha=0)
        self._hover = HoverTool(renderers=[unseen], mode="vline", line_policy="nearest")
        plot.add_tools(self._hover)
        self._legend = area("legend", margin=(0, 10, 10, 45))
        self.view = pn.Column(
            area("heading", f"<b>{title}</b>", margin=(5, 10, 0, 45)),
            plot,
            self._legend,
            styles={"flex": f"1 1 {width}px", "min-width": "0"},
            sizing_mode="stretch_width",
        )

    def draw(self, now: Diagram, pinned: Diagram | None, measured: Sequence[Trace]) -> None:
        """Show these in place of whatever was there."""
        own = {curve.name: curve for curve in now.curves}
        dots = {each.name: [m for m in measured if m.name == each.name] for each in now.curves}
        layers = {
            "pinned": pinned.curves if pinned else [],
            "measured": [_joined(own[name], found) for name, found in dots.items() if found],
            "now": now.curves,
        }
        drawn = {(layer, each.name): each for layer, curves in layers.items() for each in curves}
        for key in drawn.keys() - self._sources.keys():
            self._sources[key] = self._add(key[0], drawn[key])
        for key, source in self._sources.items():
            _fill(source, drawn.get(key))
        self._marks.data = {
            name: [getattr(mark, name) for mark in now.marks] for name in ("start", "end", "colour")
        }
        self._frame(now, list(drawn.values()), [*layers["pinned"], *now.curves])
        self._tell(now, layers["pinned"])
        self._legend.text = _legend(now, bool(pinned), bool(layers["measured"]))

    def _add(self, layer: str, curve: Trace) -> ColumnDataSource:
        source = ColumnDataSource({"x": [], "y": []})
        style = {"source": source, "color": curve.colour, "name": f"{layer}: {curve.name}"}
        style["y_range_name"] = "right" if curve.is_right else "default"
        if layer == "measured":
            self._plot.scatter("x", "y", size=3, alpha=0.5, **style)
        else:
            width, alpha = (5, 0.25) if layer == "pinned" else (2, 1)
            dash = _DASHES[curve.line]
            self._plot.line("x", "y", line_width=width, alpha=alpha, line_dash=dash, **style)
        return source

    def _frame(self, now: Diagram, everything: list[Trace], simulated: list[Trace]) -> None:
        plot = self._plot
        plot.x_range.update(**_span([curve.x for curve in simulated], 0.01))
        for is_right, span in ((False, plot.y_range), (True, self._right)):
            if heights := [curve.y for curve in everything if curve.is_right == is_right]:
                span.update(**_span(heights, 0.05))
        plot.xaxis.axis_label = now.along
        plot.left[0].axis_label = now.left
        plot.right[0].update(axis_label=now.right, visible=bool(now.right))

    def _tell(self, now: Diagram, pinned: list[Trace]) -> None:
        """Give the pointer each curve's values on one grid."""
        x = np.linspace(self._plot.x_range.start, self._plot.x_range.end, _READINGS)
        span = self._plot.y_range
        data = {"x": x, "middle": np.full_like(x, (span.start + span.end) / 2)}
        rows = []
        named = [(c.name, c) for c in now.curves] + [(f"{c.name}, pinned", c) for c in pinned]
        for number, (name, curve) in enumerate(named):
            data[f"c{number}"] = np.interp(x, curve.x, curve.y, np.nan, np.nan).astype(np.float32)
            rows.append((name, f"@c{number}{{0.[00]}} {curve.unit}"))
        self._readings.data = data
        self._hover.tooltips = [(now.along, "@x{0.[00]}"), *rows]


def _joined(curve: Trace, measured: list[Trace]) -> Trace:
    x, y = (np.concatenate([getattr(each, axis) for each in measured]) for axis in "xy")
    return curve._replace(x=x, y=y)


def _fill(source: ColumnDataSource, curve: Trace | None) -> None:
    kept = evenly(len(curve.x) if curve else 0, _MOST_POINTS)
    data = {axis: getattr(curve, axis)[kept] if curve else np.empty(0) for axis in "xy"}
    if not all(np.array_equal(source.data[axis], data[axis]) for axis in "xy"):
        source.data = data


def _span(values: list[Array], margin: float) -> dict[str, float]:
    joined = np.concatenate(values)
    low, high = (float(joined.min()), float(joined.max())) if len(joined) else (0.0, 1.0)
    room = margin * max(high - low, 0.01 * abs(high), 1e-6)
    return {"start": low - room, "end": high + room}


def _legend(now: Diagram, has_pin: bool, has_log: bool) -> str:
    """Return the legend as text, which wraps in a narrow window as Bokeh's own does not."""
    keys = {c.name: f"border-top: 3px {_DASHES[c.line]} {c.colour}" for c in now.curves}
    for mark in now.marks:
        band = f"border-top: 10px solid {mark.colour}55"
        moment = f"border-top: 2px dotted {mark.colour}"
        keys[mark.name] = band if mark.end > mark.start else moment
    keys |= {"Pinned run": "border-top: 6px solid #0004"} if has_pin else {}
    keys |= {"Measured": "border-top: 4px dotted #0008"} if has_log else {}
    return " ".join(
        '<span style="display: inline-block; margin-right: 1em"><span style="display: inline-block;'
        f' width: 1.6em; vertical-align: middle; {style}"></span> {html.escape(name)}</span>'
        for name, style in keys.items()
    )
