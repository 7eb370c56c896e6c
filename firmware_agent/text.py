"""Text as people save and type it."""

import re
import unicodedata

# Gen2 tags hold at most 496 bits of EPC, in words of 16.
_EPC = re.compile(r"(?:[0-9A-F]{4}){1,31}")
_EPC_SEPARATORS = re.compile(r"[\s:\u2010-\u2015-]")


def plain_lines(text: str) -> str:
    """With one kind of line end, and without the no-break spaces of text pasted from the web."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def printable(text: str, most: int = 200) -> str:
    """What others send is shown as text only, so it cannot steer a terminal."""
    return "".join(filter(str.isprintable, text[:most]))


def parse_epc(typed: str) -> str:
    """An EPC as upper-case hex, whatever its case and separators."""
    epc = _EPC_SEPARATORS.sub("", typed).upper().removeprefix("0X")
    if not _EPC.fullmatch(epc):
        raise ValueError(f"{typed[:40]!r} is not an EPC; write its hex digits, usually 24 of them")
    return epc


def parse_name(typed: str) -> str:
    """A name that cannot upset a terminal or a log."""
    if not typed.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in typed):
        raise ValueError("write a name of visible characters on one line")
    return typed.strip()
