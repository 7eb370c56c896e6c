"""EPCs that carry their wearer and site, so that the settings need not list them.

Of the 24 hex digits, 4 mark the scheme, 12 are a hash of the name, 2 give the site, and 6 come
from the tag's earlier EPC, which keeps two such tags apart.
"""

import hashlib
import unicodedata
from functools import lru_cache

WIFI = "wifi"  # stands for the EPC in the reads of WiFi packets
MARK = "BEA7"
EPC_DIGITS = 24
SITE_CODES = {"none": "00", "chest": "01", "abdomen": "02", "reference": "03"}


@lru_cache(maxsize=16)
def person_prefix(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).strip().casefold()
    return MARK + _digest(plain, 6)


def written_epc(name: str, site: str, old_epc: str) -> str:
    return person_prefix(name) + SITE_CODES[site] + _digest(old_epc, 3)


def written_site(name: str, epc: str) -> str | None:
    """The site in an EPC that was written for this person."""
    code = epc.removeprefix(person_prefix(name))[:-6]
    sites = (site for site, own in SITE_CODES.items() if own == code)
    return next(sites, None) if len(epc) == EPC_DIGITS else None


def _digest(text: str, size: int) -> str:
    return hashlib.blake2s(text.encode(errors="replace"), digest_size=size).hexdigest().upper()
