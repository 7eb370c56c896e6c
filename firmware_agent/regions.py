"""Regional channel plans. For simulation and sanity checks, not compliance advice."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChannelPlan:
    frequencies_mhz: tuple[float, ...]
    dwell_s: float


FCC = ChannelPlan(tuple(902.75 + 0.5 * k for k in range(50)), dwell_s=0.203)
CHINA = ChannelPlan(tuple(920.625 + 0.25 * k for k in range(16)), dwell_s=2.0)
ETSI = ChannelPlan((865.7, 866.3, 866.9, 867.5), dwell_s=4.0)
FIXED = ChannelPlan((865.7,), dwell_s=4.0)

MAX_CHANNELS = 128  # twice the largest regional plan
PLANS = {"fcc": FCC, "china": CHINA, "etsi": ETSI, "fixed": FIXED}

# The bands in which each `reader.region` lets a reader transmit.
BANDS_MHZ = {
    "fcc": ((902.0, 928.0),),
    "etsi": ((865.0, 868.0), (915.0, 921.0)),
    "china": ((920.0, 925.0),),
    "japan": ((916.7, 923.5),),
}

# Only countries whose whole band is one of those. Elsewhere the owner must look the rules up.
_COUNTRIES = {
    "fcc": "US CA MX PR",
    "etsi": "AT BE BG CH CY CZ DE DK EE ES FI FR GB GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT"
    " RO SE SI SK",
    "china": "CN",
    "japan": "JP",
}
REGION_OF_COUNTRY = {code: region for region, codes in _COUNTRIES.items() for code in codes.split()}
