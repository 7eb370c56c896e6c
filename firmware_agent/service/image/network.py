"""The system's own files for a `[network]` table."""

import hashlib
from pathlib import Path

from firmware_agent.clock import zone_file
from firmware_agent.config import Network

WIFI_FILE = "breathwatch-boot/wifi.conf"
SSH_FILE = "breathwatch-boot/authorized_keys"
ETHERNET_FILE = "systemd/network/50-ethernet.network.d/address.conf"
TIME_SERVER_FILE = "systemd/timesyncd.conf.d/server.conf"
ZONE_LINK = "breathwatch-boot/localtime"  # /etc/localtime points here
FILES = (WIFI_FILE, SSH_FILE, ETHERNET_FILE, TIME_SERVER_FILE)
SECRET_FILES = (WIFI_FILE,)


def system_files(network: Network) -> dict[str, str]:
    """Their text, by path under /run. A service whose file is absent stays off."""
    files = {}
    if network.wifi_name:
        files[WIFI_FILE] = _supplicant(network, network.wifi_name.encode())
    if network.ssh_key:
        files[SSH_FILE] = f"{network.ssh_key}\n"
    if network.ethernet_address:
        files[ETHERNET_FILE] = f"[Network]\nAddress={network.ethernet_address}\n"
    if network.time_server:
        files[TIME_SERVER_FILE] = f"[Time]\nNTP={network.time_server}\n"
    return files


def write_files(network: Network, run: Path) -> set[str]:
    """Gives the names of those that have changed."""
    wanted = system_files(network)
    changed = set()
    for name in FILES:
        path = run / name
        if wanted.get(name) != (path.read_text() if path.exists() else None):
            changed.add(name)
            path.unlink(missing_ok=True)
            if name in wanted:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(0o600 if name in SECRET_FILES else 0o644)
                path.write_text(wanted[name])
    (run / ZONE_LINK).unlink(missing_ok=True)
    (run / ZONE_LINK).symlink_to(zone_file(network.time_zone or "UTC"))
    return changed


def _supplicant(network: Network, ssid: bytes) -> str:
    """Name and key go in as hex, so no character in them can be taken for syntax."""
    securities = [["key_mgmt=NONE"]]
    if network.wifi_password:
        passphrase = network.wifi_password.get_secret_value().encode()
        key = hashlib.pbkdf2_hmac("sha1", passphrase, ssid, 4096, 32)  # as IEEE 802.11i sets out
        # WPA2 comes first where a network offers both, as not every Pi's radio does WPA3 well.
        wpa3 = ["key_mgmt=SAE", "ieee80211w=2", f"sae_password={passphrase.hex()}"]
        securities = [["priority=1", f"psk={key.hex()}"], wpa3]
    blocks = (
        "\n  ".join(["network={", f"ssid={ssid.hex()}", "scan_ssid=1", *each])
        for each in securities
    )
    return f"country={network.wifi_country}\nsae_pwe=2\n" + "".join(
        f"{each}\n}}\n" for each in blocks
    )
