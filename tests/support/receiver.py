"""A web service on loopback."""

import json
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread


@contextmanager
def receiver(port, hangs=False, status=200, text=b""):
    """Yields a list that fills with each request's time and body."""
    heard, over = [], Event()

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            heard.append((time.monotonic(), json.loads(body or "{}") | dict(self.headers)))
            if not (hangs and over.wait()):
                self.send_response_only(status)
                self.end_headers()
                self.wfile.write(text)

        do_GET = do_POST = answer  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield heard
        finally:
            over.set()
            server.shutdown()
