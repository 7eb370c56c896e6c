"""Passwords and sessions, for the unit's page and the station's."""

import hashlib
import hmac
import logging
import time
from collections import OrderedDict
from functools import lru_cache
from http import HTTPStatus
from threading import Lock

from flask import abort, request
from werkzeug import Response

from firmware_agent import passwords
from firmware_agent.outputs.uplink.names import hardware_id

log = logging.getLogger(__name__)

FREE_GUESSES = 5
FIRST_WAIT_S = 15.0
LONGEST_WAIT_S = 900.0
MAX_GUESSERS = 1000
SESSION_S = 365 * 86_400


class Throttle:
    """After a few wrong passwords, an address must wait twice as long for each further try."""

    def __init__(self) -> None:
        self._wrong: OrderedDict[str, tuple[int, float]] = OrderedDict()  # how many, and the last

    def wait_s(self, address: str, now_s: float) -> float:
        count, last_s = self._wrong.get(address, (0, 0.0))
        if count < FREE_GUESSES:
            return 0.0
        wait_s = min(FIRST_WAIT_S * 2.0 ** min(count - FREE_GUESSES, 10), LONGEST_WAIT_S)
        return max(last_s + wait_s - now_s, 0.0)

    def note(self, address: str, right: bool, now_s: float) -> None:
        count, _ = self._wrong.pop(address, (0, 0.0))
        if not right:
            self._wrong[address] = count + 1, now_s
        if len(self._wrong) > MAX_GUESSERS:
            self._wrong.popitem(last=False)


class Login:
    """A session outlasts a restart and a wrong clock, as it holds no date, but not a new password.

    `stored` is the password as the settings hold it.
    """

    def __init__(self, port: int) -> None:
        self._cookie = f"breathwatch{port}"
        self._throttle = Throttle()
        self._lock = Lock()
        self._last_right = b""  # so that a program which polls is not hashed each time

    def is_in(self, stored: str) -> bool:
        cookie = request.cookies.get(self._cookie, "").encode(errors="replace")
        if hmac.compare_digest(cookie, _session_token(stored).encode()):
            return True
        given = request.authorization
        return bool(given and self._is_right(stored, given.password or ""))

    def log_in(self, stored: str | None, given: str, response: Response) -> Response:
        if not (stored and self._is_right(stored, given)):
            abort(HTTPStatus.UNAUTHORIZED, "That is not the password.")
        log.info("page: %s logged in", request.remote_addr)
        return self.admit(stored, response)

    def admit(self, stored: str, response: Response) -> Response:
        token = _session_token(stored)
        secure = request.is_secure
        response.set_cookie(
            self._cookie, token, SESSION_S, secure=secure, httponly=True, samesite="Lax"
        )
        return response

    def _is_right(self, stored: str, given: str) -> bool:
        address = request.remote_addr or ""
        both = hashlib.sha256(repr((stored, given)).encode()).digest()
        with self._lock:
            if wait_s := self._throttle.wait_s(address, time.monotonic()):
                text = f"Too many wrong passwords. Try again in {wait_s:.0f} s."
                abort(HTTPStatus.TOO_MANY_REQUESTS, text)
            right = hmac.compare_digest(both, self._last_right) or passwords.matches(stored, given)
            self._throttle.note(address, right, time.monotonic())
        if right:
            self._last_right = both
        else:
            log.warning("page: a wrong password from %s", address)
        return right


@lru_cache(maxsize=2)
def _session_token(stored: str) -> str:
    secret = stored.encode(errors="replace")
    salt = hardware_id().encode()
    return hashlib.scrypt(secret, salt=salt, n=2**12, r=8, p=1, dklen=32).hex()
