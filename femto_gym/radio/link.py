"""The link model, eq. (1) to (4)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.problem.instance import LONGEST_TIME, Instance, band_numbers
from femto_gym.radio.interference import write_sinr
from femto_gym.radio.rates import RateTable, Shannon, write_efficiencies
from femto_gym.radio.tabulation import NAMED_RATES, as_rate
from femto_gym.settings import Interval, Positive, Settings, setting

LTE_SUBCARRIER_HZ = 15e3

NEPERS_PER_DB = math.log(10) / 10

PER_STATION = ("bandwidth_hz", "backhaul_bps")  # the settings that may have a value for each

_StatedRate = Literal["shannon", "cqi-64", "cqi-256"] | Shannon | RateTable | Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Radio(Settings):
    """What all links of a network share. The defaults are the paper's, with thermal noise.

    In a drawn instance, a user with all its links under `min_sinr_db` keeps the best. Noise follows
    the bandwidth, so in live traffic and cell control the strongest station has the highest SNR.

    A `rate` function must be continuous, positive and never fall. It becomes a `RateTable` with
    `interpolate=True`, which is within 0.1% from -100 to 160 dB. A subclass with its own
    `service_time` works only where users are placed. A `Trace` with rates and no powers takes a
    backhaul, but no `rate` and no bandwidth per station.
    """

    bandwidth_hz: Positive | Sequence[Positive] = setting(
        10e6,
        "The width of the band: one number, or one per station. Stations that interfere must have "
        "the same.",
        unit="Hz",
        flag="--bandwidth",
    )
    rate: _StatedRate | None = setting(
        None,
        "From SINR to bit/s/Hz: a name, a `Shannon`, a `RateTable`, or a function of an array of "
        "linear SINRs. The command takes a table as a CSV file of `sinr_db` and `efficiency`. By "
        "default each environment has a law of its own.",
    )
    backhaul_bps: Positive | Sequence[Positive | None] | None = setting(
        None,
        "No link of a station is faster than this: one number, or one per station with `inf` for "
        "no limit.",
        unit="bit/s",
        flag="--backhaul",
    )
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

    def __post_init__(self) -> None:
        self._none_for_infinity("backhaul_bps")
        if listed := np.asarray(self.backhaul_bps, object).ndim == 1:
            limits: Any = self.backhaul_bps
            self._keep("backhaul_bps", [None if each == math.inf else each for each in limits])
        super().__post_init__()
        if listed:
            limits = self.backhaul_bps
            self._keep("backhaul_bps", tuple(each or math.inf for each in limits))
        self._keep("rate", as_rate(self.rate))

    @property
    def noise_hz(self) -> Any:
        """The bandwidth whose noise a received power meets: a number, or one per station."""
        least: Any = np.minimum if isinstance(self.bandwidth_hz, tuple) else min
        return least(self.subcarrier_hz or math.inf, self.bandwidth_hz)

    @property
    def noise_dbm(self) -> Any:
        """The noise that a received power meets: a number, or one per station."""
        log10: Any = np.log10 if isinstance(self.bandwidth_hz, tuple) else math.log10
        return self.noise_dbm_per_hz + self.noise_figure_db + 10 * log10(self.noise_hz)

    def per_station(self, name: str, n_stations: int) -> Floats:
        """(stations,): `bandwidth_hz`, or `backhaul_bps` with inf for no limit."""
        value = getattr(self, name)
        if isinstance(value, tuple) and len(value) != n_stations:
            option = name.partition("_")[0]
            raise InputError(
                f"{name} (--{option}) has {len(value)} values for {n_stations} stations; give one "
                f"for all or one for each. To compare values, use --sweep {option}=VALUE,VALUE"
            )
        return np.full(n_stations, value or math.inf)

    def check_stations(self, carrier: ArrayLike | None, n_stations: int) -> None:
        """Refuse values per station that do not fit a network with these carriers."""
        if isinstance(self.backhaul_bps, tuple):
            self.per_station("backhaul_bps", n_stations)
        if not isinstance(self.bandwidth_hz, tuple):
            return
        width, bands = self.per_station("bandwidth_hz", n_stations), self.bands(carrier, n_stations)
        first = np.unique(bands, return_index=True)[1][bands]
        for other in np.flatnonzero(width != width[first]):
            raise InputError(
                f"stations {first[other]} and {other} interfere, so they must have the same "
                f"bandwidth_hz, not {width[first[other]]:g} and {width[other]:g}. Give them "
                "different carriers (--carriers), give the bandwidth to their Tier, or set "
                "spectrum='separate' (--spectrum separate)"
            )

    def check_plain(self, environment: str) -> None:
        """Refuse a subclass with links of its own, where compiled code computes the rates."""
        for method in ("service_time", "sinr"):
            if getattr(type(self), method) is not getattr(Radio, method):
                raise InputError(
                    f"{environment} would not use {type(self).__name__}.{method}, since rates "
                    "change with every event there; give your law as Radio(rate=...)"
                )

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
        self.check_stations(carrier, power.shape[-2])
        if isinstance(self.bandwidth_hz, tuple):
            power /= np.exp(self.noise_dbm * NEPERS_PER_DB)[:, None]
            noise = 1.0
        else:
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
    ) -> Floats:
        """t = L / (B log₂(1 + SINR)) in seconds, eq. (1) and (4). Unheard (-inf dBm) gives inf.

        `rate` takes the place of log₂(1 + SINR), and no link is faster than its backhaul.

        Args:
            forbidden: Links that may not be used. Their stations still interfere.
            keep_best: Let each user keep its best link even if that is under `min_sinr_db`.
            carrier: As for `sinr`.
        """
        sinr = self.sinr(rx_power_dbm, carrier)
        if forbidden is not None:
            sinr[forbidden] = 0.0
        if self.min_sinr_db is not None:
            floor = math.exp(self.min_sinr_db * NEPERS_PER_DB)
            best = sinr.max(axis=-2, keepdims=True) if keep_best else np.inf
            sinr[sinr < np.minimum(floor, best)] = 0.0
        rate: Any = self.rate or NAMED_RATES["shannon"]
        write_efficiencies(rate.law, sinr)
        width: Any = self.bandwidth_hz
        per_hz = self.packet_bits / (np.array(width)[:, None] if type(width) is tuple else width)
        with np.errstate(divide="ignore", over="ignore"):
            time: Floats = np.divide(per_hz, sinr, out=sinr)
        if self.backhaul_bps is not None:
            limits = self.per_station("backhaul_bps", time.shape[-2])
            np.maximum(time, self.packet_bits / limits[:, None], out=time)
        time[time > LONGEST_TIME] = np.inf
        return time

    def explains(self, instance: Instance, rx_power_dbm: Floats) -> bool:
        """Whether it gives an instance's permitted links their rates, from these powers.

        Times that are all 1 s state no rates. They only say which links are permitted.
        """
        if (instance.service_time[instance.permitted] == 1).all():
            return True
        time = self.service_time(rx_power_dbm, carrier=instance.carrier)
        usable = instance.permitted & (time < np.inf)
        rates = self.packet_bits / time[usable]
        return np.allclose(instance.unchecked(radio=self).rate_bps[usable], rates, rtol=2e-3)

    def retimed(self, instance: Instance) -> Instance:
        """An instance with the service times that its received powers give under this radio.

        Forbidden links stay forbidden. Without received powers, only the backhaul changes a time.
        """
        if instance.rx_power_dbm is None:
            return instance if self.backhaul_bps is None else replace(instance, radio=self)
        power, forbidden = instance.rx_power_dbm, ~instance.permitted
        time = self.service_time(power, forbidden, keep_best=True, carrier=instance.carrier)
        if instance.packet_bits is not None:
            time *= instance.packet_bits / self.packet_bits
        return replace(instance, service_time=time, radio=self)
