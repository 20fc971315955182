"""The rules of cell control, each with the options that suit a task and its weight of energy best.

No rule reads the weight. So `benchmarks/tune_control.py` stores the options on each task's front of
latency against energy, and any weight finds its best there. Another task plays the options of all
fronts on days of its own.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchEpisodes, BatchPolicy, final_figures
from baselines.rules.control import cells
from baselines.rules.control.limit import sure_share, within_limit
from baselines.rules.tuning import Options, Tuner, remembered
from baselines.solving.solvers import option_names
from femto_gym.envs.control import CellControlVectorEnv
from femto_gym.scenarios import GridScenario, HetNetScenario, Scenario
from femto_gym.tasks import find_task
from femto_gym.traffic import Control, DailyTraffic, Trace
from femto_gym.traffic.costs import as_file_cost
from femto_gym.traffic.day import HOURLY_LOAD, DayGenerator

RULES = {
    "always-on": cells.AlwaysOn,
    "load-balancing": cells.LoadBalancing,
    "threshold-sleep": cells.ThresholdSleep,
    "balanced-sleep": cells.BalancedSleep,
    "clock-sleep": cells.ClockSleep,
}
TASKS: dict[str, Scenario] = {
    "3gpp-hetnet": HetNetScenario(),
    "grid": GridScenario(n_sites=7, small_cells=2),
}

# A rule's `options`, and their mean `latency` in ms and `energy` in joules per file. With a
# deadline, it has the `sure_share` of files that are `on_time`. The table lists them by task and
# rule. Under a cost per file, `latency` is the mean of that.
Trial = dict[str, Any]

_SEARCHED_LINKS, _FEWEST_DAYS, _MOST_DAYS, _DAYS_AT_ONCE = 3_000_000, 4, 40, 20


def trial(env: CellControlVectorEnv, days: list[Trace], method: str, options: Options) -> Trial:
    """Play a rule with these options on some days."""
    policy, starts = _start(env, RULES[method], options), [{"trace": day} for day in days]
    has_own_cost = as_file_cost(env.task.objective) is not None
    of_files, unit = ("file_cost", 1.0) if has_own_cost else ("mean_latency", 1e3)
    figures = [of_files, "energy_per_file"] + (["on_time"] if env.control.deadline else [])
    found = final_figures(BatchEpisodes(env), policy, starts, *figures)
    latency, energy = found[:2].mean(axis=1).tolist()
    share = {"on_time": sure_share(found[2])} if env.control.deadline else {}
    return {"options": options, "latency": unit * latency, "energy": energy, **share}


def cost_of(played: Trial, energy_weight: float, limit: float | None) -> float:
    """A trial's latency plus its weighted energy, or its energy within a service limit."""
    if limit is not None:
        return within_limit(played["energy"], played["on_time"], limit)
    return float(played["latency"] + energy_weight * played["energy"])


def cheapest(trials: list[Trial], energy_weight: float, limit: float | None = None) -> Options:
    """The options of the trial with the least cost."""
    return dict(min(trials, key=lambda each: cost_of(each, energy_weight, limit))["options"])


def settings_of(name: str) -> tuple[Scenario, DailyTraffic, Control]:
    """The scenario, the traffic and the control of a task in the table."""
    if name in TASKS:
        return TASKS[name], DailyTraffic(), Control()
    dense = find_task("DenseEnergy-v0")
    return dense.scenario, dense.traffic, dense.control


def tuned_task(generator: DayGenerator) -> str | None:
    """The name of this very task in the table, at whatever weight."""
    ours = generator.control.on_built_in_cells(), generator.traffic, generator.scenario
    for name in TUNER.table if generator.cost is None else ():
        scenario, daily, control = settings_of(name)
        traffic = replace(daily, profile=HOURLY_LOAD).on(generator.scenario.n_stations)
        control = replace(control, energy_weight=ours[0].energy_weight).on_built_in_cells()
        same_radio = generator.radio == getattr(scenario, "radio", None)
        if same_radio and (control, traffic, scenario) == ours:
            return name
    return None


def how_tuned(generator: DayGenerator) -> str:
    """The sentence on tuning for the notes of a table."""
    if tuned_task(generator):
        return "The rules' options were tuned for this task and aim, on days of their own."
    days = "these very days" if generator.given else f"{_n_days(generator)} other days of this task"
    return f"Each rule has the best of a short list of options on {days}."


def _n_days(generator: DayGenerator) -> int:
    links = generator.scenario.n_stations * generator.traffic.n_arrivals
    return min(max(_SEARCHED_LINKS // links, _FEWEST_DAYS), _MOST_DAYS)


def _own_trials(generator: DayGenerator, method: str) -> list[Trial]:
    """A rule's shortlist, played on days of a task that is not in the table."""
    control = replace(generator.control, energy_weight=0)
    settings: Any = {"traffic": generator.traffic, "radio": generator.radio, "control": control}
    settings["objective"] = generator.cost

    def play() -> list[Trial]:
        days = generator.tuning_traces(_n_days(generator))
        env = CellControlVectorEnv(min(len(days), _DAYS_AT_ONCE), generator.scenario, **settings)
        return [trial(env, days, method, options) for options in _shortlist(generator, method)]

    # Equal settings draw the same days only from a frozen scenario.
    drawn = generator.thread_safe and not generator.given
    weight = generator.cost and generator.control.energy_weight  # It then decides the shortlist.
    task = ("control", generator.scenario, settings, weight) if drawn else generator
    return list(remembered(task, method, play))


def _shortlist(generator: DayGenerator, method: str) -> list[Options]:
    """The options of all stored fronts, and those by which a rule acts as a simpler one."""
    weight = Control.energy_weight if generator.cost is None else generator.control.energy_weight
    levels, aim = generator.control.offsets_db, (weight, generator.control.on_time)
    if method == "always-on":
        biases = {sign * (level - levels[0]) for level in levels for sign in (1, -1)}
        return [{"bias_db": bias + 0.0} for bias in sorted(biases, key=lambda b: (abs(b), b))]
    found = [each["options"] for front in TUNER.table.values() for each in front[method]]
    bias = cheapest(_own_trials(generator, "always-on"), *aim)
    if method == "threshold-sleep":
        found += [*(each | bias for each in found), found[0] | bias | {"few_files": 0}]
    elif method == "load-balancing":
        still = {"macro_db": max(-bias["bias_db"], 0), "gain_db": 0, "queue_db": 0}
        found += [*(each | bias for each in found), found[0] | bias | still]
    elif method == "clock-sleep":
        offsets = cheapest(_own_trials(generator, "load-balancing"), *aim)
        found += [each | offsets for each in (*found, {"sleep_hour": 0, "wake_hour": 0})]
    return [each for place, each in enumerate(found) if each not in found[:place]]


def _best(generator: DayGenerator, method: str, given: Options) -> Options:
    if given.keys() >= set(option_names(RULES[method])):
        return {}
    name = tuned_task(generator)
    trials = TUNER.table[name][method] if name else _own_trials(generator, method)
    return cheapest(trials, generator.control.energy_weight, generator.control.on_time)


def _start(env: Any, rule: Callable[..., cells.AlwaysOn], options: Options) -> BatchPolicy:
    return rule(env.control, **options).policy(env.actions)


TUNER = Tuner(RULES, Path(__file__).with_name("tuned.json"), _best, _start)
tuned_options = TUNER.options
