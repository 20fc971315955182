"""The highest arrival rate that any association sustains while all stations interfere."""

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import kernel
from femto_gym.problem.prices import find_prices
from femto_gym.radio import Radio
from femto_gym.traffic.model import Traffic
from femto_gym.traffic.queues import episode, full_rate
from femto_gym.traffic.state import Queues, load_trace, new_queues
from femto_gym.traffic.trace import Trace

_ROUNDS = 60


def capacity(users: Trace, traffic: Traffic, radio: Radio) -> float:
    """In bit/s, if each bit is equally likely to be for any of these users.

    It is the inverse of the makespan per bit of LP (8), found through that programme's dual.
    """
    time = seconds_per_bit(users, traffic, radio)
    prices = find_prices(time, _ROUNDS)
    return float(1 / (prices[:, None] * time).min(axis=0).mean())


def seconds_per_bit(users: Trace, traffic: Traffic, radio: Radio) -> Floats:
    """(stations, files), with all stations interfering; `inf` where a link is forbidden."""
    queues = new_queues(traffic, 1, users.n_stations, users.n_files)
    load_trace(queues, 0, users, radio)
    time = np.empty(users.permitted.shape)
    _seconds_per_bit(queues, time)
    return time


@kernel
def _seconds_per_bit(batch: Queues, out: Floats) -> None:
    queues = episode(batch, 0)
    for user in range(out.shape[1]):
        for station in range(len(out)):
            out[station, user] = np.inf
            if queues.permitted[user, station]:
                out[station, user] = 1 / full_rate(queues, user, station)
