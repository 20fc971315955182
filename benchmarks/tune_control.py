"""Tune every rule of cell control on days that nothing else plays, and rewrite the table.

`python -m benchmarks.tune_control [TASK ...]`. The measure is the mean cost, at each of several
weights of energy. For the task `dense`, it is the energy within the service limit.
"""

import itertools
import json
import sys
from typing import Any

import numpy as np

from baselines.rules.control.tuned import TABLE, Trials, cheapest, settings_of, trial
from femto_gym.envs.control import CellControlVectorEnv
from femto_gym.files.atomic import write_text

DAYS = {"3gpp-hetnet": 192, "grid": 16, "dense": 192}
OTHER_WEIGHTS = (3, 100)
JUMPS = 8

_BIAS = {"bias_db": tuple(range(-18, 19, 3))}
_OFFSETS = {
    "gain_db": (0, 1, 2, 4, 6, 9, 13, 20, 30),
    "queue_db": (0, 1.5, 3, 6, 9, 13, 20, 30, 45, 70, 110),
    "bias_db": tuple(np.arange(-9, 22, 1.5).tolist()),
    "macro_db": tuple(range(-3, 19, 3)),
    "smoothing": (0, 0.5, 1),
    "inertia": (0, 0.4, 0.7, 0.85, 1),
}
_SLEEP = {
    "few_files": (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 1.5, 2.2, 3.3, 5, 7.5, 11, 16, 25, 50),
    "light_load": (0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 2),
    "hysteresis": (1, 1.2, 1.5, 2, 3, 5, 8, 14, 25),
}
_HOURS = tuple(np.arange(0, 24.5, 0.5).tolist())
_CLOCK = {"sleep_hour": _HOURS, "wake_hour": _HOURS}
GRID = _OFFSETS | _SLEEP | _CLOCK


class Search:
    """One rule's trials on one task."""

    def __init__(self, env: Any, days: list[Any], method: str, grid: dict[str, Any]) -> None:
        self.env, self.days, self.method, self.grid = env, days, method, grid
        self.trials: Trials = []

    def best(self, weight: float) -> dict[str, Any]:
        """The best trial so far."""
        return cheapest(self.trials, weight, self.env.control.on_time)

    def attempt(self, options: dict[str, Any], weight: float) -> bool:
        """Whether these options are new, and the best so far."""
        if any(each["options"] == options for each in self.trials):
            return False
        self.trials.append(trial(self.env, self.days, self.method, options))
        return self.best(weight) is self.trials[-1]

    def descend(self, weight: float, names: Any) -> dict[str, Any]:
        """Move each option along its values while that gains, until none does."""
        moved = True
        while moved:
            moved = False
            for name in names:
                for direction in (1, -1):
                    while self._step(weight, name, direction):
                        moved = True
        best = self.best(weight)
        print(f"  {self.method} at {weight:g}, {len(self.trials)} trials: {best}", flush=True)
        options: dict[str, Any] = best["options"]
        return options

    def jump(self, weight: float, names: Any, count: int) -> None:
        """Move several options at once, at random, since single moves may be stuck."""
        rng = np.random.default_rng(len(self.trials))
        for _ in range(count):
            options = dict(self.best(weight)["options"])
            for name in names:
                values, change = self.grid[name], rng.choice([-2, -1, -1, 0, 0, 0, 1, 1, 2])
                options[name] = values[
                    np.clip(values.index(options[name]) + change, 0, len(values) - 1)
                ]
            self.attempt(options, weight)

    def scale(self, weight: float, names: Any, count: int) -> None:
        """Multiply several options at once, at random. A grid is too coarse to reach a limit."""
        rng = np.random.default_rng(len(self.trials))
        for spread in np.geomspace(0.5, 0.05, count):
            options = dict(self.best(weight)["options"])
            for name in names:
                moved = round(options[name] * float(rng.lognormal(0, spread)), 3)
                options[name] = float(np.clip(moved, self.grid[name][0], self.grid[name][-1]))
            self.attempt(options, weight)

    def _step(self, weight: float, name: str, direction: int) -> bool:
        best, values = self.best(weight)["options"], self.grid[name]
        for value in values[values.index(best[name]) :: direction][1:4]:
            if self.attempt(best | {name: value}, weight):
                return True
            # Levels are coarse, so a small step may change nothing.
            tried = next(each for each in self.trials if each["options"] == best | {name: value})
            if tried["latency"] != self.best(weight)["latency"]:
                break
        return False

    def front(self) -> Trials:
        """The trials that are the best at some weight."""
        best = [self.best(weight) for weight in (0, *np.geomspace(0.3, 1000, 15))]
        return [each for each in self.trials if each in best]


