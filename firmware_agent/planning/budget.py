"""How strong and how noisy a tag's reads are, as in public Impinj R420 logs."""

import numpy as np

from firmware_agent.records import Floats

# Those logs give about -33 dBm at a metre, and we take them to be at the full 30 dBm.
POWER_DBM = 27
RSSI_AT_1_M_DBM = -36.0


def rssi_dbm(antenna: Floats, tag: Floats) -> Floats:
    """With nothing in the way. The power falls with the square of the range, out and back."""
    return np.asarray(RSSI_AT_1_M_DBM - 20 * np.log10(np.sum((tag - antenna) ** 2, axis=-1) + 1e-9))


def phase_noise_rad(rssi_dbm: Floats) -> Floats:
    """Of one read: 0.01 rad at -40 dBm and 0.11 rad at -68 dBm."""
    return np.asarray(np.maximum(0.008, 0.01 * 11 ** ((-40 - rssi_dbm) / 28)))
