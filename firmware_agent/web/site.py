"""What the unit's page and the station's have in common: headers, refusals and the way to HTTPS."""

from collections.abc import Callable
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, abort, redirect, render_template_string, request
from flask.typing import ResponseReturnValue
from werkzeug import Response
from werkzeug.exceptions import HTTPException

from firmware_agent.config import is_loopback
from firmware_agent.errors import AgentAbsentError, BreathwatchError, ControlError

OWN_HEADER = "X-Breathwatch"  # no other site's form or script can make a browser send it
STATIC = files(__package__) / "static"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def new_app(https_port: int | None, first: Callable[[], Response | None] = lambda: None) -> Flask:
    """`first` runs before every request, and may answer it."""
    app = Flask(__name__, static_folder=str(STATIC), static_url_path="")
    app.before_request(first)
    app.before_request(lambda: _lead_to_https(https_port))
    app.before_request(_refuse_other_sites)
    app.after_request(_with_headers)
    app.register_error_handler(HTTPException, _refusal)
    app.register_error_handler(BreathwatchError, _fault)
    return app


def given(name: str, kind: Any) -> Any:
    """One value of the request's JSON object."""
    body = request.get_json(silent=True)
    if not isinstance(body, dict) or not isinstance(body.get(name), kind):
        abort(HTTPStatus.BAD_REQUEST, f"The request has no usable {name!r}.")
    return body.get(name)


def host_name() -> str:
    try:
        return urlsplit(f"//{request.host}").hostname or ""
    except ValueError:
        return ""


def is_local() -> bool:
    """The name counts too, since another web site could point one of its own at this address."""
    return is_loopback(request.remote_addr or "") and is_loopback(host_name())


def is_changing() -> bool:
    return request.method not in ("GET", "HEAD")


def static_text(name: str) -> str:
    return (STATIC / name).read_text("utf-8")


def _lead_to_https(port: int | None) -> ResponseReturnValue | None:
    """Plain HTTP from another computer gets nothing else."""
    if not port or request.is_secure or is_loopback(request.remote_addr or ""):
        return None
    if request.path == "/page.css":
        return None
    host = f"[{name}]" if ":" in (name := host_name()) else name
    address = f"https://{host}:{port}/"
    if is_changing() or request.path.endswith(".json"):
        return {"error": f"Use {address.rstrip('/')}{request.path}"}, HTTPStatus.UPGRADE_REQUIRED
    return render_template_string(static_text("secure.html"), address=address)


def _refuse_other_sites() -> None:
    origin = request.headers.get("Origin")
    ours = OWN_HEADER in request.headers and (
        not origin or origin.partition("://")[2] == request.host
    )
    if is_changing() and not ours:
        abort(HTTPStatus.FORBIDDEN, "This request did not come from the page itself.")


def _with_headers(response: Response) -> Response:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Cache-Control"] = "no-store"
    return response


def _refusal(error: HTTPException) -> ResponseReturnValue:
    status = error.code or HTTPStatus.INTERNAL_SERVER_ERROR
    if status == HTTPStatus.UNAUTHORIZED and OWN_HEADER not in request.headers:
        if _is_a_person():
            return redirect("/")  # which asks for the password
        # A program, which can send the password with each request.
        challenge = {"WWW-Authenticate": 'Basic realm="breathwatch", charset="UTF-8"'}
        return {"error": error.description}, status, challenge
    return _told({"error": error.description}, status)


def _fault(error: BreathwatchError) -> ResponseReturnValue:
    absent = isinstance(error, AgentAbsentError)
    fields = error.fields if isinstance(error, ControlError) else {}
    status = HTTPStatus.SERVICE_UNAVAILABLE if absent else HTTPStatus.CONFLICT
    return _told({"error": str(error), "fields": fields}, status)


def _told(body: dict[str, Any], status: int) -> ResponseReturnValue:
    """A person who has followed a link gets words, and a program JSON."""
    if _is_a_person():
        return render_template_string(static_text("trouble.html"), text=body["error"]), status
    return body, status


def _is_a_person() -> bool:
    return OWN_HEADER not in request.headers and "text/html" in request.headers.get("Accept", "")
