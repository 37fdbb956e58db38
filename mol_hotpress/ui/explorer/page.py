"""Lay out the page, and keep it up to date with its sliders."""

import asyncio
import io
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import panel as pn

from mol_hotpress import write_report
from mol_hotpress.errors import HotpressError, HotpressWarning

from . import widgets
from .charts import LiveChart
from .controls import with_sliders
from .runs import Findings, Runner
from .subject import Subject, uploaded
from .widgets import Chooser, Slider, Upload

_WIDE = {"sizing_mode": "stretch_width"}
_WAITING = "The first run is on its way. Just after installing, it takes half a minute to compile."
_CAUTION = (
    "The model is verified against independent solutions of its equations. It is not validated "
    "against experiment, and its default constants of compression are illustrative."
)


def at_once(call: Callable[[], None]) -> None:
    """Make a call without waiting for any turn."""
    call()


class Page:
    """One user's page. `schedule` makes a call once the page may be changed, from any thread."""

    def __init__(self, subject: Subject, schedule: Callable[..., Any]) -> None:
        self._subject = subject
        self._measured = subject.measured
        self._schedule = schedule
        self._runner = Runner(self._receive, subject.physics)
        self._shown: Findings | None = None
        self._pinned: Findings | None = None
        self._upload: Upload | None = None
        #: Whether what is shown is the accurate run of the sliders' present values.
        self._is_settled = False
        self._sliders = [Slider(control, self.run) for control in subject.controls]
        self._charts = [
            LiveChart("Press diagram", 330, 2000),
            LiveChart("Final density profile", 240, 320),
            LiveChart("Gas pressure and cure", 240, 320),
        ]
        self._verdict = widgets.area("verdict", widgets.box(_WAITING, "unsure"))
        self._status = widgets.area("status", margin=(5, 10, 5, 45))
        self._values = widgets.area("values")
        self._log_note = widgets.area("log")
        self.view = self._laid_out()

    def run(self) -> Future[None]:
        """Run the case with the sliders' values."""
        subject = self._subject
        values = [slider.value for slider in self._sliders]
        self._is_settled = False
        self._change(self._status.update, text=widgets.note("The case is running."))
        return self._runner.request(partial(with_sliders, subject.case, subject.controls, values))

    def start_at_once(self) -> None:
        """Show the first answer before returning, so that a saved notebook has it too."""
        later = self._schedule
        self._schedule = at_once
        try:
            self.run().result()
        finally:
            self._schedule = later

    def close(self) -> None:
        """Give up any run in hand."""
        self._runner.cancel()

    def _laid_out(self) -> Any:
        side = pn.Column(
            *(slider.view for slider in self._sliders),
            self._buttons(),
            self._values,
            *self._log_inputs(),
            styles={"flex": "1 1 300px", "min-width": "0"},
            **_WIDE,
        )
        charts = pn.FlexBox(
            self._status,
            *(chart.view for chart in self._charts),
            styles={"flex": "6 1 480px", "min-width": "0"},
            **_WIDE,
        )
        title = f"<h2>{escape(self._subject.case.title or 'A press cycle')}</h2>"
        return pn.Column(
            widgets.area("title", title),
            self._verdict,
            pn.FlexBox(side, charts, **_WIDE),
            widgets.area("caution", _CAUTION),
            max_width=1400,
            **_WIDE,
        )

    def _buttons(self) -> Any:
        button = partial(pn.widgets.Button, width=138, margin=4)
        download = partial(pn.widgets.FileDownload, width=138, margin=4, disabled=True)
        self._pin = button(name="Pin this run", on_click=self._toggle_pin, disabled=True)
        self._saves = [
            download(label="Save the case", filename="case.toml", callback=self._case_file),
            download(label="Save the report", filename="report.html", callback=self._report),
        ]
        reset = button(name="Reset the sliders", on_click=self._reset)
        return pn.FlexBox(self._pin, reset, *self._saves, margin=6, **_WIDE)

    def _log_inputs(self) -> list[Any]:
        self._keys = pn.widgets.TextInput(
            name="Its columns and options, if needed",
            placeholder='core_temperature = "TC1"',
            **_WIDE,
        )
        self._keys.param.watch(lambda _: self._read_log(self._upload), "value")
        heading = widgets.area("heading", "<b>Lay a measured log over the curves</b>")
        return [
            heading,
            Chooser(self._read_log, margin=(5, 10), **_WIDE),
            self._keys,
            self._log_note,
        ]

    def _change(self, change: Callable[..., None], *arguments: Any, **options: Any) -> None:
        """Make a change when its turn comes, and let the buttons follow it."""

        def make() -> None:
            change(*arguments, **options)
            for button in self._saves:
                button.disabled = not self._is_settled
            self._pin.disabled = not (self._is_settled or self._pinned)
            pn.io.push_notebook(self.view)

        self._schedule(make)

    def _receive(self, number: int, outcome: Findings | str) -> None:
        self._change(self._show, number, outcome)

    def _show(self, number: int, outcome: Findings | str) -> None:
        if number != self._runner.latest:
            return
        if isinstance(outcome, str):
            stale = "The charts and the table still show the last run that worked."
            self._verdict.text = widgets.box(outcome, "bad")
            self._status.text = widgets.note(stale if self._shown else "No run has worked yet.")
            return
        settings = {slider.label: slider.in_words for slider in self._sliders}
        self._shown = outcome._replace(values=outcome.values | settings)
        self._is_settled = not outcome.is_rough
        self._verdict.text = widgets.box(
            ("Roughly: " if outcome.is_rough else "") + outcome.answer.text, outcome.answer.tone
        )
        self._status.text = widgets.note(*outcome.remarks)
        self._draw()

    def _draw(self) -> None:
        now = self._shown
        pinned = self._pinned
        if now is None:
            return
        for number, chart in enumerate(self._charts):
            chart.draw(now.diagrams[number], pinned and pinned.diagrams[number], self._measured)
        columns = {"Now": now.values} | ({"Pinned": pinned.values} if pinned else {})
        settings = (slider.label for slider in self._sliders)
        alike = [name for name in settings if (pinned or now).values[name] == now.values[name]]
        self._values.text = widgets.table(
            columns, [name for name in now.values if name not in alike]
        )

    def _toggle_pin(self, _: Any) -> None:
        self._pinned = None if self._pinned else self._shown
        self._pin.name = "Remove the pin" if self._pinned else "Pin this run"
        self._change(self._draw)

    def _reset(self, _: Any) -> None:
        for slider in self._sliders:
            slider.reset()
        self.run()

    def _read_log(self, upload: Upload | None) -> None:
        if upload is None:
            return
        self._upload = upload
        name = upload.name
        keys = self._keys.value
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=HotpressWarning
            ) as said:
                self._measured = uploaded(self._subject.case, name, upload.content(), keys)
            found = ", ".join(dict.fromkeys(each.name.lower() for each in self._measured))
            text = widgets.note(f"{name} gives: {found}.", *(f"Warning: {w.message}" for w in said))
        except HotpressError as error:
            self._measured = []
            text = widgets.box(str(error), "bad")
        self._change(self._log_note.update, text=text)
        self._change(self._draw)

    def _case_file(self) -> io.BytesIO:
        assert self._shown is not None
        return io.BytesIO(self._shown.case.to_toml().encode())

    async def _report(self) -> io.BytesIO:
        """Return the report of the run, beside any pinned one that differs from it."""
        runs = list({each.case: each.run for each in (self._pinned, self._shown) if each}.values())
        with tempfile.TemporaryDirectory() as folder:
            path = await asyncio.to_thread(write_report, runs, Path(folder, "report.html"))
            return io.BytesIO(path.read_bytes())
