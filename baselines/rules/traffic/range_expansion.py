"""Cell range expansion, the reference of every traffic task, and the search for its best bias."""

from collections.abc import Sequence

import numpy as np

from baselines.episodes import BatchPolicy
from baselines.rules.traffic.choice import LeastCost
from femto_gym.arrays import Floats
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.radio import Radio
from femto_gym.traffic import Trace, Traffic, simulate

_WIDEST_DB = 30  # the bias that is tried if the environment offers every station


def range_expansion(sensors: TrafficSensors, *, bias_db: float) -> BatchPolicy:
    """The strongest candidate. Small cells count `bias_db` more, which may be negative."""
    return LeastCost(sensors, None, bias_db=bias_db, window_db=0.0)


def mean_latencies(
    traces: Sequence[Trace], traffic: Traffic, radio: Radio, bias_db: float
) -> Floats:
    """(traces,): what `range_expansion` achieves. It reads no queue, so it needs no environment."""
    latencies = []
    for trace in traces:
        with np.errstate(divide="ignore"):
            level = trace.rx_power_dbm if trace.rate is None else 10 * np.log10(trace.rate)
        assert level is not None
        level = np.where(trace.permitted, level, -np.inf)
        if traffic.candidate_db is not None:
            level[level < level.max(axis=0) - traffic.candidate_db] = -np.inf
        level += bias_db * (1 - 1e-9) * ~trace.is_macro[:, None]  # A tie goes to the stronger.
        latencies.append(simulate(trace, level.argmax(axis=0), traffic, radio).mean())
    return np.array(latencies)


def best_bias(traces: Sequence[Trace], traffic: Traffic, radio: Radio) -> float:
    """The whole number of dB with the least geometric mean of the traces' mean latencies.

    Latency may have a minimum on either side of 0 dB, so the whole range is tried.
    """
    if all(trace.is_macro.all() or not trace.is_macro.any() for trace in traces):
        return 0.0
    widest = int(min(_WIDEST_DB if traffic.candidate_db is None else traffic.candidate_db + 1, 60))

    def best_of(biases: Sequence[int]) -> int:
        nearest_first = sorted(biases, key=abs)
        costs = [np.log(mean_latencies(traces, traffic, radio, b)).mean() for b in nearest_first]
        return nearest_first[int(np.argmin(costs))]

    coarse = best_of(range(-(widest // 3) * 3, widest + 1, 3))
    return float(best_of(range(coarse - 2, coarse + 3)))
