"""The rules of handovers, each with the options that suit a task best.

`benchmarks/tune_handover.py` stores those of `HetNetHandover-v1`. Any other task searches from
there, on a few episodes of its own.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchEpisodes, BatchPolicy, final_figures
from baselines.rules.handover.a3 import a3, a3_load, recorded, stay, strongest
from baselines.rules.handover.hindsight import hindsight
from baselines.rules.handover.linear import linear
from baselines.rules.tuning import Grid, Options, Tuner, descend, remembered
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.handover import HandoverVectorEnv
from femto_gym.errors import InputError
from femto_gym.handover.generator import SignalGenerator
from femto_gym.handover.recordings import examples_of
from femto_gym.tasks import TASKS

TASK = "HetNetHandover-v1"

RULES: dict[str, Callable[..., BatchPolicy]] = {
    "stay": stay,
    "strongest": strongest,
    "recorded": recorded,
    "a3": a3,
    "a3-load": a3_load,
    "linear": linear,
    "hindsight": hindsight,
}

_A3_GRID = {
    "offset_db": (-1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8),
    "small_cell_db": (-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6),
    "filter_k": (0, 1, 2, 4, 8),
    "time_to_trigger": (0, 0.2, 0.4, 0.8),
}
_LOAD_GRID = {"load_db": (0, 1, 2, 3, 4, 5, 6, 8, 12), "free_share": (0, 0.25, 0.5, 0.75, 1, 1.25)}
_HINDSIGHT_GRID = {
    "periods": (5, 10, 15, 20, 30, 45),
    "band_cost": (0, 0.2, 0.4, 0.7, 1, 1.5, 2),
    "crowd_cost": (0, 0.25, 0.5, 0.75, 1, 1.5),
}
GRIDS: dict[str, Grid] = {
    "a3": _A3_GRID,
    "a3-load": _A3_GRID | _LOAD_GRID,
    "hindsight": _HINDSIGHT_GRID,
}

_SEARCHED_DECISIONS, _FEWEST_EPISODES, _MOST_EPISODES = 50_000, 2, 20


def is_task(generator: SignalGenerator) -> bool:
    """Whether it has the named task's settings."""
    task = TASKS[TASK]
    return (task.scenario, task.handover, None) == _settings(generator)


def has_log(scenario: Any) -> bool:
    """Whether a scenario's signals say which cells served."""
    examples = examples_of(scenario)
    return bool(examples) and all(each.serving is not None for each in examples)


def _settings(generator: SignalGenerator) -> tuple[Any, ...]:
    return generator.scenario, generator.handover, generator.utility


def searched_episodes(generator: SignalGenerator) -> int:
    """How many episodes the search for another task plays."""
    decisions = generator.scenario.n_users * generator.handover.n_periods
    return min(max(_SEARCHED_DECISIONS // decisions, _FEWEST_EPISODES), _MOST_EPISODES)


def search(generator: SignalGenerator, method: str, count: int) -> Options:
    """Descend from a rule's stored options, by the mean cost of `count` episodes."""
    scenario, handover, utility = _settings(generator)
    env = HandoverVectorEnv(count, scenario, handover=handover, objective=utility)
    keys = held_out_keys("tuning", count).tolist()
    starts = [{"signals": generator.signals(key)} for key in keys]

    def cost(options: Options) -> float:
        policy = RULES[method](env, **options)
        return float(final_figures(BatchEpisodes(env), policy, starts, "cost").mean())

    return descend(cost, TUNER.table["options"][method], GRIDS[method])


def _best(generator: SignalGenerator, method: str, given: Options) -> Options:
    best: Options = TUNER.table["options"].get(method, {})
    task = _settings(generator)
    if method == "recorded" and not has_log(generator.scenario):
        raise InputError(
            "the method recorded needs logs that say which cell served (Signals.serving); if a "
            "column of yours does, set --role serving=COLUMN"
        )
    if given.get("set") is not None:
        # A comparison gives back, all together, the options that it got from here.
        others = {name: given[name] for name in best if name in given}
        if others and others != best:
            raise InputError(f"{', '.join(others)} cannot go with set, which fixes all options")
    elif any(name not in given for name in GRIDS.get(method, ())) and not is_task(generator):
        count = searched_episodes(generator)
        best = remembered(("handover", *task), method, lambda: search(generator, method, count))
    return best


def _start(env: Any, rule: Callable[..., BatchPolicy], options: Options) -> BatchPolicy:
    return rule(env, **options)


TUNER = Tuner(RULES, Path(__file__).with_name("tuned.json"), _best, _start)
tuned_options = TUNER.options
