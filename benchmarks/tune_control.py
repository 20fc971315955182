"""Tune every rule of cell control on days that nothing else plays, and rewrite the table.

`python -m benchmarks.tune_control [TASK ...]`. The search goes on from the stored options of all
tasks. The measure is the mean cost, at each of several weights of energy. For the task `dense`, it
is the energy within the service limit.
"""

import itertools
import json
import sys
from functools import partial
from typing import Any

import numpy as np

from baselines.rules.control.tuned import RULES, TUNER, Trial, cheapest, cost_of, settings_of, trial
from baselines.rules.tuning import Options, descend
from femto_gym.envs.control import CellControlVectorEnv
from femto_gym.files.atomic import write_text

DAYS = {"3gpp-hetnet": 192, "grid": 16, "dense": 192}
OTHER_WEIGHTS = (3, 100)
JUMPS, JUMPS_UNDER_A_LIMIT = 16, 80  # A grid is too coarse to reach a limit.
PATIENCE = 3  # Levels are coarse, so a small step may change nothing.

_HOURS = tuple(np.arange(0, 24.5, 0.5).tolist())
GRID = {
    "gain_db": (0, 1, 2, 4, 6, 9, 13, 20, 30),
    "queue_db": (0, 1.5, 3, 6, 9, 13, 20, 30, 45, 70, 110),
    "bias_db": tuple(np.arange(-18, 22, 1.5).tolist()),
    "macro_db": tuple(range(-3, 19, 3)),
    "smoothing": (0, 0.5, 1),
    "inertia": (0, 0.4, 0.7, 0.85, 1),
    "few_files": (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 1.5, 2.2, 3.3, 5, 7.5, 11, 16, 25, 50),
    "light_load": (0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 2),
    "hysteresis": (1, 1.2, 1.5, 2, 3, 5, 8, 14, 25),
    "sleep_hour": _HOURS,
    "wake_hour": _HOURS,
}


class Search:
    """One rule's trials on one task."""

    def __init__(self, env: Any, days: list[Any], method: str) -> None:
        self.env, self.days, self.method = env, days, method
        self.trials: list[Trial] = []
        for front in TUNER.table.values():
            for each in front[method]:
                self.cost(0, each["options"])

    def cost(self, weight: float, options: Options) -> float:
        """The cost of some options at a weight of energy. They are played only once."""
        played = next((each for each in self.trials if each["options"] == options), None)
        if played is None:
            played = trial(self.env, self.days, self.method, options)
            self.trials.append(played)
        return cost_of(played, weight, self.env.control.on_time)

    def best(self, weight: float) -> Options:
        """The best options so far."""
        return cheapest(self.trials, weight, self.env.control.on_time)

    def descend(self, weight: float) -> None:
        """Move single options, from the best so far."""
        start = self.best(weight)
        grid = {name: GRID[name] for name in start}
        found = descend(partial(self.cost, weight), start, grid, PATIENCE)
        print(f"  {self.method} at {weight:g}, {len(self.trials)} trials: {found}", flush=True)

    def jump(self, weight: float, count: int) -> None:
        """Multiply all options at once, at random, since single moves may be stuck."""
        rng = np.random.default_rng(len(self.trials))
        for spread in np.geomspace(0.5, 0.05, count):
            options = self.best(weight)
            for name, value in options.items():
                moved = round(value * float(rng.lognormal(0, spread)), 3)
                options[name] = float(np.clip(moved, GRID[name][0], GRID[name][-1]))
            self.cost(weight, options)

    def front(self) -> list[Trial]:
        """The trials that are the best at some weight."""
        best = [self.best(weight) for weight in (0, *np.geomspace(0.3, 1000, 15))]
        best.append(self.best(self.env.control.energy_weight))
        return [each for each in self.trials if each["options"] in best]


def tune(name: str) -> dict[str, list[Trial]]:
    """Each rule's front."""
    scenario, traffic, control = settings_of(name)
    env = CellControlVectorEnv(min(DAYS[name], 24), scenario, traffic=traffic, control=control)
    days, usual = env.generator.tuning_traces(DAYS[name]), control.energy_weight
    searches = [Search(env, days, method) for method in RULES]
    for search in searches:
        search.descend(usual)
        search.jump(usual, JUMPS_UNDER_A_LIMIT if control.on_time else JUMPS)
    # What one search has found may free another from its local best.
    for search, other in itertools.permutations(searches, 2):
        own, found = search.best(usual), other.best(usual)
        search.cost(usual, own | {name: found[name] for name in own.keys() & found})
    weights = (usual,) if control.on_time else (usual, *OTHER_WEIGHTS)
    for search, weight in itertools.product(searches, weights):
        search.descend(weight)
    return {search.method: search.front() for search in searches}


if __name__ == "__main__":
    for task in sys.argv[1:] or DAYS:
        print(task)
        TUNER.table[task] = tune(task)
        write_text(TUNER.path, json.dumps(TUNER.table, indent=1) + "\n")
