"""The rules by name, each with the options that suit a task best.

`benchmarks/tune_traffic.py` writes `tuned.json`. Any other task borrows the options of the most
similar one there, with a bias of its own.
"""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, wraps
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from baselines.playing.episodes import BatchPolicy
from baselines.rules.traffic import paper
from baselines.rules.traffic.alpha_optimal import alpha_optimal
from baselines.rules.traffic.linear import linear
from baselines.rules.traffic.lookahead import hindsight, planner
from baselines.rules.traffic.marginal import marginal
from baselines.rules.traffic.power import fixed_power, snr_target
from baselines.rules.traffic.range_expansion import best_bias, range_expansion
from baselines.rules.traffic.value_function import value_function
from femto_gym.scenarios import GridScenario, Scenario, make_scenario
from femto_gym.traffic import Traffic
from femto_gym.traffic.generator import TraceGenerator

TABLE = Path(__file__).with_name("tuned.json")

RULES: dict[str, Callable[..., BatchPolicy]] = {
    "range-expansion": range_expansion,
    "fixed-power": fixed_power,
    "snr-target": snr_target,
    "selfish": paper.selfish,
    "greedy": paper.greedy,
    "rounding": paper.rounding,
    "sequential-fixing": paper.sequential_fixing,
    "randomized": paper.randomized,
    "random": paper.random,
    "marginal": marginal,
    "alpha-optimal": alpha_optimal,
    "value-function": value_function,
    "linear": linear,
    "planner": planner,
    "hindsight": hindsight,
}

_SEARCHED_LINKS, _FEWEST_TRACES, _MOST_TRACES = 600_000, 4, 64
# Queues are shorter with a choice of power, and the choices differ less.
_PLANNER_WITH_LEVELS = {"forks": 512, "horizon": 3, "growth": 1}
_biases: WeakKeyDictionary[TraceGenerator, float] = WeakKeyDictionary()


@cache
def tasks() -> dict[str, Any]:
    """By name: a `scenario`, the keywords of a `traffic`, and each rule's `options`."""
    table: dict[str, Any] = json.loads(TABLE.read_text(encoding="utf-8"))
    return table


def scenario_of(task: dict[str, Any]) -> str | Scenario:
    """A task's scenario is a name, or the keywords of a grid."""
    scenario = task["scenario"]
    return GridScenario(**scenario) if isinstance(scenario, dict) else str(scenario)


def _has_network(generator: TraceGenerator, task: dict[str, Any]) -> bool:
    if task["scenario"] is None:
        return False
    named: Any = make_scenario(scenario_of(task), n_users=generator.scenario.n_users)
    return bool(named == generator.scenario and named.radio == generator.radio)


def nearest_task(generator: TraceGenerator) -> tuple[str, bool]:
    """The name of the most similar tuned task, and whether it is this very one."""
    ours = generator.traffic

    def distance(name: str) -> tuple[float, ...]:
        theirs = Traffic(**tasks()[name]["traffic"])
        return (
            (len(ours.power_db) > 1) != (len(theirs.power_db) > 1),
            ours.interference != theirs.interference,
            not _has_network(generator, tasks()[name]),
            isinstance(generator.scenario, GridScenario)
            != isinstance(tasks()[name]["scenario"], dict),
            ours.imperfect != theirs.imperfect,
            (ours.discipline == "ps") != (theirs.discipline == "ps"),
            (ours.sizes == "fixed") != (theirs.sizes == "fixed"),
            abs(math.log(ours.load / theirs.load)),
        )

    task = tasks()[name := min(tasks(), key=distance)]
    # The size of a file only scales the time.
    same = replace(ours, file_bits=Traffic.file_bits) == Traffic(**task["traffic"])
    return name, same and generator.cost is None and _has_network(generator, task)


def own_bias(generator: TraceGenerator) -> float:
    """The best bias on traces that nothing else plays."""
    if generator not in _biases:
        links = generator.scenario.n_stations * generator.traffic.n_arrivals
        count = min(max(_SEARCHED_LINKS // links, _FEWEST_TRACES), _MOST_TRACES)
        traces = generator.tuning_traces(count)
        _biases[generator] = best_bias(traces, generator.traffic, generator.radio, generator.cost)
    return _biases[generator]


def tuned_options(
    generator: TraceGenerator, method: str, given: Collection[str] = ()
) -> dict[str, Any]:
    """A method's options for a task, without those that are `given`."""
    name, same = nearest_task(generator)
    table = tasks()[name]["options"]
    found = table.get(method, {})
    if method in ("fixed-power", "snr-target"):  # With one level they are range expansion.
        found = found or table["range-expansion"]
    if method in ("planner", "hindsight"):  # They roll these two out.
        found = table.get("snr-target", {}) | {"bias_db": table["marginal"]["bias_db"]}
    if method == "planner" and len(generator.traffic.power_db) > 1:
        found |= _PLANNER_WITH_LEVELS
    options = {key: value for key, value in found.items() if key not in given}
    if "bias_db" in options and not same:
        options["bias_db"] = own_bias(generator)
    return options


def __getattr__(name: str) -> Callable[..., BatchPolicy]:
    """`policy_METHOD`: a tuned rule as a function from an environment to a policy."""
    if (method := name.removeprefix("policy_")) not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    @wraps(RULES[method])  # Its signature tells the options.
    def policy(env: Any, **options: Any) -> BatchPolicy:
        core = env.unwrapped
        tuned = tuned_options(core.generator, method, options)
        return RULES[method](core.sensors, **tuned, **options)

    return policy
