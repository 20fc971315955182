"""The link model, eq. (1) to (4)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import LONGEST_TIME, Instance, band_numbers
from femto_gym.radio.interference import write_sinr
from femto_gym.radio.rates import SHANNON, RateLaw, write_efficiencies
from femto_gym.settings import Interval, Positive, Settings, setting

LTE_SUBCARRIER_HZ = 15e3

NEPERS_PER_DB = math.log(10) / 10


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
        """The noise that a received power meets."""
        return self.noise_dbm_per_hz + self.noise_figure_db + 10 * math.log10(self.noise_hz)

    def bands(self, carrier: ArrayLike | None, n_stations: int) -> Ints:
        """(stations,): a number for each station's band. Only those with equal ones interfere."""
        separate = self.spectrum == "separate"
        return np.arange(n_stations) if separate else band_numbers(carrier, n_stations)

    def sinr(self, rx_power_dbm: Floats, carrier: ArrayLike | None = None) -> Floats:
        """Signal over noise and the other stations, eq. (2), for (..., stations, users).

        With `carrier`, a label per station, only stations with equal labels interfere.
        """
        power: Floats = np.multiply(rx_power_dbm, NEPERS_PER_DB, dtype=np.float64, order="C")
        np.exp(power, out=power)
        noise = math.exp(self.noise_dbm * NEPERS_PER_DB)
        if self.spectrum == "separate":
            return power / noise
        bands = None if carrier is None else band_numbers(carrier, power.shape[-2])
        write_sinr(power.reshape(-1, *power.shape[-2:]), noise, bands)
        return power

    def service_time(
        self,
        rx_power_dbm: Floats,
        forbidden: Bools | None = None,
        *,
        keep_best: bool = False,
        carrier: ArrayLike | None = None,
        law: RateLaw = SHANNON,
    ) -> Floats:
        """t = L / (B log₂(1 + SINR)) in seconds, eq. (1) and (4). Unheard (-inf dBm) gives inf.

        Args:
            forbidden: Links that may not be used. Their stations still interfere.
            keep_best: Let each user keep its best link even if that is under `min_sinr_db`.
            carrier: As for `sinr`.
            law: An environment's own, in place of log₂(1 + SINR).
        """
        sinr = self.sinr(rx_power_dbm, carrier)
        if forbidden is not None:
            sinr[forbidden] = 0.0
        if self.min_sinr_db is not None:
            floor = math.exp(self.min_sinr_db * NEPERS_PER_DB)
            best = sinr.max(axis=-2, keepdims=True) if keep_best else np.inf
            sinr[sinr < np.minimum(floor, best)] = 0.0
        write_efficiencies(law, sinr)
        with np.errstate(divide="ignore", over="ignore"):
            time: Floats = np.divide(self.packet_bits / self.bandwidth_hz, sinr, out=sinr)
        time[time > LONGEST_TIME] = np.inf
        return time

    def retimed(self, instance: Instance, law: RateLaw = SHANNON) -> Instance:
        """An instance with the service times that its received powers give under this radio.

        Forbidden links stay forbidden. Without received powers, the times stay as they are.
        """
        if instance.rx_power_dbm is None:
            return instance
        power, forbidden = instance.rx_power_dbm, ~instance.permitted
        time = self.service_time(
            power, forbidden, keep_best=True, carrier=instance.carrier, law=law
        )
        if instance.packet_bits is not None:
            time *= instance.packet_bits / self.packet_bits
        return replace(instance, service_time=time, radio=self)