def tune(name: str) -> dict[str, Trials]:
    """Each rule's front."""
    scenario, traffic, control = settings_of(name)
    env = CellControlVectorEnv(min(DAYS[name], 24), scenario, traffic=traffic, control=control)
    usual, other_weights = control.energy_weight, () if control.on_time else OTHER_WEIGHTS
    days = env.generator.tuning_traces(DAYS[name])
    always = Search(env, days, "always-on", _BIAS)
    always.attempt({"bias_db": 6}, usual)
    bias = always.descend(usual, _BIAS)
    for weight in other_weights:
        always.descend(weight, _BIAS)

    balancing = Search(env, days, "load-balancing", _OFFSETS)
    for gain_db, queue_db, inertia in ((0, 0, 0), (4, 3, 0), (0, 3, 0), (2, 3, 0.85), (4, 0, 1)):
        start = {"gain_db": gain_db, "queue_db": queue_db, "smoothing": 0.5, "inertia": inertia}
        balancing.attempt(bias | {"macro_db": 6} | start, usual)
    balancing.descend(usual, _OFFSETS)
    balancing.jump(usual, _OFFSETS, JUMPS)
    offsets = balancing.descend(usual, _OFFSETS)

    sleep = Search(env, days, "threshold-sleep", _SLEEP | _BIAS)
    for few_files, light_load in ((0, 0.2), (0.1, 0.45), (0.6, 0.04), (2.2, 0.1), (11, 0.15)):
        start = {"few_files": few_files, "light_load": light_load, "hysteresis": 1.5}
        sleep.attempt(bias | start, usual)
    sleep.descend(usual, _SLEEP | _BIAS)
    sleep.jump(usual, _SLEEP, JUMPS)
    thresholds = sleep.descend(usual, _SLEEP | _BIAS)

    both = Search(env, days, "balanced-sleep", _SLEEP | _OFFSETS)
    both.attempt(thresholds | offsets | {"few_files": 0}, usual)
    both.attempt(thresholds | offsets, usual)
    # The thresholds trade off against each other, so single moves find only a local best.
    for start in itertools.product((1, 2.2, 5, 11), (0.07, 0.15, 0.45), (1.2, 3)):
        both.attempt(offsets | dict(zip(_SLEEP, start, strict=True)), usual)
    both.jump(usual, _SLEEP, JUMPS)
    both.descend(usual, _SLEEP | _OFFSETS)

    clock = Search(env, days, "clock-sleep", _CLOCK | _OFFSETS)
    for hours in ((5, 5), (4.5, 6.5), (3, 7.5), (1, 9)):
        clock.attempt(offsets | dict(zip(_CLOCK, hours, strict=True)), usual)
    clock.descend(usual, _CLOCK | _OFFSETS)
    clock.jump(usual, _CLOCK | _OFFSETS, 2 * JUMPS)
    clock.descend(usual, _CLOCK | _OFFSETS)

    # What one search has found may free another from its local best.
    for search, other in itertools.permutations((clock, both, balancing, sleep), 2):
        own, found = (each.best(usual)["options"] for each in (search, other))
        search.attempt(own | {name: found[name] for name in own.keys() & found}, usual)
    for search in (balancing, sleep, both, clock):
        search.descend(usual, search.grid)
    if control.on_time:
        sleep.scale(usual, _SLEEP, 10 * JUMPS)
        both.attempt(both.best(usual)["options"] | sleep.best(usual)["options"], usual)
        both.scale(usual, [*_SLEEP, "queue_db"], 5 * JUMPS)
    for weight in other_weights:
        clock.descend(weight, (*_CLOCK, "bias_db"))
        for search in (sleep, both):
            search.descend(weight, ("few_files", "light_load", "bias_db"))
        balancing.descend(weight, ("bias_db",))
    return {search.method: search.front() for search in (always, balancing, sleep, both, clock)}


if __name__ == "__main__":
    for task in sys.argv[1:] or DAYS:
        print(task)
        table = json.loads(TABLE.read_text(encoding="utf-8")) if TABLE.exists() else {}
        write_text(TABLE, json.dumps(table | {task: tune(task)}, indent=1) + "\n")
