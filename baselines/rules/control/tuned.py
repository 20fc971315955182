"""The rules by name, each with the options that suit a task and its weight of energy best.

No rule reads the weight. So `benchmarks/tune_control.py` writes to `tuned.json` the options on each
task's front of latency against energy, and any weight finds its best there. Another task plays the
options of all fronts on days of its own.
"""

import json
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, wraps
from pathlib import Path
from typing import Any

from baselines.playing.episodes import BatchEpisodes, BatchPolicy, final_figures
from baselines.rules.control.counters import Rule, as_policy
from baselines.rules.control.limit import sure_share, within_limit
from baselines.rules.control.offsets import always_on, load_balancing
from baselines.rules.control.sleep import balanced_sleep, clock_sleep, threshold_sleep
from baselines.solving.solvers import option_names
from femto_gym.envs.control import CellControlVectorEnv
from femto_gym.envs.spec import restored
from femto_gym.scenarios import GridScenario, HetNetScenario, Scenario
from femto_gym.tasks import TASKS as NAMED_TASKS
from femto_gym.traffic import Control, DailyTraffic, Trace
from femto_gym.traffic.day import HOURLY_LOAD, DayGenerator

TABLE = Path(__file__).with_name("tuned.json")

RULES: dict[str, Callable[..., Rule]] = {
    "always-on": always_on,
    "load-balancing": load_balancing,
    "threshold-sleep": threshold_sleep,
    "balanced-sleep": balanced_sleep,
    "clock-sleep": clock_sleep,
}
TASKS: dict[str, Scenario] = {
    "3gpp-hetnet": HetNetScenario(),
    "grid": GridScenario(n_sites=7, small_cells=2),
}

# Each has the `options`, and their mean `latency` in ms and `energy` in joules per file. With a
# deadline, it has the `sure_share` of files that are `on_time`.
Trials = list[dict[str, Any]]

_SEARCHED_LINKS, _FEWEST_DAYS, _MOST_DAYS, _DAYS_AT_ONCE = 3_000_000, 4, 40, 20
_REMEMBERED = 8  # tasks, each with all that was played for it
_searches: list["_Search"] = []


@cache
def fronts() -> dict[str, dict[str, Trials]]:
    """By task and rule."""
    table: dict[str, dict[str, Trials]] = json.loads(TABLE.read_text(encoding="utf-8"))
    return table


def trial(env: CellControlVectorEnv, days: list[Trace], method: str, options: Any) -> Any:
    """An entry of `Trials`."""
    policy = as_policy(RULES[method](env.control, **options), env.actions)
    figures = ["mean_latency", "energy_per_file", *["on_time"] * bool(env.control.deadline)]
    found = final_figures(BatchEpisodes(env), policy, [{"trace": day} for day in days], *figures)
    latency, energy = found[:2].mean(axis=1).tolist()
    share = {"on_time": sure_share(found[2])} if env.control.deadline else {}
    return {"options": options, "latency": 1e3 * latency, "energy": energy, **share}


def cheapest(trials: Trials, energy_weight: float, limit: float | None = None) -> dict[str, Any]:
    """The entry with the least cost, or with the least energy within a service limit."""
    if limit is not None:
        return min(trials, key=lambda each: within_limit(each["energy"], each["on_time"], limit))
    return min(trials, key=lambda each: each["latency"] + energy_weight * each["energy"])


def settings_of(name: str) -> tuple[Scenario, DailyTraffic, Control]:
    """Those of a task in the table."""
    if name in TASKS:
        return TASKS[name], DailyTraffic(), Control()
    dense = restored(NAMED_TASKS["DenseEnergy-v0"].keywords)
    return dense["scenario"], dense["traffic"], dense["control"]


def tuned_task(generator: DayGenerator, control: Control) -> str | None:
    """The name of this very task in the table, at whatever weight."""
    control = control.on_built_in_cells()
    for name in fronts():
        scenario, daily, own = settings_of(name)
        traffic = replace(daily, profile=HOURLY_LOAD).on(generator.scenario.n_stations)
        own = replace(own, energy_weight=control.energy_weight).on_built_in_cells()
        theirs = own, traffic, scenario
        same_radio = generator.radio == getattr(scenario, "radio", None)
        if same_radio and theirs == (control, generator.traffic, generator.scenario):
            return name
    return None


