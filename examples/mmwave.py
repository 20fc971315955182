"""Five mmWave cells with three beams each, beside a sub-6 GHz macro, under the sum rate."""

import numpy as np

import baselines
from femto_gym import Task
from femto_gym.radio import UMi
from femto_gym.scenarios import HetNetScenario, Tier

BEAM_GAIN_DB = 15


def at_28_ghz(links):
    """The street-canyon loss of 3GPP TR 38.901, less the gain of a beam."""
    return UMi(frequency_ghz=28)(links) - BEAM_GAIN_DB


# A tier with a bandwidth of its own is on a band of its own. The macro keeps its 20 MHz.
mmwave = Tier(30.0, at_28_ghz, height=10.0, bandwidth_hz=400e6, quota=3)
scenario = HetNetScenario(n_stations=6, n_users=30, small_cell=mmwave)
task = Task("association", scenario=scenario, objective="sum-rate", n_problems=20)


def on_mmwave(instance, assignment):
    return np.count_nonzero(assignment > 0)


if __name__ == "__main__":
    methods = ["max-sinr", "least-loaded", "deferred-acceptance", "search"]
    table = baselines.compare(methods, task=task, metrics={"on_mmwave": on_mmwave})
    print(table[["utility", "gap_mean", "on_mmwave", "rate_fairness"]])
