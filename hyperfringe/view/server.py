"""Serve the viewer to this computer alone, and only to whoever has its link."""

import asyncio
import logging
import re
import secrets
from collections.abc import Callable
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.util.token import check_token_signature
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import RequestHandler

from hyperfringe.errors import HyperfringeError, one_line, require_number
from hyperfringe.store import files
from hyperfringe.view.kept import Kept
from hyperfringe.view.page import Page
from hyperfringe.view.viewed import Viewed

LOOPBACK = "127.0.0.1"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # any port, since a tunnel may change it


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("Refused. Open the whole link that 'hyperfringe view' printed.\n")


class _Report(RequestHandler):
    """That of the last result. It runs in a sandbox, where it can reach nothing of the viewer's."""

    def initialize(self, kept: Kept) -> None:
        self._kept = kept

    def get(self) -> None:
        text = files.read(self._kept.report) if self._kept.report else None
        self.set_status(200 if text else 404)
        self.set_header("Content-Security-Policy", "sandbox allow-scripts allow-downloads allow-modals")
        self.set_header("Cache-Control", "no-store")
        self.finish(text or "The report is gone. Make it again with 'hyperfringe report'.\n")


class _Guarded(BokehTornado):
    """The page and the report need the link's token, and the page's socket needs its signature. No more gets through.

    The page holds all its scripts, and no cookie is set, which other servers on this computer could read.
    """

    def __init__(self, make_page: Callable[[Any], None], token: str, kept: Kept) -> None:
        signing = {"secret_key": secrets.token_bytes(32), "sign_sessions": True}
        signing |= {"include_cookies": [], "include_headers": []}  # or else the page's token would repeat them
        origins, report = [f"{LOOPBACK}:*", "localhost:*"], ("/report", _Report, {"kept": kept})
        super().__init__({"/": make_page}, extra_websocket_origins=origins, extra_patterns=[report], **signing)
        self._link_token = token

    def find_handler(self, request: Any, **options: Any) -> Any:
        if self._admits(request):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, *_: Any, **__: Any) -> Any:
        return Resources("inline", components=["bokeh", "bokeh-widgets"], log_level="warn")

    def _admits(self, request: Any) -> bool:
        own = f"http://{request.host}"
        if not _OWN_HOST.fullmatch(request.host) or request.headers.get("Origin", own) != own:
            return False
        if request.path == "/ws":
            try:
                signed = request.headers.get("Sec-WebSocket-Protocol", "").split(",")[-1].strip()
                return check_token_signature(signed, self.secret_key, True)
            except (ValueError, KeyError, TypeError, IndexError):
                return False
        given = request.query_arguments.get("token", [b""])[-1]
        return request.path in ("/", "/report") and secrets.compare_digest(given, self._link_token.encode())


async def serve(viewed: Viewed, port: int, on_ready: Callable[[str], None]) -> None:
    """Until it is cancelled. ``on_ready`` gets the link. Port 0 means any that is free."""
    require_number("port", port, 0, 65535, whole=True)
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise HyperfringeError(f"port: {port} cannot be used ({one_line(error)}). Choose another.") from None
    logging.getLogger("tornado.access").disabled = True  # it would repeat the token
    token = secrets.token_urlsafe(24)
    kept = Kept(viewed.result, f"report?token={token}", viewed.picture)

    def make_page(document: Any) -> None:
        Page(viewed, kept, document)

    application = _Guarded(make_page, token, kept)
    listener = HTTPServer(application)
    listener.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, listener)
    server.start()
    on_ready(f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/?token={token}")
    try:
        await asyncio.Event().wait()
    finally:
        for worker in list(kept.workers):
            worker.cancel()
        server.stop()