class _Search:
    """The options of all fronts, played on another task."""

    def __init__(self, task: tuple[Any, ...], generator: DayGenerator, control: Control) -> None:
        self.task, self._generator, self._control = task, generator, control
        links = generator.scenario.n_stations * generator.traffic.n_arrivals
        self.n_days = min(max(_SEARCHED_LINKS // links, _FEWEST_DAYS), _MOST_DAYS)
        self._trials: dict[str, Trials] = {}

    def trials(self, method: str) -> Trials:
        if method not in self._trials:
            days, generator = self._generator.tuning_traces(self.n_days), self._generator
            task: Any = {"traffic": generator.traffic, "radio": generator.radio}
            task["control"] = self._control
            env = CellControlVectorEnv(min(len(days), _DAYS_AT_ONCE), generator.scenario, **task)
            self._trials[method] = [trial(env, days, method, o) for o in self._options(method)]
        return self._trials[method]

    def _options(self, method: str) -> list[dict[str, Any]]:
        levels = self._control.offsets_db
        if method == "always-on":
            biases = {sign * (level - levels[0]) for level in levels for sign in (1, -1)}
            return [{"bias_db": bias + 0.0} for bias in sorted(biases, key=lambda b: (abs(b), b))]
        found = [each["options"] for front in fronts().values() for each in front[method]]
        usual = Control.energy_weight, self._control.on_time
        bias = cheapest(self.trials("always-on"), *usual)["options"]
        if method == "threshold-sleep":  # Never to sleep is among its options.
            found = [*found, *(each | bias for each in found), found[0] | bias | {"few_files": 0}]
        elif method == "load-balancing":  # And so is to stay at the best bias.
            still = {"macro_db": max(-bias["bias_db"], 0), "gain_db": 0, "queue_db": 0}
            found = [*found, *(each | bias for each in found), found[0] | bias | still]
        elif method == "clock-sleep":  # And so is never to sleep, on the best offsets.
            offsets = cheapest(self.trials("load-balancing"), *usual)["options"]
            found += [each | offsets for each in (*found, {"sleep_hour": 0, "wake_hour": 0})]
        return [each for place, each in enumerate(found) if each not in found[:place]]


def _search(generator: DayGenerator, control: Control) -> _Search:
    control = replace(control, energy_weight=0)
    task: tuple[Any, ...] = (generator.scenario, generator.traffic, generator.radio, control)
    # Only frozen scenarios are the same if they are equal.
    task = task if generator.thread_safe else (generator, control)
    if (found := next((each for each in _searches if each.task == task), None)) is None:
        _searches[:] = [found := _Search(task, generator, control), *_searches[: _REMEMBERED - 1]]
    return found


def tuned_options(
    generator: DayGenerator, control: Control, method: str, given: Collection[str] = ()
) -> dict[str, Any]:
    """A method's options for a task, without those that are `given`."""
    if method not in RULES or not set(option_names(RULES[method])) - set(given):
        return {}
    name = tuned_task(generator, control)
    trials = fronts()[name][method] if name else _search(generator, control).trials(method)
    options = cheapest(trials, control.energy_weight, control.on_time)["options"]
    return {key: value for key, value in options.items() if key not in given}


def how_tuned(generator: DayGenerator, control: Control) -> str:
    """For the notes of a table."""
    if tuned_task(generator, control):
        return "The rules' options were tuned for this task and aim, on days of their own."
    days = f"{_search(generator, control).n_days} other days of this task"
    days = "these very days" if generator.given else days
    return f"Each rule has the best of a short list of options on {days}."


def __getattr__(name: str) -> Callable[..., BatchPolicy]:
    """`policy_METHOD`: a tuned rule as a function from an environment to a policy."""
    if (method := name.removeprefix("policy_")) not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    @wraps(RULES[method])  # Its signature tells the options.
    def policy(env: Any, **options: Any) -> BatchPolicy:
        core = env.unwrapped
        tuned = tuned_options(core.generator, core.control, method, options)
        return as_policy(RULES[method](core.control, **tuned, **options), core.actions)

    return policy
