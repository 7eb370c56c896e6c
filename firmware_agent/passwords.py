"""The page's password, which the settings hold either as typed or as a hash."""

import hmac
import re

from werkzeug.security import check_password_hash, generate_password_hash

LEAST_CHARACTERS = 8
_METHOD = "scrypt:16384:8:1"  # 16 MB, which the smallest board can spare
_HASH = re.compile(rf"{_METHOD}\$\w+\$[0-9a-f]{{128}}")


def hashed(password: str) -> str:
    return generate_password_hash(_text(password), _METHOD)


def matches(stored: str, given: str) -> bool:
    if _HASH.fullmatch(stored):
        return check_password_hash(stored, _text(given))
    return hmac.compare_digest(_text(stored).encode(), _text(given).encode())


def _text(password: str) -> str:
    return password.encode(errors="replace").decode()
