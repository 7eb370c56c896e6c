"""The routes for stored nights and trips: their list, reports and exports."""

import gzip
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import Any

from flask import Blueprint, jsonify, send_file
from werkzeug import Response

from firmware_agent.errors import StoreError
from firmware_agent.outputs.store.clips import raw_id
from firmware_agent.outputs.store.database import Database
from firmware_agent.outputs.store.periods import Period, end_t, file_stem, joined
from firmware_agent.outputs.words import period_line
from firmware_agent.readers.recordings.writer import HEADER

GONE = "That night or trip is no longer stored."
MEDIA_TYPES = {"html": "text/html", "csv": "text/csv", "edf": "application/octet-stream"}


def routes(store: Path | None, renamed: Callable[[], Mapping[str, str]]) -> Blueprint:
    blueprint = Blueprint("nights", __name__)
    one_at_a_time = Lock()

    @blueprint.get("/history.json")
    def history() -> Response:
        periods = stored(store, renamed())
        if not (store and periods):
            return jsonify([])
        with opened(store) as database:
            return jsonify(
                [listed(p) | {"has_reads": any(_raw_reads(database, p))} for p in periods[::-1]]
            )

    @blueprint.get("/nights/<period_id>/reads")
    def reads(period_id: str) -> Response:
        period = next((p for p in stored(store, renamed()) if p.is_named(period_id)), None)
        if not (store and period):
            raise StoreError(GONE)
        with one_at_a_time, opened(store) as database:
            data = b"".join([gzip.compress(HEADER.encode()), *_raw_reads(database, period)])
        name = f"{file_stem(period.subject, period.started)}.csv.gz"
        return send_file(BytesIO(data), "application/gzip", as_attachment=True, download_name=name)

    @blueprint.get("/nights/<period_id>.<any(html, csv, edf):form>")
    def night(period_id: str, form: str) -> Response:
        from firmware_agent.reports import edf, page, sources, table

        if store is None:
            raise StoreError("This unit stores nothing.")
        with one_at_a_time:
            with opened(store) as database:
                try:
                    (timeline,) = sources.from_store(database, period_id, renamed())
                except StoreError:
                    raise StoreError(GONE) from None
            if form == "html":
                response = Response(page.render([timeline], "the unit's store", back="/#/nights"))
                response.mimetype = MEDIA_TYPES[form]
                # It carries a policy of its own, for its inline chart.
                response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
                return response
            body = (edf if form == "edf" else table).render([timeline])
        name = f"{file_stem(timeline.subject, timeline.started)}.{form}"
        return send_file(BytesIO(body), MEDIA_TYPES[form], as_attachment=True, download_name=name)

    return blueprint


@contextmanager
def opened(store: Path) -> Iterator[Database]:
    try:
        with closing(Database(store, read_only=True)) as database:
            yield database
    except sqlite3.Error as error:
        raise StoreError(f"The store cannot be read ({error}).") from None


def _raw_reads(database: Database, period: Period) -> Iterator[bytes]:
    for body, _ in period.pieces:
        # From the warm-up, to the end of the minute in which it ended.
        first, last = (raw_id(body["boot"], t) for t in (body["start_t"] - 60, end_t(body) + 60))
        yield from database.clips_between(first, last)


def stored(store: Path | None, renamed: Mapping[str, str]) -> list[Period]:
    if store is None:
        return []
    try:
        with opened(store) as database:
            return joined(database.periods(), renamed)
    except (StoreError, ValueError):  # the store reports its own troubles
        return []


def listed(period: Period) -> dict[str, Any]:
    totals = period.totals
    started = period.started
    return {
        "id": period.id,
        "who": period.subject,
        "type": totals["type"],
        "started": started and started.astimezone().strftime("%Y-%m-%d %H:%M"),
        "text": period_line(totals),
    }
