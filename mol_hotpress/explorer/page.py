"""Lay out the page, and keep it up to date with its sliders."""

import asyncio
import io
import tempfile
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from html import escape
from pathlib import Path
from typing import Any
from weakref import WeakSet

import panel as pn

from .. import write_report
from ..errors import HotpressError, already_warned
from . import wording
from .charts import Chart
from .controls import changed
from .runs import Outcome, Runner
from .server import serve
from .sliders import Slider
from .subject import Subject, uploaded
from .wording import Findings

_WIDE = {"sizing_mode": "stretch_width"}


class Explorer(pn.viewable.Viewer):
    """Sliders for a case, and what they give. Each view of it has sliders of its own."""

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self._subject = subject

    def __panel__(self) -> Any:
        page = Page(self._subject, _to_this_thread())
        page.start_at_once()
        return page.view

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        pn.extension(inline=True)  # The notebook gets the scripts themselves, to work offline.
        return super()._repr_mimebundle_(include, exclude)

    def show(self, port: int = 0, open: bool = True) -> None:  # type: ignore[override]
        """Serve the page to this machine alone, until Ctrl-C. Port 0 takes a free one."""
        pages = WeakSet[Page]()

        def fill(document: Any) -> None:
            pages.add(page := Page(self._subject, document.add_next_tick_callback))
            document.on_session_destroyed(lambda _: page.close())
            page.view.server_doc(document, self._subject.case.title or "mol-hotpress", False)
            pn.state.onload(page.run)  # What changes before the browser listens would be lost.

        try:
            serve(fill, port, open)
        finally:
            for page in pages:
                page.close()


def _text(name: str, **options: Any) -> Any:
    return pn.pane.HTML(css_classes=[name], disable_math=True, **_WIDE, **options)


