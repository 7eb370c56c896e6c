"""The routes for set-up, settings, people, tests and backups."""

import base64
import logging
import shutil
import tempfile
from http import HTTPStatus
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import Any

from flask import Blueprint, jsonify, request, send_file
from werkzeug import Response

from firmware_agent.errors import StoreError
from firmware_agent.outputs.store import backup
from firmware_agent.web import nights
from firmware_agent.web.link import Link
from firmware_agent.web.login import Login
from firmware_agent.web.site import given

log = logging.getLogger(__name__)

# Beside the store, as the service can write nowhere else.
UPLOAD_FOLDER = "transfer"
BACKUP_PREFIX = "backup-"
PRIVATE = ("password", "renamed")


def routes(link: Link, login: Login, store: Path | None) -> Blueprint:
    blueprint = Blueprint("changes", __name__)
    one_at_a_time = Lock()

    def note(what: str) -> None:
        log.info("page: %s %s", request.remote_addr, what)

    def disk() -> Path:
        if store is None:
            raise StoreError("This unit keeps nothing on disk. Add [storage] to its settings file.")
        store.mkdir(0o700, parents=True, exist_ok=True)
        return store

    @blueprint.errorhandler(OSError)
    def disk_fault(error: OSError) -> tuple[dict[str, str], int]:
        return {"error": f"The unit's disk failed ({error.strerror})."}, HTTPStatus.CONFLICT

    @blueprint.get("/<any(access, settings, countries):what>.json")
    def look_up(what: str) -> Response:
        return jsonify({key: x for key, x in link.ask(what).items() if key not in PRIVATE})

    @blueprint.get("/<any(people, readers):what>.json")
    def list_of(what: str) -> Response:
        return jsonify(link.ask(what))

    @blueprint.get("/tags.json")
    def tags() -> Response:
        sensing = request.args.get("sensing", "worn")
        name = request.args.get("name")
        return jsonify(link.ask("tags", sensing=sensing, name=name))

    @blueprint.post("/settings")
    def change() -> Response:
        changes = given("changes", dict)
        response = jsonify(link.ask("change", changes=changes))
        note(f"changed {', '.join(changes)}")
        password = link.access()["password"]
        return login.admit(password, response) if changes.get("page.password") else response

    @blueprint.post("/people")
    def put_person() -> Response:
        name = given("name", str | None)
        person = given("person", dict)
        changes = given("changes", dict | None) or {}
        note("added a person" if name is None else "changed a person")
        return jsonify(link.ask("put_person", name=name, person=person, changes=changes))

    @blueprint.post("/people/check")
    def check_person() -> Response:
        name = given("name", str | None)
        person = given("person", dict)
        return jsonify(link.ask("check_person", name=name, person=person))

    @blueprint.post("/people/remove")
    def remove_person() -> Response:
        note("removed a person")
        return jsonify(link.ask("remove_person", name=given("name", str)))

    @blueprint.post("/reader")
    def try_reader() -> Response:
        note("tried a reader")
        answer = given("answer", str)
        region = given("region", str)
        return jsonify(link.ask("try_reader", answer=answer, region=region))

    @blueprint.post("/test/<any(buzzer, contacts):what>")
    def test(what: str) -> Response:
        note(f"tested the {what}")
        return jsonify(link.ask(f"test_{what}"))

    @blueprint.get("/backup.zip")
    def back_up() -> Response:
        note("took a backup")
        with one_at_a_time:
            for left_over in disk().glob(f"{BACKUP_PREFIX}*"):  # by a power cut
                shutil.rmtree(left_over, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix=BACKUP_PREFIX, dir=disk()) as folder:
                path = Path(folder, "breathwatch-backup.zip")
                backup.write_backup(link.ask("backup"), store, path)
                file = path.open("rb")
        return send_file(file, as_attachment=True, download_name=path.name)

    @blueprint.get("/bundle.zip")
    def bundle() -> Response:
        note("took a support bundle")
        data = base64.b64decode(link.ask("bundle", with_reads="reads" in request.args))
        return send_file(BytesIO(data), as_attachment=True, download_name="breathwatch-bundle.zip")

    @blueprint.post("/restore/<int:offset>/<int:size>")
    def upload(offset: int, size: int) -> Response:
        """A backup comes in pieces. After the last, this says what restoring it would change."""
        if size > backup.MAX_MB * 10**6 or offset + len(request.data) > size:
            raise StoreError(f"A backup is at most {backup.MAX_MB} MB. Choose another file.")
        with one_at_a_time:
            folder = disk() / UPLOAD_FOLDER
            if offset == 0:
                shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(0o700, exist_ok=True)
            with (folder / "upload.zip").open("ab") as file:
                if file.tell() != offset:
                    raise StoreError("A piece of the backup was lost on its way. Send it again.")
                file.write(request.data)
            return jsonify(preview(folder) if offset + len(request.data) == size else None)

    def preview(folder: Path) -> dict[str, Any]:
        texts, theirs = backup.unpack_backup(folder / "upload.zip", folder)
        known = {period.id for period in nights.stored(store, {})}
        new = [period for period in nights.stored(theirs, {}) if period.id not in known]
        return {**link.ask("preview_restore", texts=texts), "nights": len(new)}

    @blueprint.post("/restore")
    def restore() -> Response:
        with one_at_a_time:
            folder = disk() / UPLOAD_FOLDER
            if not (folder / "upload.zip").exists():
                raise StoreError("Choose the backup again.")
            texts, theirs = backup.unpack_backup(folder / "upload.zip", folder)
            number = link.ask("restore", texts=texts)
            if theirs:
                backup.add_nights(theirs, disk())
            shutil.rmtree(folder, ignore_errors=True)
        note("restored a backup")
        return jsonify(number)

    return blueprint
