"""Which noise the readings meet: that of one subcarrier, or that of the whole band."""

import re
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import check_number
from femto_gym.files.column_names import joined_words, meaning
from femto_gym.files.notes import log
from femto_gym.files.survey.signals import Readings
from femto_gym.radio import Radio
from femto_gym.radio.link import LTE_SUBCARRIER_HZ

_NR_SUBCARRIER_HZ = 30e3  # the usual one below 7 GHz
_OPTION = "--subcarrier-spacing"
_OF_LTE = re.compile(r"rsrp|pci|earfcn", re.IGNORECASE)


def against_noise(
    source: str, found: Readings, radio: Radio, subcarrier_hz: float | None, clues: str
) -> tuple[Floats, Radio]:
    """The powers, and the radio whose noise they meet. It says which that is.

    Args:
        subcarrier_hz: As `from_rx_power` takes it.
        clues: Other names in and of the file. Where they are of LTE, a "level" is RSRP.
    """
    power, names = found.power_dbm, list(map(joined_words, found.measures))
    radio.per_station("bandwidth_hz", len(power))
    is_rsrp = np.array(["rsrp" in name for name in names])
    if _OF_LTE.search(clues):
        is_rsrp |= [not re.search("rss|rscp|power|gain|loss|gsm|2g|3g", name) for name in names]
    spacing = radio.subcarrier_hz if subcarrier_hz is None else subcarrier_hz
    if spacing is None and is_rsrp.any():
        generations = {meaning(name).generation for name in np.array(found.measures)[is_rsrp]}
        spacing = _NR_SUBCARRIER_HZ if generations == {"5G"} else LTE_SUBCARRIER_HZ
    if not spacing:
        log.info(f"{source}: the noise is that of the whole band; for RSRP, set {_OPTION} 15e3")
        return power, replace(radio, subcarrier_hz=None)
    check_number(f"subcarrier_hz ({_OPTION}), in Hz,", spacing, 1e3, 1e6)
    radio = replace(radio, subcarrier_hz=spacing)
    width = f"one subcarrier of {np.max(radio.noise_hz) / 1e3:g} kHz"
    log.info(f"{source}: RSRP meets the noise of {width} ({_OPTION}; 0 for the whole band)")
    wideband = np.array([meaning(name).role == "signal" for name in found.measures]) & ~is_rsrp
    if wideband.any() and is_rsrp.any():
        log.info(f"{source}: {wideband.sum()} cell(s) have no RSRP; scaled them to one subcarrier")
        scaled = power + 10 * np.log10(np.divide(radio.noise_hz, radio.bandwidth_hz))[..., None]
        power = np.where(wideband[:, None], scaled, power)
    return power, radio
