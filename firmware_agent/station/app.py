"""The station's page."""

from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from io import BytesIO
from pathlib import Path
from typing import Any

from flask import Flask, abort, jsonify, request, send_file
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from werkzeug import Response

from firmware_agent.config import Page
from firmware_agent.config.outputs import is_device_name
from firmware_agent.errors import ControlError
from firmware_agent.reports import table
from firmware_agent.station.handover import Episode, episodes
from firmware_agent.station.metrics import BoardCollector
from firmware_agent.station.roster import Entry
from firmware_agent.station.station import Station
from firmware_agent.text import printable
from firmware_agent.web import nights, site
from firmware_agent.web.login import Login
from firmware_agent.web.site import given

PUBLIC = ("static", "home", "log_in")
LONGEST_H = 24 * 366
ALARM_COLUMNS = ("began", "device", "who", "what", "lasted_s", "answer", "answered_after_s")
PERIOD_COLUMNS = (
    *("started", "subject", "type", "seconds", "rate_bpm", "pauses", "longest_pause_s", "alarms"),
    *("moving_s", "judged_s", "warnings"),
)


def make_app(station: Station, page: Page, store: Path) -> Flask:
    app = site.new_app(page.secure_port)
    login = Login(page.port)
    password = page.password.get_secret_value() if page.password else None
    registry = CollectorRegistry()
    registry.register(BoardCollector(station))
    app.register_blueprint(nights.routes(store, dict))

    @app.before_request
    def check() -> None:
        if request.endpoint not in PUBLIC and not (
            login.is_in(password) if password else site.is_local()
        ):
            abort(HTTPStatus.UNAUTHORIZED, "Log in first.")

    @app.get("/")
    def home() -> str:
        return site.static_text("station.html")

    @app.post("/login")
    def log_in() -> Response:
        return login.log_in(password, given("password", str), jsonify())

    @app.get("/state.json")
    def state() -> Response:
        return jsonify(station.state())

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    @app.post("/answer")
    def answer() -> Response:
        if not (who := printable(given("who", str)).strip()):
            raise ControlError("Write your name at the top first.")
        station.answer(given("device", str | None), who)
        return jsonify()

    @app.post("/expect")
    def expect() -> Response:
        device = given("device", str).strip()
        name = printable(given("name", str)).strip()
        if not is_device_name(device):
            mistake = "Use the name that it has in topics: letters, digits, - _ or a point."
            raise ControlError("Mend what is marked.", {"device": mistake})
        station.expect(device, Entry((name,) if name else (), given("in_car", bool)))
        return jsonify()

    @app.post("/retire")
    def retire() -> Response:
        station.retire(given("device", str))
        return jsonify()

    @app.get("/alarms.json")
    def alarms() -> Response:
        return jsonify([_shown(episode) for episode in _lately(store)])

    @app.get("/alarms.csv")
    def alarms_csv() -> Response:
        return _csv("alarms.csv", ALARM_COLUMNS, [_shown(episode) for episode in _lately(store)])

    @app.get("/periods.csv")
    def periods_csv() -> Response:
        rows = [each.totals | nights.listed(each) for each in nights.stored(store, {})]
        return _csv("nights-and-trips.csv", PERIOD_COLUMNS, rows)

    return app


def _lately(store: Path) -> list[Episode]:
    hours = min(max(request.args.get("hours", LONGEST_H, int), 1), LONGEST_H)
    with nights.opened(store) as database:
        # A day more, for the beginning of an alarm that has gone on since.
        records = database.records(
            "alarm", "answer", since_s=database.service_s() - 3600 * (hours + 24)
        )
    since = datetime.now(UTC) - timedelta(hours=hours)
    return [each for each in episodes(records) if each.began >= since or each.lasted_s is None]


def _shown(episode: Episode) -> dict[str, Any]:
    return asdict(episode) | {"began": episode.began.astimezone().strftime("%Y-%m-%d %H:%M:%S")}


def _csv(name: str, columns: tuple[str, ...], rows: list[dict[str, Any]]) -> Response:
    body = table.spreadsheet(columns, ([row.get(key) for key in columns] for row in rows))
    return send_file(BytesIO(body), "text/csv", as_attachment=True, download_name=name)
