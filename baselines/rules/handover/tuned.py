"""The rules by name, each with the options that suit a task best.

`benchmarks/tune_handover.py` writes those of `HetNetHandover-v0` to `tuned.json`. Any other task
searches from there, on a few episodes of its own.
"""

import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchEpisodes, BatchPolicy, final_figures
from baselines.rules.handover.a3 import a3, a3_load, stay, strongest
from baselines.rules.handover.linear import linear
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.handover import HandoverVectorEnv
from femto_gym.envs.spec import restored
from femto_gym.handover import Handover
from femto_gym.handover.generator import SignalGenerator, handover_scenario
from femto_gym.tasks import TASKS

TABLE, TASK = Path(__file__).with_name("tuned.json"), "HetNetHandover-v0"

RULES: dict[str, Callable[..., BatchPolicy]] = {
    "stay": stay,
    "strongest": strongest,
    "a3": a3,
    "a3-load": a3_load,
    "linear": linear,
}

_A3_GRID: dict[str, Sequence[float]] = {
    "offset_db": (-1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8),
    "small_cell_db": (-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6),
    "filter_k": (0, 1, 2, 4, 8),
    "time_to_trigger": (0, 0.2, 0.4, 0.8),
}
_LOAD_GRID = {"load_db": (0, 1, 2, 3, 4, 5, 6, 8, 12), "free_share": (0, 0.25, 0.5, 0.75, 1, 1.25)}
GRIDS = {"a3": _A3_GRID, "a3-load": _A3_GRID | _LOAD_GRID}

_SEARCHED_DECISIONS, _MOST_EPISODES = 50_000, 20
_REMEMBERED = 8  # tasks
_searches: list[tuple[tuple[Any, ...], dict[str, Any]]] = []


@cache
def table() -> dict[str, Any]:
    """The named task's `options` by rule, and the `linear_steps` that found those weights."""
    found: dict[str, Any] = json.loads(TABLE.read_text(encoding="utf-8"))
    return found


def is_task(scenario: Any, handover: Handover) -> bool:
    """Whether these are the named task's settings."""
    task = restored(TASKS[TASK].keywords)
    return (handover_scenario(task["scenario"], handover), task["handover"]) == (scenario, handover)


def search(generator: SignalGenerator, method: str, start: Mapping[str, Any], count: int) -> Any:
    """Move each option along its grid while the mean cost of `count` episodes falls."""
    env = HandoverVectorEnv(count, generator.scenario, handover=generator.handover)
    keys, costs = held_out_keys("tuning", count).tolist(), dict[str, float]()
    starts = [{"signals": generator.signals(key)} for key in keys]

    def cost(options: Mapping[str, Any]) -> float:
        if (key := str(options)) not in costs:
            policy = RULES[method](env, **options)
            costs[key] = final_figures(BatchEpisodes(env), policy, starts, "cost").mean()
        return costs[key]

    best, before = dict(start), math.inf
    while cost(best) < before:
        before = cost(best)
        for name, values in GRIDS[method].items():
            lower, higher = (
                [v for v in values if v < best[name]],
                [v for v in values if v > best[name]],
            )
            for side in (reversed(lower), higher):
                for value in side:
                    if not cost(other := best | {name: value}) < cost(best):
                        break
                    best = other
    return best


def searched_episodes(generator: SignalGenerator) -> int:
    """How many episodes the search for another task plays."""
    decisions = generator.scenario.n_users * generator.handover.n_periods
    return min(max(_SEARCHED_DECISIONS // decisions, 2), _MOST_EPISODES)


def tuned_options(
    generator: SignalGenerator, method: str, given: Collection[str] = ()
) -> dict[str, Any]:
    """A method's options for a task, without those that are `given`."""
    options: dict[str, Any] = table()["options"].get(method, {})
    open_ = "set" not in given and set(GRIDS.get(method, ())) - set(given)
    if open_ and not is_task(*(task := (generator.scenario, generator.handover))):
        if (found := next((each for own, each in _searches if own == task), None)) is None:
            _searches[:] = [(task, found := {}), *_searches[: _REMEMBERED - 1]]
        if method not in found:
            found[method] = search(generator, method, options, searched_episodes(generator))
        options = found[method]
    return {key: value for key, value in options.items() if key not in given}


def __getattr__(name: str) -> Callable[..., BatchPolicy]:
    """`policy_METHOD`: a tuned rule as a function from an environment to a policy."""
    if (method := name.removeprefix("policy_")) not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    @wraps(RULES[method])  # Its signature tells the options.
    def policy(env: Any, **options: Any) -> BatchPolicy:
        core = env.unwrapped
        return RULES[method](core, **tuned_options(core.generator, method, options), **options)

    return policy
