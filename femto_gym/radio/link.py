"""The link model, eq. (1) to (4)."""

import math
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import check_number, check_positive
from femto_gym.problem.instance import LONGEST_TIME

_NEPERS_PER_DB = math.log(10) / 10


@dataclass(frozen=True, kw_only=True)
class Radio:
    """What all links of a network share. Bandwidth and packet size default to Table 2."""

    bandwidth_hz: float = 10e6
    packet_bits: float = 8000.0
    noise_dbm_per_hz: float = -174.0

    def __post_init__(self) -> None:
        check_positive("bandwidth_hz", self.bandwidth_hz)
        check_positive("packet_bits", self.packet_bits)
        check_number("noise_dbm_per_hz", self.noise_dbm_per_hz)

    def sinr(self, rx_power_dbm: Floats) -> Floats:
        """Signal over noise and all other stations, eq. (2), for (..., stations, users)."""
        power = np.exp(rx_power_dbm * _NEPERS_PER_DB)
        # Stations before plus stations after: total minus own would cancel for a strong signal.
        disturbance = np.empty_like(power)
        running = np.full_like(power[..., 0, :], self._noise_mw)
        for station in range(power.shape[-2]):
            disturbance[..., station, :] = running
            running += power[..., station, :]
        running[...] = 0.0
        for station in reversed(range(power.shape[-2])):
            disturbance[..., station, :] += running
            running += power[..., station, :]
        power /= disturbance
        return power

    def service_time(self, rx_power_dbm: Floats) -> Floats:
        """t = L / (B log₂(1 + SINR)) in seconds, eq. (1) and (4). Unheard (-inf dBm) gives inf."""
        with np.errstate(divide="ignore", over="ignore"):
            time: Floats = (self.packet_bits * math.log(2) / self.bandwidth_hz) / np.log1p(
                self.sinr(rx_power_dbm)
            )
        time[time > LONGEST_TIME] = np.inf
        return time

    @property
    def _noise_mw(self) -> float:
        return math.exp(self.noise_dbm_per_hz * _NEPERS_PER_DB) * self.bandwidth_hz
