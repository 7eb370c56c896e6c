"""Serves a Flask app over HTTPS, with plain HTTP beside it."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from flask import Flask
from hypercorn.asyncio import serve
from hypercorn.config import Config

from firmware_agent.errors import OutputError
from firmware_agent.web import certificate
from firmware_agent.web.config import WebConfig

PORTAL_PORT = 80
THREADS = 8
CLIENT_S = 10
MAX_BODY_BYTES = 500_000  # kept in memory; a backup comes in pieces


def listening(web: WebConfig) -> Config:
    """Take the ports, or raise an `OutputError` that says why not."""
    config = Config()
    plain = [_bound(web.host, web.port)]
    if web.portal and web.host == "0.0.0.0":
        with contextlib.suppress(OutputError):
            plain.append(_bound(web.host, PORTAL_PORT))
    config.bind = plain
    if web.https_port:
        if web.cert_file and not certificate.is_usable(web.cert_file, web.key_file):
            raise OutputError("cert_file and key_file are no readable, matching PEM pair")
        config.certfile = web.cert_file or certificate.own_certificate(web.own_certificates)
        config.keyfile = web.key_file or config.certfile
        config.bind = [_bound(web.host, web.https_port)]
        config.insecure_bind = plain
    config.alpn_protocols = ["http/1.1"]
    config.wsgi_max_body_size = MAX_BODY_BYTES
    config.ssl_handshake_timeout = CLIENT_S
    config.graceful_timeout = 0
    config.include_server_header = False
    config.errorlog = logging.getLogger("hypercorn")
    config.errorlog.setLevel(logging.ERROR)
    return config


def run(app: Flask, config: Config, until: Callable[[], object]) -> None:
    """Serve until `until` returns."""

    def application(environ: dict[str, Any], start: Callable[..., Any]) -> Iterator[bytes]:
        body: Iterable[bytes] = app(environ, start)
        with contextlib.closing(body):  # type: ignore[type-var]
            yield b""  # Hypercorn sends no answer at all for an empty body
            yield from body

    async def main() -> None:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(ThreadPoolExecutor(THREADS + 1))
        # Each phone that has not yet accepted the certificate breaks off a connection.
        loop.set_exception_handler(lambda *_: None)
        await serve(
            application, config, shutdown_trigger=lambda: asyncio.to_thread(until), mode="wsgi"
        )

    asyncio.run(main())


def _bound(host: str, port: int) -> str:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return f"fd://{socket.create_server((host, port), family=family).detach()}"
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise OutputError(f"cannot serve on {host} port {port} ({reason})") from None
