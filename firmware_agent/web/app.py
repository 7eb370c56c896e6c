"""The page's routes for looking, logging in, answering and standby."""

import logging
from pathlib import Path

from flask import Flask, jsonify, request
from werkzeug import Response

from firmware_agent.web import changes, nights, site
from firmware_agent.web.config import WebConfig
from firmware_agent.web.gate import Gate
from firmware_agent.web.link import Link
from firmware_agent.web.site import given

log = logging.getLogger(__name__)


def make_app(web: WebConfig) -> Flask:
    link = Link(web.control)
    store = Path(web.store) if web.store else None
    gate = Gate(web, link, has_nights=lambda: bool(nights.stored(store, {})))
    app = site.new_app(web.https_port, gate.lead_to_portal)
    app.before_request(gate.check)
    app.register_blueprint(nights.routes(store, lambda: link.access()["renamed"]))
    app.register_blueprint(changes.routes(link, gate.login, store))

    @app.get("/")
    def home() -> str:
        """It asks the agent nothing, so that it loads while the agent hangs."""
        return site.static_text("app.html")

    @app.get("/door.json")
    def door() -> Response:
        """What someone who is not logged in is to be offered."""
        return jsonify(open=gate.is_open(), recovering=link.access()["recovering"])

    @app.get("/state.json")
    def state() -> Response:
        return jsonify(link.poll("state"))

    @app.post("/login")
    def log_in() -> Response:
        return gate.login.log_in(link.access()["password"], given("password", str), jsonify())

    @app.post("/recover")
    def recover() -> Response:
        link.ask("recover", password=given("password", str))
        log.warning("page: %s set a new password after the button was held", request.remote_addr)
        return gate.login.admit(link.access()["password"], jsonify())

    @app.post("/standby")
    def standby() -> Response:
        on = given("on", bool)
        subject = given("subject", str | None)
        log.info("page: %s asked for standby %s", request.remote_addr, "on" if on else "off")
        return jsonify(link.ask("standby", on=on, subject=subject, from_page=True))

    @app.post("/answer")
    def answer() -> Response:
        return jsonify(link.ask("answer", who=given("who", str)))

    @app.post("/rested")
    def rested() -> Response:
        return jsonify(link.ask("rested"))

    return app
