"""Fits sllurp's set-up to the reader that answered: power, mode, hop table and reports."""

from collections.abc import Callable
from typing import Any

from sllurp.llrp import LLRPClient, LLRPReaderConfig

from firmware_agent.config import Reader
from firmware_agent.errors import ReaderError
from firmware_agent.readers.driver import check_region

ZEBRA = 161
ZEBRA_SELECTOR = 708
ZEBRA_PHASE = 709
ZEBRA_WITH_PHASE = b"\x10\0\0\0"  # the fourth flag, as a capture from an FX9600 shows
EVENTS = ("ROSpecEvent", "ReaderExceptionEvent", "AntennaEvent")
KEEPALIVE_MS = 1000
DUAL_TARGET = 2  # other search modes silence a tag once it has been read
FIRST_AUTOMATIC_MODE = 1000  # these switch settings by themselves, which may shift the phase
MILLER_4 = 2  # the fastest encoding that copes with a tag lying on a body


class Session(LLRPClient):  # type: ignore[misc]
    """sllurp's protocol state machine, without its socket, thread or reconnection."""

    def __init__(
        self, settings: Reader, send: Callable[[bytes], None], impinj: bool, epc_prefix: str
    ) -> None:
        self._settings = settings
        self.frequencies_mhz: list[float] = []
        reported = ("AntennaID", "ChannelIndex", "PeakRSSI", "FirstSeenTimestamp", "TagSeenCount")
        options: dict[str, Any] = {
            "antennas": list(settings.antennas),
            "session": 0,
            "event_selector": dict.fromkeys(EVENTS, True),
            "keepalive_interval": KEEPALIVE_MS,
            "tag_content_selector": {f"Enable{name}": True for name in reported},
        }
        if epc_prefix:  # other tags then take no air time
            options["tag_filter_mask"] = [epc_prefix]
        if impinj:
            options["impinj_search_mode"] = DUAL_TARGET
            options["impinj_tag_content_selector"] = {
                "EnableRFPhaseAngle": True,
                "EnablePeakRSSI": True,
                "EnableRFDopplerFrequency": False,
            }
        super().__init__(LLRPReaderConfig(options), transport_tx_write=send)

    def parseCapabilities(self, capdict: dict[str, Any]) -> None:  # noqa: N802
        """Replaces sllurp's own, which turns too low a power into the maximum."""
        ports = capdict["GeneralDeviceCapabilities"]["MaxNumberOfAntennaSupported"]
        if max(self._settings.antennas) > ports:
            raise ReaderError(f"it has {ports} antenna ports; correct reader.antennas")
        band = capdict["RegulatoryCapabilities"]["UHFBandCapabilities"]
        self.max_ant = ports
        self.config.frequencies["HopTableId"], self.frequencies_mhz = _channels(band)
        check_region(self.frequencies_mhz, self._settings.region)
        self.power_dbm, index = _power_level(band, self._settings.power_dbm)
        self.config.tx_power = dict.fromkeys(self._settings.antennas, index)
        self.reader_mode = _mode(band)

    def getROSpec(self, force_new: bool = False) -> Any:  # noqa: N802
        rospec = super().getROSpec(force_new)
        rospec["ROReportSpec"]["N"] = 1  # sllurp asks for 0, which need never be reported
        if self.capabilities["GeneralDeviceCapabilities"]["DeviceManufacturerName"] == ZEBRA:
            asked = {"VendorID": ZEBRA, "Subtype": ZEBRA_SELECTOR, "Payload": ZEBRA_WITH_PHASE}
            rospec["ROReportSpec"]["CustomParameter"] = [asked]
        return rospec


def _channels(band: dict[str, Any]) -> tuple[int, list[float]]:
    """The hop table's id and its frequencies, which come in hop order and may change at boot."""
    information = band["FrequencyInformation"]
    hopping = information["Hopping"]
    table = information["FrequencyHopTable"][0] if hopping else information["FixedFrequencyTable"]
    return table.get("HopTableId", 1), [khz / 1000 for khz in table["Frequency"]]


def _power_level(band: dict[str, Any], limit_dbm: float) -> tuple[float, int]:
    """The highest within the limit, and its index."""
    levels = {
        entry["TransmitPowerValue"] / 100: entry["Index"]
        for entry in band["TransmitPowerLevelTableEntry"]
    }
    allowed = [dbm for dbm in levels if dbm <= limit_dbm]
    if not allowed:
        raise ReaderError(
            f"its lowest power is {min(levels):g} dBm, above reader.power_dbm = {limit_dbm:g};"
            " raise the setting"
        )
    return max(allowed), int(levels[max(allowed)])


def _mode(band: dict[str, Any]) -> dict[str, Any] | None:
    """A fixed Miller-4 mode, or the nearest to it; the slower link is the more sensitive."""
    modes = band.get("UHFC1G2RFModeTable", {}).get("UHFC1G2RFModeTableEntry", [])
    return min(
        modes,
        key=lambda m: (
            m["ModeIdentifier"] >= FIRST_AUTOMATIC_MODE,
            abs(m["Mod"] - MILLER_4),
            abs(m["BDR"] - 250_000),
        ),
        default=None,
    )
