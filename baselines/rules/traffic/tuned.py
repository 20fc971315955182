"""The rules of live traffic, each with the options that suit a task best.

`benchmarks/tune_traffic.py` stores, for each of some tasks, a `scenario`, the keywords of a
`traffic`, and each rule's `options`. Any other task borrows the options of the most similar one,
and finds a bias of its own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchPolicy
from baselines.rules.traffic import paper, usual
from baselines.rules.traffic.alpha_optimal import alpha_optimal
from baselines.rules.traffic.linear import linear
from baselines.rules.traffic.lookahead import Hindsight, Planner
from baselines.rules.traffic.marginal import marginal
from baselines.rules.traffic.power import fixed_power, snr_target
from baselines.rules.traffic.range_expansion import best_bias, range_expansion
from baselines.rules.traffic.value_function import value_function
from baselines.rules.tuning import Options, Tuner, remembered
from femto_gym.errors import InputError
from femto_gym.scenarios import GridScenario, Scenario, make_scenario
from femto_gym.traffic import Traffic
from femto_gym.traffic.generator import TraceGenerator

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
    "max-sinr": usual.max_sinr,
    "least-loaded": usual.least_loaded,
    "marginal": marginal,
    "alpha-optimal": alpha_optimal,
    "value-function": value_function,
    "linear": linear,
    "planner": Planner,
    "hindsight": Hindsight,
}

_SEARCHED_LINKS, _FEWEST_TRACES, _MOST_TRACES = 600_000, 4, 64
# Queues are shorter with a choice of power, and the choices differ less.
_PLANNER_WITH_LEVELS = {"forks": 512, "horizon": 3, "growth": 1}
_OF_POWER = ("macro_db", "small_cell_db", "_snr_db", "_power_cost")  # how such options' names end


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
        theirs = Traffic(**TUNER.table[name]["traffic"])
        return (
            (len(ours.power_db) > 1) != (len(theirs.power_db) > 1),
            ours.interference != theirs.interference,
            not _has_network(generator, TUNER.table[name]),
            isinstance(generator.scenario, GridScenario)
            != isinstance(TUNER.table[name]["scenario"], dict),
            ours.imperfect != theirs.imperfect,
            (ours.discipline == "ps") != (theirs.discipline == "ps"),
            (ours.sizes == "fixed") != (theirs.sizes == "fixed"),
            abs(math.log(ours.load / theirs.load)),
        )

    name = min(TUNER.table, key=distance)
    task = TUNER.table[name]
    nearest = Traffic(**task["traffic"])
    # The size of a file only scales the time.
    same = replace(ours, file_bits=Traffic.file_bits) == nearest
    return name, same and generator.cost is None and _has_network(generator, task)


def _own_bias(generator: TraceGenerator) -> float:
    """The best bias on traces that nothing else plays."""
    links = generator.scenario.n_stations * generator.traffic.n_arrivals
    count = min(max(_SEARCHED_LINKS // links, _FEWEST_TRACES), _MOST_TRACES)
    traces = generator.tuning_traces(count)
    return best_bias(traces, generator.traffic, generator.radio, generator.cost)


def _best(generator: TraceGenerator, method: str, given: Options) -> Options:
    name, same = nearest_task(generator)
    table = TUNER.table[name]["options"]
    best: Options = table.get(method, {})
    if method in ("fixed-power", "snr-target"):  # With one level they are range expansion.
        best = best or table["range-expansion"]
    if method in ("planner", "hindsight"):  # They roll these two out.
        best = table.get("snr-target", {}) | {"bias_db": table["marginal"]["bias_db"]}
    if method == "planner" and len(generator.traffic.power_db) > 1:
        best |= _PLANNER_WITH_LEVELS
    for option in given:
        if given[option] != best.get(option):
            _check_effect(option, generator.traffic, best | given, "window_db" in best)
    if "bias_db" in best and "bias_db" not in given and not same:
        best = best | {"bias_db": remembered(generator, "bias", lambda: _own_bias(generator))}
    return best


def _check_effect(option: str, traffic: Traffic, options: Options, shortlists: bool) -> None:
    """Refuse an option that this traffic, or a shortlist of one station, would leave unused."""
    if option.endswith(_OF_POWER):
        if len(traffic.power_db) == 1:
            raise InputError(f"{option} applies only with several levels in power_db (--power-db)")
    elif option == "progress" and not traffic.report_period:
        raise InputError("progress applies only with a report_period (--report-period)")
    elif shortlists and options["window_db"] == 0 and option not in ("bias_db", "window_db"):
        raise InputError(
            f"{option} has no effect, since window_db is 0 here, and that leaves one station to "
            "choose from; give a wider window_db too"
        )


def _start(env: Any, rule: Callable[..., BatchPolicy], options: Options) -> BatchPolicy:
    return rule(env.sensors, **options)


TUNER = Tuner(RULES, Path(__file__).with_name("tuned.json"), _best, _start)
tuned_options = TUNER.options
