"""Numbers, times and EPCs as people and spreadsheets write them."""

import math
import re
import unicodedata
from datetime import datetime
from functools import lru_cache

from firmware_agent.text import parse_epc

_GROUPED = re.compile(r"\s*[1-9]\d{0,2}([.,]\d{3})+\s*")
_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "none", "null", "-"})
_SCIENTIFIC = re.compile(r"(?i)\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+")


class DamageError(Exception):
    """A spreadsheet has lost something that cannot be got back."""


def parse_number(text: str) -> float:
    """A number with a decimal point or comma; NaN for an empty cell."""
    try:
        return float(text)
    except ValueError:
        text = (
            "".join(unicodedata.normalize("NFKC", text).split())
            .replace("\N{MINUS SIGN}", "-")
            .replace("'", "")
        )
    if text.lower() in _BLANKS:
        return math.nan
    # Where both marks appear, the first only groups thousands.
    grouping = "." if text.rfind(",") > text.rfind(".") else ","
    return float(text.replace(grouping, "").replace(",", "."))


def parse_count(text: str) -> float:
    """A whole number, in which a point or comma before three digits can only group thousands."""
    return parse_number(re.sub(r"[.,]", "", text) if _GROUPED.fullmatch(text) else text)


class DateParser:
    """Gives seconds since 1970. A time without a zone is local, and follows the one before it."""

    def __init__(self) -> None:
        self._last_s: float | None = None

    def __call__(self, text: str) -> float:
        moment = datetime.fromisoformat(text.strip())
        # When the clocks go back, an hour comes twice.
        times_s = moment.timestamp(), moment.replace(fold=1).timestamp()
        last_s = times_s[0] if self._last_s is None else self._last_s
        self._last_s = min(times_s, key=lambda time_s: abs(time_s - last_s))
        return self._last_s


@lru_cache(maxsize=1024)
def parse_epc_cell(text: str) -> str:
    """Loggers built on sllurp write Python's b'...' around it, and spreadsheets ="..."."""
    text = re.sub(r"""^(b?'|=?")|['"]$""", "", text.strip())
    if _SCIENTIFIC.fullmatch(text):
        raise DamageError(
            f"a spreadsheet has turned the EPCs into numbers, like {text}, and lost their digits;"
            " use the logger's own file, or import its EPC column as text"
        )
    # An EPC of digits alone may have lost its leading zeros the same way.
    return parse_epc(text.zfill(-(-len(text) // 4) * 4) if text.isdecimal() else text)
