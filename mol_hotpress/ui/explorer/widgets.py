"""The page's texts, its sliders, and its button that chooses a file."""

import base64
import html
import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import panel as pn
from bokeh.models import Div
from panel.custom import JSComponent

from mol_hotpress.errors import InputError
from mol_hotpress.files.decoding import LARGEST_FILE, check_size
from mol_hotpress.quantities.display import to_digits

from .controls import Control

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


#: A slider has about this many steps, each of a round size.
_STEPS = 100
#: Rounding to so many digits removes only the noise of floating point.
_EXACT = 10


class Slider:
    """Calls `on_change` when a user gives its control a new value.

    Attributes
    ----------
    value : float or None
        In the case's units, or None while it is at rest.
    """

    def __init__(self, control: Control, on_change: Callable[[], object]) -> None:
        self._control = control
        self._on_change = on_change
        self._is_following = False
        self.label = control.label
        self.value: float | None = None
        self._start = (
            None if control.is_unset else to_digits(control.scale.factor * control.start, 6)
        )
        low, high = (self._place(control.scale.factor * end) for end in (control.low, control.high))
        self._step = _round_step((high - low) / _STEPS)
        if not control.is_logarithmic:
            low, high = (
                to_digits(self._step * round(end / self._step), _EXACT) for end in (low, high)
            )
        self._ends = (low, high)
        self._slider = pn.widgets.FloatSlider(
            start=low,
            end=high,
            step=self._step,
            value=self._resting_place(),
            show_value=False,
            tooltips=False,
            sizing_mode="stretch_width",
            margin=(0, 12, 4, 12),
        )
        self._box = pn.widgets.FloatInput(
            value=self._start,
            step=0.1 if control.is_logarithmic else self._step,
            placeholder="not set",
            width=100,
            margin=(2, 6),
        )
        self._slider.param.watch(self._slid, "value")
        self._box.param.watch(self._typed, "value")
        name = html.escape(control.scale.heading(control.label))
        label = pn.pane.HTML(name, sizing_mode="stretch_width", align="center", margin=(0, 10))
        self.view = pn.Column(
            pn.Row(label, self._box, sizing_mode="stretch_width"),
            self._slider,
            sizing_mode="stretch_width",
            css_classes=["control", control.key.replace(".", "-")],
        )

    @property
    def in_words(self) -> str:
        """The value with its unit."""
        control = self._control
        if self.value is None and control.is_unset:
            return "not set"
        return control.scale.text(control.start if self.value is None else self.value, 5)

    def reset(self) -> None:
        """Go back to the case's own value, without calling `on_change`."""
        self.value = None
        self._follow(self._start, self._resting_place())

    def _resting_place(self) -> float:
        return self._inside(self._control.scale.factor * self._control.start)

    def _place(self, shown: float) -> float:
        return math.log10(max(shown, 1e-300)) if self._control.is_logarithmic else shown

    def _inside(self, shown: float) -> float:
        return min(max(self._place(shown), self._ends[0]), self._ends[1])

    def _slid(self, event: Any) -> None:
        is_logarithmic = self._control.is_logarithmic
        self._take(
            to_digits(10**event.new, 3) if is_logarithmic else to_digits(event.new, _EXACT),
            event.new,
        )

    def _typed(self, event: Any) -> None:
        shown = self._start if event.new is None else event.new
        self._take(shown, self._resting_place() if shown is None else self._inside(shown))

    def _take(self, shown: float | None, place: float) -> None:
        if not self._is_following:
            self._follow(shown, place)
            is_at_rest = shown is None or shown == self._start
            self.value = (
                None if is_at_rest else to_digits((shown or 0) / self._control.scale.factor, 14)
            )
            self._on_change()

    def _follow(self, shown: float | None, place: float) -> None:
        self._is_following = True
        try:
            self._box.value = shown
            self._slider.value = place
        finally:
            self._is_following = False


def _round_step(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return to_digits(
        max(each * power for each in (1, 2, 5) if each * power <= rough * (1 + 1e-9)), _EXACT
    )


#: Bytes in a message. Jupyter takes up to 10 MB, and Base64 adds a third.
_PIECE = 3_000_000
_SCRIPT = """
const encoded = (blob) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
  reader.onerror = reject;
  reader.readAsDataURL(blob);
});

export function render({ model }) {
  const input = document.createElement("input");
  input.type = "file";
  input.style.width = "100%";
  // Each piece waits for the last one's receipt, or a notebook would join them into one message.
  let onReceipt;
  model.on("msg:custom", () => onReceipt?.());
  const send = (piece) => new Promise((resolve) => {
    onReceipt = resolve;
    model.send_msg(piece);
  });
  input.onchange = async () => {
    const [file] = input.files;
    if (!file) return;
    const { name, size } = file, end = size > LARGEST ? 0 : size;
    input.disabled = true;
    try {
      for (let start = 0; start == 0 || start < end; start += PIECE) {
        const data = await encoded(file.slice(start, Math.min(start + PIECE, end)));
        await send({ name, size, data, is_first: start == 0, is_last: start + PIECE >= end });
      }
    } catch {
      await send({ name, size, data: "", is_first: true, is_last: true });
    }
    input.disabled = false;
  };
  return input;
}
"""


class Upload(NamedTuple):
    """A chosen file, and as much of it as the browser has sent."""

    name: str
    size: int
    sent: bytes

    def content(self) -> bytes:
        """Return the whole file, or raise with the reason why it was not sent."""
        check_size(self.name, self.size)
        if len(self.sent) != self.size:
            raise InputError(
                f"The browser cannot read {self.name}. Close the program that has it open, or "
                "choose a copy."
            )
        return self.sent


class Chooser(JSComponent):
    """Calls `on_upload` with each file that is chosen.

    It sends the file in pieces. Panel's plain button sends one message, and a server drops the
    connection if that is too long. Its other one fetches scripts from the web.
    """

    _esm = f"const LARGEST = {LARGEST_FILE}, PIECE = {_PIECE};{_SCRIPT}"

    def __init__(self, on_upload: Callable[[Upload], None], **options: Any) -> None:
        super().__init__(**options)
        self._on_upload = on_upload
        self._pieces = list[bytes]()

    def _handle_msg(self, message: dict[str, Any]) -> None:
        self._send_msg("received")
        if message["is_first"]:
            self._pieces.clear()
        self._pieces.append(base64.b64decode(message["data"]))
        if message["is_last"]:
            content = b"".join(self._pieces)
            self._pieces = []
            self._on_upload(Upload(message["name"], message["size"], content))
