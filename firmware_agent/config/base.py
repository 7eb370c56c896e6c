"""What all the tables share."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)

from firmware_agent.text import parse_name

# Words from a fixed list are taken in any letter case.
ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


def check_address(url: str, schemes: tuple[str, ...], example: str) -> None:
    """The URL is never quoted back, since it may hold a password."""
    try:
        parts = urlsplit(url)
        fits = (
            parts.scheme in schemes
            and bool(parts.hostname)
            and " " not in url.strip()
            and parts.port != 0
        )
        (parts.hostname or "").encode("idna")
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(f"not an address that this release can use; write it like {example}")
    if parts.username is not None or parts.path.strip("/") or parts.query:
        raise ValueError(f"give only a host and a port, like {example}")


def repeated(values: Iterable[Hashable]) -> Hashable | None:
    return next((value for value, count in Counter(values).items() if count > 1), None)


Name = Annotated[str, Field(max_length=64), AfterValidator(parse_name)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
