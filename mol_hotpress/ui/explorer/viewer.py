"""Show a page in a notebook, or serve it to this machine's own browser and to no other site."""

import asyncio
import re
import webbrowser
from collections.abc import Callable
from typing import Any, TypeAlias
from weakref import WeakSet

import panel as pn
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from panel.io.application import Application
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from mol_hotpress.errors import InputError

from ..terminal import say
from .page import Page, at_once
from .subject import Subject

#: From any thread, has a call made once a document may be changed.
Schedule: TypeAlias = Callable[[Callable[[], None]], None]
Fill: TypeAlias = Callable[[Any, Schedule], None]

_LOOPBACK = "127.0.0.1"
#: The page, its connection, and the libraries' scripts and styles.
_SERVED = re.compile(r"/|/ws|/favicon\.ico|/static/.+")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
}


class _Guarded(BokehTornado):
    """Refuses whatever another site asks for, also under a name that it has pointed here."""

    def find_handler(self, request: Any, **options: Any) -> Any:
        hosts = self.websocket_origins
        headers = request.headers
        is_own = headers.get("Origin", f"http://{request.host}") in [f"http://{h}" for h in hosts]
        # A link on another site may open the page, but nothing there may load a part of it.
        is_embedded = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and (
            headers.get("Sec-Fetch-Dest") != "document"
        )
        if request.host in hosts and is_own and not is_embedded and _SERVED.fullmatch(request.path):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})


class _Confined(OutputTransform):
    """Tells the browser to frame the page nowhere, and to fetch nothing from elsewhere."""

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers.update(_HEADERS)
        return status_code, headers, chunk


def _schedule(document: Any, loop: asyncio.AbstractEventLoop) -> Schedule:
    session = document.session_context

    def schedule(call: Callable[[], None]) -> None:
        async def add(_: Any) -> None:
            document.add_next_tick_callback(call)

        # It takes the lock, as a callback is lost if another thread holds the document's events.
        asyncio.run_coroutine_threadsafe(session.with_locked_document(add), loop)

    return schedule


def serve(fill: Fill, port: int, opens_browser: bool) -> None:
    """Call `fill` with the document of each new visit and its schedule, until Ctrl-C."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another, or give none."
        ) from None
    asyncio.run(_listen(fill, sockets, opens_browser))


async def _listen(fill: Fill, sockets: list[Any], opens_browser: bool) -> None:
    # The loop is taken here, since Bokeh may build a document in a thread that has none.
    port = sockets[0].getsockname()[1]
    loop = asyncio.get_running_loop()

    application = _Guarded(
        {"/": Application(FunctionHandler(lambda doc: fill(doc, _schedule(doc, loop))))},
        extra_websocket_origins=[f"{host}:{port}" for host in (_LOOPBACK, "localhost")],
        transforms=[_Confined],
    )
    http = HTTPServer(application)
    http.add_sockets(sockets)
    BaseServer(IOLoop.current(), application, http).start()
    address = f"http://{_LOOPBACK}:{port}/"
    say(f"The explorer is at {address} until you press Ctrl-C.", flush=True)
    if opens_browser:
        await asyncio.to_thread(webbrowser.open, address)
    await asyncio.Event().wait()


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
