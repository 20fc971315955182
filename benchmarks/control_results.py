"""The shipped agent against the tuned rules, on the test days of cell control.

`python -m benchmarks.control_results [TASK ...]` prints the tables.
"""

import sys

import numpy as np

from baselines.evaluation.statistics.intervals import interval
from baselines.playing.episodes import BatchEpisodes, final_figures
from baselines.policies import batch_policy
from baselines.rules.control.tuned import RULES, TASKS
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.control import CellControlVectorEnv
from femto_gym.traffic import Control

DAYS, DAYS_AT_ONCE = 100, 10
WEIGHTS = {"3gpp-hetnet": (2, 10, 30, 100), "grid": (2, 10)}


def saving(front: np.ndarray, latency: float, energy: float) -> str:
    """The energy that a front of (latency, energy) saves at a latency, between its two nearest."""
    front = front[front[:, 0].argsort()]
    if latency < front[0, 0]:
        return "it never reaches that latency"
    reached = np.interp(latency, front[:, 0], np.minimum.accumulate(front[:, 1]))
    return f"{'at least ' * int(latency > front[-1, 0])}{1 - reached / energy:.1%}"


def measure(name: str) -> None:
    """Each method at the usual weight, and the agent at the others."""
    usual, keys = Control(), held_out_keys("comparison 0", DAYS).tolist()

    def played(method: str, weight: float = usual.energy_weight) -> np.ndarray:
        """(days, 2): the latency in ms, and the joules per file."""
        control = Control(energy_weight=weight)
        env = CellControlVectorEnv(DAYS_AT_ONCE, TASKS[name], control=control)
        starts, figures = [{"key": key} for key in keys], ("mean_latency", "energy_per_file")
        return final_figures(BatchEpisodes(env), batch_policy(method, env), starts, *figures).T * (
            1e3,
            1,
        )

    found = {method: played(method) for method in RULES}
    by_weight = {weight: played("agent", weight) for weight in WEIGHTS[name]}
    found["agent"] = by_weight[usual.energy_weight]
    costs = {method: each @ (1, usual.energy_weight) for method, each in found.items()}

    print(f"\n{name}\n| Method | Cost | Latency | Energy | Gap | Agent's gain | Days it wins |")
    for method, cost in costs.items():
        (latency, energy), gain = found[method].mean(axis=0), cost - costs["agent"]
        low, high = interval(gain)
        gap = np.expm1(np.log(cost / costs["always-on"]).mean())
        print(
            f"| `{method}` | {cost.mean():.1f} | {latency:.1f} | {energy:.2f} | {gap:+.1%} | "
            f"{gain.mean():.1f} ({low:.1f} to {high:.1f}) | {(gain > 0).sum()} |"
        )
    for words, mean in (
        ("arithmetic", np.mean),
        ("geometric", lambda x, a: np.exp(np.log(x).mean(a))),
    ):
        front = np.array([mean(each, 0) for each in by_weight.values()])
        print(f"{words} means of the agent at {WEIGHTS[name]}: {front.round(2).tolist()}")
        always = mean(found["always-on"], 0)
        print(f"  saved at always-on's {always.round(2)}: {saving(front, *always)}", flush=True)


if __name__ == "__main__":
    for task in sys.argv[1:] or TASKS:
        measure(task)
