"""Other traffic: `python -m benchmarks.traffic_results [agent:FOLDER] [TASK ...]`.

It plays the 200 test problems of `HetNetTraffic-v0`, all at once.
"""

import sys
from pathlib import Path

import numpy as np

from baselines.evaluation.statistics.intervals import interval
from baselines.learning.agents.agent import Agent, open_agent, shipped
from baselines.learning.agents.policy import policy_of
from baselines.rules.traffic.range_expansion import achieved
from baselines.rules.traffic.tuned import RULES, TUNER
from baselines.tasks.traffic import PAPER_METHODS, RIVALS
from benchmarks.traffic_tasks import generator_of, latencies
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.traffic import TrafficAssociationVectorEnv
from femto_gym.traffic.generator import TraceGenerator

EPISODES = 200
WITH_THE_PAPER = ("3gpp-hetnet", "paper-open", "lognormal")  # Its methods take the longest.


def change(own: np.ndarray, other: np.ndarray, bounds: bool = False) -> str:
    """The geometric mean of the ratios, as a change in percent, with its paired 95% interval."""
    logs = np.log(own / other)
    low, high = 100 * np.expm1(interval(logs))
    return f"{100 * np.expm1(logs.mean()):+.1f}" + f" ({low:+.1f} to {high:+.1f})" * bounds


def column(name: str, generator: TraceGenerator, agent: Agent) -> dict[str, str]:
    """A task's cells, by row."""
    count, methods = EPISODES, (*RIVALS, *(PAPER_METHODS if name in WITH_THE_PAPER else ()))
    traces = [generator.trace(key) for key in held_out_keys("comparison 0", count).tolist()]
    env = TrafficAssociationVectorEnv(count, generator.scenario, traffic=generator.traffic)
    options = {method: TUNER.table[name]["options"].get(method, {}) for method in methods}
    latency = {
        method: latencies(env, traces, RULES[method](env.sensors, **options[method]))
        for method in methods
    }
    ours = latencies(env, traces, policy_of(agent, env))
    reference, bias_db = latency.pop("range-expansion"), options["range-expansion"]["bias_db"]
    rival = min(latency, key=lambda method: np.log(latency[method]).mean())
    cells = {"Best bias (dB)": f"{bias_db:g}"}
    cells["Its latency (ms)"] = f"{1e3 * np.exp(np.log(reference).mean()):.0f}"
    cells |= {f"`{method}`": change(own, reference) for method, own in latency.items()}
    cells["`agent`"] = change(ours, reference, bounds=True)
    cells["`agent` against the best rule"] = change(ours, latency[rival], bounds=True)
    cells["`agent` against `linear`"] = change(ours, latency["linear"], bounds=True)
    if bias_db < 0:
        tried = (achieved(traces, generator.traffic, generator.radio, b) for b in range(21))
        expanding = min(tried, key=lambda each: np.log(each).mean())
        cells["`agent` against the best bias of 0 dB or more"] = change(ours, expanding, True)
    return cells


if __name__ == "__main__":
    folders = [word.removeprefix("agent:") for word in sys.argv[1:] if word.startswith("agent:")]
    actor = open_agent(Path(folders[0])) if folders else shipped("traffic")
    # The grid is a named task, and the shipped agent was not made for the other two.
    columns, others = {}, [name for name in TUNER.table if name not in ("grid", "power", "noisy")]
    for task in [word for word in sys.argv[1:] if ":" not in word] or others:
        if made := generator_of(task):
            columns[task] = column(task, made, actor)
            print(task, columns[task], file=sys.stderr, flush=True)
    print("| |", " | ".join(columns), "|\n| :--" + " | --:" * len(columns), "|")
    for row in dict.fromkeys(row for cells in columns.values() for row in cells):
        print(f"| {row} |", " | ".join(cells.get(row, "") for cells in columns.values()), "|")
