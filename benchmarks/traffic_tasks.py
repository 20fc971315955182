"""The traffic tasks that the rules are tuned on, and that the results are reported on."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchEpisodes, BatchPolicy, final_figures
from baselines.rules.traffic.tuned import TUNER, scenario_of
from femto_gym.scenarios import from_rx_power, make_scenario
from femto_gym.traffic import Trace, Traffic
from femto_gym.traffic.generator import TraceGenerator


def generator_of(name: str) -> TraceGenerator | None:
    """None for the Wi-Fi survey, if the public data is not there."""
    task = TUNER.table[name]
    if task["scenario"] is not None:
        return TraceGenerator(make_scenario(scenario_of(task)), Traffic(**task["traffic"]))
    if "FEMTO_PUBLIC_DATA" not in os.environ:
        print(f"{name}: skipped, since FEMTO_PUBLIC_DATA is not set")
        return None
    path = Path(os.environ["FEMTO_PUBLIC_DATA"], "uci_wifi", "rx_power.csv")
    return TraceGenerator(from_rx_power(path), Traffic(**task["traffic"]))


def latencies(env: Any, traces: list[Trace], policy: BatchPolicy) -> np.ndarray:
    """Each trace's mean latency, played in a row of a vector environment."""
    starts = [{"trace": trace} for trace in traces]
    return final_figures(BatchEpisodes(env), policy, starts, "mean_latency")[0]
