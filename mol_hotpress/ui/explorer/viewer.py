"""What `explore` returns: it shows a page in a notebook, or serves one to a browser."""

import asyncio
from typing import Any
from weakref import WeakSet

import panel as pn

from .page import Page, at_once
from .server import Schedule, serve
from .subject import Subject


class Explorer(pn.viewable.Viewer):
    """Sliders for a case, and what they give. Each view of it has sliders of its own."""

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self._subject = subject

    def __panel__(self) -> Any:
        try:
            page = Page(self._subject, asyncio.get_running_loop().call_soon_threadsafe)
        except RuntimeError:  # A notebook has an event loop, but a script has none.
            page = Page(self._subject, at_once)
        page.start_at_once()
        return page.view

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        pn.extension(inline=True)  # The notebook gets the scripts themselves, to work offline.
        return super()._repr_mimebundle_(include, exclude)

    def show(self, port: int = 0, open: bool = True) -> None:
        """Serve the page to this machine alone, until Ctrl-C. Port 0 takes a free one."""
        pages = WeakSet[Page]()

        def fill(document: Any, schedule: Schedule) -> None:
            pages.add(page := Page(self._subject, schedule))
            document.on_session_destroyed(lambda _: page.close())
            page.view.server_doc(document, self._subject.case.title or "mol-hotpress", False)
            # The browser cannot change what it has not drawn yet. Panel's `onload` would not wait,
            # where Bokeh builds the document in a thread.
            document.on_event("document_ready", lambda _: page.run())

        try:
            serve(fill, port, open)
        finally:
            for page in pages:
                page.close()
