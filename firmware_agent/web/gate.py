"""Who may look at a unit, and who may change it."""

from collections.abc import Callable
from http import HTTPStatus
from ipaddress import ip_address

from flask import abort, redirect, request
from werkzeug import Response

from firmware_agent.config import is_loopback
from firmware_agent.web import site
from firmware_agent.web.config import WebConfig
from firmware_agent.web.link import Link
from firmware_agent.web.login import Login

PUBLIC = ("static", "home", "log_in", "recover", "door")  # none of them tells anything
# All that a visitor may do to a blank unit. What they save gives it a password.
SET_UP = tuple(
    f"changes.{name}" for name in ("look_up", "try_reader", "change", "upload", "restore")
)
PORTAL_ADDRESS = "192.168.4.1"  # the unit, on its own hotspot


class Gate:
    def __init__(self, web: WebConfig, link: Link, has_nights: Callable[[], bool]) -> None:
        self.login = Login(web.port)
        self._web = web
        self._link = link
        self._has_nights = has_nights

    def lead_to_portal(self) -> Response | None:
        """A phone that tests the hotspot asks for some other name, and is shown the page."""
        on_hotspot = (request.remote_addr or "").startswith(PORTAL_ADDRESS.rpartition(".")[0] + ".")
        if self._web.portal and on_hotspot and not _names_us(site.host_name()):
            access = self._link.access()
            if access["recovering"] or not access["configured"]:
                return redirect(f"http://{PORTAL_ADDRESS}/")
        return None

    def check(self) -> None:
        """Runs before every request. An abort turns the visitor away."""
        if request.endpoint in PUBLIC:
            return
        if password := self._link.access()["password"]:
            if not self.login.is_in(password):
                abort(HTTPStatus.UNAUTHORIZED, "Log in first.")
        elif self.is_open() and request.endpoint in SET_UP:
            return
        elif not (is_loopback(self._web.host) and site.is_local()):
            abort(HTTPStatus.FORBIDDEN, "Hold the unit's button while you switch it on again.")
        elif site.is_changing() or request.blueprint == "changes":
            abort(
                HTTPStatus.FORBIDDEN, "This needs a password. Add one under [page] in the settings."
            )

    def is_open(self) -> bool:
        """A unit that has lost its settings but not its nights is no blank one."""
        blank = self._link.access()["open"] and _names_us(site.host_name())
        return bool(blank and not self._has_nights())


def _names_us(host: str) -> bool:
    """An address or a local name, which no other web site can have."""
    try:
        return bool(ip_address(host))
    except ValueError:
        return host.endswith((".local", ".lan", ".home.arpa")) or "." not in host