class Page:
    """One user's page. `schedule` makes a call once the page may be changed, from any thread."""

    def __init__(self, subject: Subject, schedule: Callable[..., Any]) -> None:
        self._subject, self._measured = subject, subject.measured
        self._schedule = schedule
        self._runner = Runner(self._receive, subject.physics)
        self._shown: Findings | None = None
        self._pinned: Findings | None = None
        self._sliders = [Slider(control, self.run) for control in subject.controls]
        self._charts = [
            Chart("Press diagram", 330, 2000),
            Chart("Final density profile", 240, 320),
            Chart("Gas pressure and cure", 240, 320),
        ]
        self._verdict, self._status, self._values = map(_text, ("verdict", "status", "values"))
        self._log_note = _text("log-note")
        self._make_buttons()
        self.view = self._laid_out()
        self._await_a_run()

    def run(self) -> "Future[None]":
        """Run the case with the sliders' values."""
        subject, values = self._subject, [slider.value for slider in self._sliders]
        self._await_a_run()
        return self._runner.request(partial(changed, subject.case, subject.controls, values))

    def start_at_once(self) -> None:
        """Show the first answer before returning, so that a saved notebook has it too."""
        later, self._schedule = self._schedule, _at_once
        try:
            self.run().result()
        finally:
            self._schedule = later

    def close(self) -> None:
        """Give up any run in hand."""
        self._runner.cancel()

    def _make_buttons(self) -> None:
        size = {"width": 138, "margin": 4}
        self._pin = pn.widgets.Button(name="Pin this run", on_click=self._toggle_pin, **size)
        self._reset = pn.widgets.Button(name="Reset the sliders", on_click=self._rest, **size)
        download = partial(pn.widgets.FileDownload, **size)
        self._saves = [
            download(label="Save the case", filename="case.toml", callback=self._case_file),
            download(label="Save the report", filename="report.html", callback=self._report),
        ]
        self._file = pn.widgets.FileInput(accept=".csv,.tsv,.txt,.lvm,.dat,.xlsx", **_WIDE)
        self._keys = pn.widgets.TextInput(
            name="Its columns and options, if needed",
            placeholder='core_temperature = "TC1"',
            **_WIDE,
        )
        for widget in (self._file, self._keys):
            widget.param.watch(self._read_log, "value")

    def _laid_out(self) -> Any:
        side = pn.Column(
            *(slider.view for slider in self._sliders),
            pn.FlexBox(self._pin, self._reset, *self._saves, **_WIDE),
            self._values,
            pn.pane.HTML("<b>Lay a measured log over the curves</b>", margin=(10, 10, 0, 10)),
            self._file, self._keys, self._log_note,
            styles={"flex": "1 1 300px", "min-width": "0"}, **_WIDE,
        )  # fmt: skip
        charts = pn.FlexBox(
            *(chart.view for chart in self._charts),
            styles={"flex": "6 1 480px", "min-width": "0"}, **_WIDE,
        )  # fmt: skip
        title = _text(
            "title", object=f"<h2>{escape(self._subject.case.title or 'A press cycle')}</h2>"
        )
        return pn.Column(
            title, self._verdict, self._status, pn.FlexBox(side, charts, **_WIDE),
            _text("caution", object=wording.CAUTION), max_width=1400, **_WIDE,
        )  # fmt: skip

    def _await_a_run(self) -> None:
        self._is_settled = False
        self._status.object = wording.note("Running.")
        self._enable()

    def _receive(self, number: int, outcome: Outcome) -> None:
        """Prepare an outcome in the runner's thread, and have the page's own thread show it."""
        findings = None if outcome.run is None else wording.findings_of(outcome)
        self._schedule(partial(self._show, number, outcome, findings))

    def _show(self, number: int, outcome: Outcome, findings: Findings | None) -> None:
        if number != self._runner.latest:
            return
        with pn.io.hold():
            if findings is None or outcome.run is None:
                self._verdict.object = wording.box(outcome.error, "bad")
                stale = "The charts and the table still show the last run that worked."
                self._status.object = wording.note(stale if self._shown else "There is no run yet.")
                return
            settings = {
                s.label: slider.in_words
                for s, slider in zip(self._subject.controls, self._sliders, strict=True)
            }
            self._shown = findings._replace(values=findings.values | settings)
            self._is_settled = not outcome.is_rough
            self._verdict.object = wording.box(*findings.answer)
            warnings = [f"Warning: {line}" for line in outcome.run.attrs["warnings"].splitlines()]
            self._status.object = wording.note(wording.accuracy(outcome), *warnings)
            self._draw()

    def _draw(self) -> None:
        self._enable()
        if (now := self._shown) is None:
            return
        pinned = self._pinned
        for number, chart in enumerate(self._charts):
            chart.draw(now.diagrams[number], pinned and pinned.diagrams[number], self._measured)
        columns = {"Now": now.values} | ({"Pinned": pinned.values} if pinned else {})
        settings = [control.label for control in self._subject.controls]
        unchanged = [s for s in settings if not pinned or pinned.values[s] == now.values[s]]
        self._values.object = wording.table(columns, [v for v in now.values if v not in unchanged])
        pn.io.push_notebook(*(chart.pane for chart in self._charts))

    def _enable(self) -> None:
        """Let only an accurate run of the sliders' present values be pinned or saved."""
        for button in self._saves:
            button.disabled = not self._is_settled
        self._pin.disabled = not (self._is_settled or self._pinned)

    def _toggle_pin(self, _: Any) -> None:
        self._pinned = None if self._pinned else self._shown
        self._pin.name = "Remove the pin" if self._pinned else "Pin this run"
        self._schedule(self._draw)

    def _rest(self, _: Any) -> None:
        for slider in self._sliders:
            slider.reset()
        self.run()

    def _read_log(self, _: Any) -> None:
        if self._file.value is None:
            return
        name = str(self._file.filename)
        try:
            with already_warned():
                self._measured = uploaded(
                    self._subject.case, name, self._file.value, self._keys.value
                )
            found = ", ".join(dict.fromkeys(each.name.lower() for each in self._measured))
            self._log_note.object = wording.note(f"{name} gives: {found}.")
        except HotpressError as error:
            self._measured, self._log_note.object = [], wording.box(str(error), "bad")
        self._schedule(self._draw)

    def _case_file(self) -> io.BytesIO:
        assert self._shown and self._shown.outcome.case
        return io.BytesIO(self._shown.outcome.case.to_toml().encode())

    async def _report(self) -> io.BytesIO:
        """Return the report of the run, beside any pinned one that differs from it."""
        shown: dict[int, Any] = {
            id(each.outcome): each.outcome.run for each in (self._pinned, self._shown) if each
        }
        with tempfile.TemporaryDirectory() as folder:
            path = await asyncio.to_thread(
                write_report, list(shown.values()), Path(folder, "a.html")
            )
            return io.BytesIO(path.read_bytes())


def _to_this_thread() -> Callable[..., Any]:
    """Return how to hand a call to a notebook's event loop or, without one, make it at once."""
    with suppress(RuntimeError):
        return asyncio.get_running_loop().call_soon_threadsafe
    return _at_once


def _at_once(call: Callable[[], None]) -> None:
    call()
