"""Cell range expansion, the reference of every traffic task, and the search for its best bias."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import Decibels
from baselines.rules.traffic.choice import LeastCost
from femto_gym.arrays import Floats
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.radio import Radio
from femto_gym.traffic import Trace, Traffic, simulate
from femto_gym.traffic.measurement import errors_db, measured

_WIDEST_DB = 30  # the bias that is tried if the environment offers every station


def range_expansion(sensors: TrafficSensors, *, bias_db: Decibels) -> BatchPolicy:
    """The strongest candidate. Small cells count `bias_db` more, which may be negative."""
    return LeastCost(sensors, None, bias_db=bias_db, window_db=0.0)


def achieved(
    traces: Sequence[Trace], traffic: Traffic, radio: Radio, bias_db: float, cost: Any = None
) -> Floats:
    """(traces,): the mean latency or cost of `range_expansion`, which needs no environment."""
    means = []
    for trace in traces:
        with np.errstate(divide="ignore"):
            seen = measured(trace, errors_db(trace, traffic.measurement_error_db))
            level = seen.rx_power_dbm if trace.rate is None else 10 * np.log10(trace.rate)
        assert level is not None
        if trace.rate is None:  # A narrower band has less noise, and stations go by their SNR.
            level = level - (radio.noise_dbm - np.min(radio.noise_dbm))[..., None]
        level = np.where(trace.permitted, level, -np.inf)
        if traffic.candidate_db is not None:
            level[level < level.max(axis=0) - traffic.candidate_db] = -np.inf
        level += bias_db * (1 - 1e-9) * ~trace.is_macro[:, None]  # A tie goes to the stronger.
        latency = simulate(trace, level.argmax(axis=0), traffic, radio, max(traffic.power_db))
        costs = latency if cost is None else cost.costs(latency, trace.bits, trace.user_data)
        means.append(costs.mean())
    return np.array(means)


def best_bias(traces: Sequence[Trace], traffic: Traffic, radio: Radio, cost: Any = None) -> float:
    """The whole number of dB with the least geometric mean of the traces' mean latencies.

    Under a `FileCost` it is the least mean cost.
    Latency may have a minimum on either side of 0 dB, so the whole range is tried.
    """
    if all(trace.is_macro.all() or not trace.is_macro.any() for trace in traces):
        return 0.0
    widest = int(min(_WIDEST_DB if traffic.candidate_db is None else traffic.candidate_db + 1, 60))

    def best_of(biases: Sequence[int]) -> int:
        nearest_first = sorted(biases, key=abs)
        found = np.array([achieved(traces, traffic, radio, b, cost) for b in nearest_first])
        return nearest_first[int((np.log(found) if cost is None else found).mean(axis=1).argmin())]

    coarse = best_of(range(-(widest // 3) * 3, widest + 1, 3))
    return float(best_of(range(coarse - 2, coarse + 3)))
