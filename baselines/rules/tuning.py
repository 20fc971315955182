"""The tuner of the rules of live traffic, cell control and handovers.

Each of these environments has a module `tuned`, which declares its `Tuner`. The options of the
named tasks are stored beside it, in `tuned.json`. Any other task searches for its own, on episodes
that no training, validation or comparison draws.
"""

import json
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchPolicy

Options = dict[str, Any]
Grid = Mapping[str, Sequence[float]]  # the values that a search tries for each option

_searched: deque[tuple[Any, dict[str, Any]]] = deque(maxlen=32)  # A mixture has 16 tasks.


@dataclass(frozen=True)
class Tuner:
    """The rules of one environment, and how their options are found.

    Attributes:
        rules: By name. A rule's parameters after the first are its options.
        path: The file of the stored options.
        best: From a task's generator, a rule's name and the options that were given, to the
            rule's best options for that task. It refuses a given one that would have no effect.
        start: From an environment, a rule and all its options to a policy.
    """

    rules: Mapping[str, Callable[..., Any]]
    path: Path
    best: Callable[[Any, str, Options], Options]
    start: Callable[[Any, Callable[..., Any], Options], BatchPolicy]

    @cached_property
    def table(self) -> dict[str, Any]:
        """The content of the file of stored options."""
        return dict(json.loads(self.path.read_text(encoding="utf-8")))

    def options(self, generator: Any, method: str, given: Any = ()) -> Options:
        """A method's tuned options for a generator's task, without the `given` ones."""
        best = self.best(generator, method, dict(given)) if method in self.rules else {}
        return {name: value for name, value in best.items() if name not in given}

    def method(self, name: str) -> Callable[..., BatchPolicy]:
        """A rule as a function from an environment to a policy. Options not given are tuned."""

        @wraps(self.rules[name], updated=())  # The rule's signature tells the options.
        def policy(env: Any, **given: Any) -> BatchPolicy:
            tuned = self.options(env.unwrapped.generator, name, given)
            return self.start(env.unwrapped, self.rules[name], tuned | given)

        return policy


def remembered(task: Any, name: str, search: Callable[[], Any]) -> Any:
    """The result of a search, which runs once for each name on each of the last few tasks."""
    results = next((results for other, results in _searched if other == task), None)
    if results is None:
        results = {}
        _searched.append((task, results))
    if name not in results:
        results[name] = search()
    return results[name]


def descend(
    cost: Callable[[Options], float], start: Options, grid: Grid, patience: float = 1
) -> Options:
    """Move one option at a time along its grid, until no such move lowers the cost.

    Args:
        cost: It is called once for each set of options.
        patience: After so many values in a row without a gain, a direction is given up.
    """
    costs: dict[str, float] = {}

    def cost_of(options: Options) -> float:
        if str(options) not in costs:
            costs[str(options)] = cost(options)
        return costs[str(options)]

    best, before = dict(start), math.inf
    while cost_of(best) < before:
        before = cost_of(best)
        for name, values in grid.items():
            lower = sorted((value for value in values if value < best[name]), reverse=True)
            higher = sorted(value for value in values if value > best[name])
            for direction in (lower, higher):
                misses = 0
                for value in direction:
                    misses += 1
                    if cost_of(best | {name: value}) < cost_of(best):
                        best, misses = best | {name: value}, 0
                    if misses >= patience:
                        break
    return best
