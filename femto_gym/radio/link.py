"""The link model, eq. (1) to (4)."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import kernel
from femto_gym.problem.instance import LONGEST_TIME, band_numbers
from femto_gym.settings import Interval, Positive, Settings, setting

LTE_SUBCARRIER_HZ = 15e3

_NEPERS_PER_DB = math.log(10) / 10


@dataclass(frozen=True, kw_only=True)
class Radio(Settings):
    """What all links of a network share. The defaults are the paper's, with thermal noise."""

    bandwidth_hz: Positive = setting(10e6, "The width of each band.", unit="Hz", flag="--bandwidth")
    packet_bits: Positive = setting(
        8000.0,
        "The size of each user's packet, where users are placed.",
        unit="bits",
        not_with=("traffic", "control", "handover"),
    )
    noise_dbm_per_hz: Annotated[float, Interval(ge=-300, le=0)] = setting(
        -174.0, "The density of thermal noise.", unit="dBm/Hz"
    )
    noise_figure_db: Annotated[float, Interval(ge=0, le=100)] = setting(
        0.0, "What a receiver adds to that noise.", unit="dB", flag="--noise-figure"
    )
    spectrum: Literal["shared", "separate"] = setting(
        "shared", "Whether the stations of one carrier interfere, or each has a band to itself."
    )
    min_sinr_db: Annotated[float, Interval(ge=-300, le=300)] | None = setting(
        None,
        "Links under this SINR are forbidden.",
        unit="dB",
        not_with=("handover",),
        flag="--min-sinr",
    )
    subcarrier_hz: Positive | None = setting(
        None,
        "If received powers are RSRP, the spacing of the subcarriers. They then meet the noise of "
        "one subcarrier. Rates still use the whole band.",
        unit="Hz",
        flag="--subcarrier-spacing",
    )

    @property
    def noise_hz(self) -> float:
        """The bandwidth whose noise a received power meets."""
        return min(self.subcarrier_hz or math.inf, self.bandwidth_hz)

    @property
    def noise_dbm(self) -> float:
        """That noise."""
        return self.noise_dbm_per_hz + self.noise_figure_db + 10 * math.log10(self.noise_hz)

    def sinr(self, rx_power_dbm: Floats, carrier: ArrayLike | None = None) -> Floats:
        """Signal over noise and the other stations, eq. (2), for (..., stations, users).

        With `carrier`, a label per station, only stations with equal labels interfere.
        """
        power: Floats = np.multiply(rx_power_dbm, _NEPERS_PER_DB, dtype=np.float64, order="C")
        np.exp(power, out=power)
        noise_dbm_per_hz = self.noise_dbm_per_hz + self.noise_figure_db
        noise = math.exp(noise_dbm_per_hz * _NEPERS_PER_DB) * self.noise_hz
        if self.spectrum == "separate":
            return power / noise
        draws = power.reshape(-1, *power.shape[-2:])
        if carrier is None:
            _divide_by_others(draws, noise)
            return power
        bands = band_numbers(carrier, draws.shape[1])
        for stations in np.split(bands.argsort(kind="stable"), np.bincount(bands).cumsum()[:-1]):
            band = np.ascontiguousarray(draws[:, stations])
            _divide_by_others(band, noise)
            draws[:, stations] = band
        return power

    def service_time(
        self,
        rx_power_dbm: Floats,
        forbidden: Bools | None = None,
        *,
        keep_best: bool = False,
        carrier: ArrayLike | None = None,
    ) -> Floats:
        """t = L / (B log₂(1 + SINR)) in seconds, eq. (1) and (4). Unheard (-inf dBm) gives inf.

        Args:
            forbidden: Links that may not be used. Their stations still interfere.
            keep_best: Let each user keep its best link even if that is under `min_sinr_db`.
            carrier: As for `sinr`.
        """
        sinr = self.sinr(rx_power_dbm, carrier)
        if forbidden is not None:
            sinr[forbidden] = 0.0
        if self.min_sinr_db is not None:
            floor = math.exp(self.min_sinr_db * _NEPERS_PER_DB)
            best = sinr.max(axis=-2, keepdims=True) if keep_best else np.inf
            sinr[sinr < np.minimum(floor, best)] = 0.0
        time: Floats = np.log1p(sinr, out=sinr)
        with np.errstate(divide="ignore", over="ignore"):
            np.divide(self.packet_bits * math.log(2) / self.bandwidth_hz, time, out=time)
        time[time > LONGEST_TIME] = np.inf
        return time


def _divide_by_others(power: Floats, noise: float) -> None:
    """Divide each power by noise plus the other stations', in place.

    It adds the stations before to those after: total minus own would cancel for a strong signal.
    """
    _divide(power, noise, np.empty(power.shape[1:]), np.empty(power.shape[2]))


@kernel
def _divide(power: Floats, noise: float, before: Floats, after: Floats) -> None:
    draws, stations, users = power.shape
    for draw in range(draws):
        for user in range(users):
            before[0, user], after[user] = noise, 0.0
        for station in range(1, stations):
            for user in range(users):
                before[station, user] = before[station - 1, user] + power[draw, station - 1, user]
        for station in range(stations - 1, -1, -1):
            for user in range(users):
                own = power[draw, station, user]
                power[draw, station, user] = own / (before[station, user] + after[user])
                after[user] += own
