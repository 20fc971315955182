"""The shipped agents on large networks, against tuned range expansion and `search`.

`python -m benchmarks.large_networks [INSTANCES [SECONDS]]`. Melbourne needs FEMTO_PUBLIC_DATA.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import baselines
from femto_gym import Instance
from femto_gym.objectives import OBJECTIVES, as_objective
from femto_gym.scenarios import GridScenario, from_sites

BIASES_DB = range(-4, 21)
TUNING_SEEDS = range(1000, 1010)  # none of which a result uses


def networks() -> dict[str, Callable[[int], Instance]]:
    """For each network, a function from a seed to an instance."""
    grid = GridScenario(small_cells=2, n_users=1140)
    found = {"`3gpp-uma`, 171 stations": lambda seed: grid.draw(np.random.default_rng(seed))}
    if "FEMTO_PUBLIC_DATA" in os.environ:
        folder = Path(os.environ["FEMTO_PUBLIC_DATA"]) / "eua_melbourne"
        files = folder / "site-optus-melbCBD.csv", folder / "users-melbcbd-generated.csv"
        found["Melbourne"] = lambda seed: from_sites(*files, tier="small", seed=seed).network
    return found


def best_bias(instances: list[Instance], objective: str) -> int:
    """By the geometric mean of the values. With one tier, every bias does the same."""

    def cost(bias: int) -> float:
        solved = (baselines.solve(i, "range-expansion", objective, bias_db=bias) for i in instances)
        return float(np.mean([np.log(solution.value) for solution in solved]))

    return min(sorted(BIASES_DB, key=abs), key=cost)


def main(count: int = 5, seconds: float = 5.0) -> None:
    print("| Network | Objective | Best bias | Range expansion | `agent` | Agent's wins |")
    print("| :-- | :-- | --: | --: | --: | --: |")
    for name, draw in networks().items():
        tuning, instances = list(map(draw, TUNING_SEEDS)), list(map(draw, range(count)))
        for objective in OBJECTIVES:
            bias = best_bias(tuning, objective)
            methods = {
                "rule": f"range-expansion@bias_db={bias}",
                "agent": "agent",
                "search": f"search@time_limit={seconds}",
            }
            rows = baselines.compare(
                methods,
                instances=instances,
                objective=objective,
                time_limit=seconds,
                per_instance=True,
            )
            value = rows.pivot(
                index="instance", columns="method", values=as_objective(objective).column
            )
            gap = (value.div(value.search, axis=0) - 1).mean()
            wins = f"{(value.agent < value.rule).sum()} of {count}"
            print(
                f"| {name} | {objective} | {bias} dB | {gap.rule:.2%} | {gap.agent:.2%} | {wins} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*(kind(word) for kind, word in zip((int, float), sys.argv[1:], strict=False)))
