"""Serves the site over HTTP, with bounds on what clients can take from the unit."""

import base64
import contextlib
import hmac
import logging
import socket
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from io import BytesIO
from socketserver import ThreadingTCPServer
from threading import BoundedSemaphore, Thread
from typing import Any, Self
from urllib.parse import urlsplit

from firmware_agent.config import Page, is_loopback
from firmware_agent.outputs.page.site import Site

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
CLIENT_S = 3.0  # a client that is silent this long loses its place
# Threads share one interpreter, so a flood is held to 100 requests a second.
ACCEPT_GAP_S = 0.01
MAX_REQUEST_BYTES = 16_384
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class PageServer:
    """A port that cannot be had is a `problem`, and never stops the monitoring."""

    def __init__(self, settings: Page, site: Site) -> None:
        self.site = site
        self.problem: str | None = None
        self._server: _Server | None = None
        try:
            self._server = _Server(settings, site)
        except OSError as error:
            where = f"{settings.host} port {settings.port}"
            self.problem = f"cannot serve on {where} ({error.strerror}); change page.host or port"
            log.error("page: %s. Monitoring goes on.", self.problem)

    def __enter__(self) -> Self:
        if self._server:
            Thread(target=self._server.serve_forever, name="page", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, settings: Page, site: Site) -> None:
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        self.site, self.password = site, settings.password
        self._places = BoundedSemaphore(MAX_CLIENTS)
        super().__init__((settings.host, settings.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        time.sleep(ACCEPT_GAP_S)
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # a client may leave at any moment
                super().finish_request(request, client_address)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_S

    def setup(self) -> None:
        """The request is taken first, within bounds, so that parsing it is short work."""
        super().setup()
        request, due_s = b"", time.monotonic() + CLIENT_S
        while b"\r\n\r\n" not in request and len(request) < MAX_REQUEST_BYTES:
            if time.monotonic() > due_s or not (more := self.connection.recv(4096)):
                request = b""
                break
            request += more
        self.rfile.close()
        self.rfile = BytesIO(request)

    def do_GET(self) -> None:
        if refusal := self._refusal():
            self._answer(refusal, refusal.phrase.encode(), "text/plain")
        elif found := self.server.site.content(self.path.partition("?")[0]):
            self._answer(HTTPStatus.OK, *found)
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"Not found", "text/plain")

    def log_message(self, format: str, *args: Any) -> None:
        """Two requests a second would fill the log."""

    def _refusal(self) -> HTTPStatus | None:
        with contextlib.suppress(ValueError):
            if password := self.server.password:
                pair = base64.b64decode(self.headers.get("Authorization", "").partition(" ")[2])
                if hmac.compare_digest(
                    pair.partition(b":")[2], password.get_secret_value().encode()
                ):
                    return None
            # Another web site could point a name of its own at this address.
            elif is_loopback(urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""):
                return None
        return HTTPStatus.UNAUTHORIZED if self.server.password else HTTPStatus.FORBIDDEN

    def _answer(self, status: HTTPStatus, body: bytes, media_type: str) -> None:
        self.send_response(status)
        headers = {**HEADERS, "Content-Type": media_type, "Content-Length": str(len(body))}
        if status is HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="breathwatch", charset="UTF-8"'
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
