"""An episode's signals in the form that the kernels read. No action changes any of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.errors import InputError
from femto_gym.files.limits import check_links
from femto_gym.handover.settings import PERIOD, TICK, TICKS, ticks_of
from femto_gym.handover.signals import WEAKEST_DBM, Signals, even_tick, resampled
from femto_gym.problem.instance import band_numbers
from femto_gym.radio.link import NEPERS_PER_DB
from femto_gym.radio.rates import RateLaw, Shannon
from femto_gym.radio.shadowing import normal_rows

_RATE = Shannon(share=0.6, max_efficiency=4.4)  # TR 36.942, annex A.2
_LEAST_SINR = 0.1  # That annex ends any share of Shannon's bound at -10 dB.


class Channel(NamedTuple):
    """P periods of U users and C cells. A period's row holds at its start, and the last at the end.

    Attributes:
        power: (samples, U, C), over the noise. It runs straight between two samples.
        stride: The ticks between two samples.
        first: The episode's period that the first row is of. `n_ticks` counts the earlier ones too.
        measured: (P + 1, U, C), in dBm with the errors. The first row has the first sample alone.
    """

    power: Floats32
    stride: int
    first: int
    n_ticks: int
    measured: Floats32
    active: Bools  # (P + 1, U)
    serving: Ints  # (P + 1, U): the cell that a log says served, or -1
    speed: Floats32  # (P + 1, U), in m/s
    permitted: Bools  # (U, C)
    band: Ints  # (C,)
    is_macro: Bools  # (C,)
    noise_dbm: float
    bandwidth_hz: Floats  # (C,)
    backhaul: Floats  # (C,): the efficiency at which a link is as fast as its cell's backhaul
    law: RateLaw
    least_sinr: float  # Under it, a link carries nothing.


@dataclass(frozen=True, eq=False)
class Whole:
    """All signals of an episode, and their channel once that is needed."""

    signals: Signals
    make_channel: Callable[[Signals], Channel]

    @cached_property
    def channel(self) -> Channel:
        return self.make_channel(self.signals)

    @property
    def n_periods(self) -> int:
        return len(self.channel.measured) - 1


def channel_of(
    signals: Signals, error_db: float, seed: int, cells: int, users: int, first: int = 0
) -> Channel:
    """For so many cells and users. Those that the signals lack are not heard, and not there.

    Args:
        seed: For the errors, unless the signals have their own.
        first: The episode's period at which the signals begin.
    """
    if signals.n_stations > cells or signals.n_users > users:
        raise InputError(
            f"the signals have {signals.n_stations} cells and {signals.n_users} users, but the "
            f"environment has {cells} and {users}. Check that they are (ticks, cells, users), and "
            "make the environment with scenario=signals"
        )
    n_ticks, stride = max(ticks_of(signals.duration), 1), ticks_of(even_tick(signals.tick))
    periods, each = math.ceil(n_ticks / TICKS), TICKS // stride
    check_links("the signals, as samples by links", periods * each + 1, cells * users)
    times = np.arange(len(signals.rsrp_dbm)) * signals.tick
    starts, own = np.arange(periods + 1) * PERIOD, np.s_[:, : signals.n_users]

    rsrp = resampled(signals.rsrp_dbm, times, np.arange(periods * each + 1) * (stride * TICK))
    power = np.empty((len(rsrp), users, cells), np.float32)
    power[:, signals.n_users :] = power[:, :, signals.n_stations :] = -np.inf
    power[own][:, :, : signals.n_stations] = rsrp.transpose(0, 2, 1)
    power -= np.float32(signals.noise_dbm)
    np.exp(np.multiply(power, np.float32(NEPERS_PER_DB), out=power), out=power)

    later = np.float32((stride + 1) / (2 * stride))  # the later sample's weight in a mean of ticks
    measured = np.empty_like(power)
    measured[0], means = power[0], np.multiply(power[:-1], 1 - later, out=measured[1:])
    means += later * power[1:]
    if each > 1:
        measured = np.concatenate([power[:1], means.reshape(periods, each, users, cells).mean(1)])
    with np.errstate(divide="ignore"):
        np.multiply(np.log10(measured, out=measured), 10, out=measured)
    measured += np.float32(signals.noise_dbm)
    measured[measured <= WEAKEST_DBM + 0.01] = -np.inf
    permitted = np.zeros((users, cells), bool)
    permitted[: signals.n_users, : signals.n_stations] = signals.permitted.T
    measured[:, ~permitted] = -np.inf
    if error_db:
        key = seed if signals.seed is None else signals.seed
        rows, size = range(first, first + periods + 1), (signals.n_users, signals.n_stations)
        if signals.is_exact:  # They may be one piece of a drawn episode.
            errors = normal_rows(key % 2**64, rows, *size)
        else:
            errors = np.random.default_rng(key).standard_normal((len(rows), *size), np.float32)
        errors *= np.float32(error_db)
        measured[own][:, :, : signals.n_stations] += errors

    active, speed = np.zeros((periods + 1, users), bool), np.zeros((periods + 1, users), np.float32)
    active[own] = resampled(signals.active, times, starts)
    if signals.user_xy is not None:
        moves = np.diff(resampled(signals.user_xy, times, starts), axis=0)
        speed[1:][own] = np.hypot(moves[..., 0], moves[..., 1]) / PERIOD * active[:-1][own]
    band, is_macro = np.zeros(cells, np.int64), np.ones(cells, bool)
    is_macro[: signals.n_stations] = signals.is_macro
    band[: signals.n_stations] = band_numbers(signals.carrier, signals.n_stations)
    serving = np.full((periods + 1, users), -1)
    if signals.serving is not None:
        serving[own] = resampled(signals.serving, times, starts)
    if signals.keeps_carrier:
        measured[(band != band[serving, None]) & (serving >= 0)[:, :, None]] = -np.inf
    bandwidth_hz, backhaul_bps = np.ones(cells), np.full(cells, np.inf)
    bandwidth_hz[: signals.n_stations] = signals.bandwidth_hz
    backhaul_bps[: signals.n_stations] = signals.backhaul_bps or np.inf
    rate = signals.rate or _RATE
    least_sinr = _LEAST_SINR if isinstance(rate, Shannon) else 0.0
    network = permitted, band, is_macro, float(signals.noise_dbm)
    links = bandwidth_hz, backhaul_bps / bandwidth_hz, rate.law, least_sinr
    n_ticks += first * TICKS
    return Channel(
        power, stride, first, n_ticks, measured, active, serving, speed, *network, *links
    )


def measured_signals(signals: Signals, channel: Channel) -> Signals:
    """What a controller learns of the signals: one measurement a period, with its error."""
    times, own = np.arange(len(signals.rsrp_dbm)) * signals.tick, np.s_[:, : signals.n_users]
    starts, user_xy = np.arange(len(channel.measured)) * PERIOD, signals.user_xy
    return signals.during(
        slice(0),
        rsrp_dbm=channel.measured[own][:, :, : signals.n_stations].transpose(0, 2, 1),
        tick=PERIOD,
        active=channel.active[own],
        serving=None if signals.serving is None else channel.serving[own],
        user_xy=None if user_xy is None else resampled(user_xy, times, starts),
        seed=0,
    )
