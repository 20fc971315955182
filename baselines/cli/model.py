"""From the options of a system model to its parts: quotas, users' data and the objective."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.cli.declared import plain_values
from baselines.cli.options import numbers
from baselines.solving.own import absolute_path, load_own
from femto_gym.errors import InputError
from femto_gym.handover import Signals
from femto_gym.objectives import Utility, as_objective
from femto_gym.scenarios.base import ScenarioWithData, first_instance
from femto_gym.scenarios.user_data import for_listed_users


def data_choices(texts: list[str] | None) -> dict[str, Any]:
    """What `--user-data` gives for each name: numbers, a function, or the name of a column."""
    choices: dict[str, Any] = {}
    for text in texts or ():
        name, _, given = (part.strip() for part in text.partition("="))
        if not name or not given or name in choices:
            raise InputError(
                f"--user-data takes each NAME once, as in demand_bps=1e6,5e6, not {text!r}"
            )
        values = plain_values(given)
        if all(isinstance(each, int | float) for each in values):
            choices[name] = values
        else:
            choices[name] = load_own(given) if _is_code(given) else given
    return choices


def with_absolute_code(text: str) -> str:
    """A text of `--user-data` whose function is found from any folder."""
    name, _, given = text.partition("=")
    return f"{name}={absolute_path(given)}" if _is_code(given) else text


def _is_code(text: str) -> bool:
    """A column such as "Price: EUR" is none."""
    return ":" in text and text.rpartition(":")[2].replace(".", "_").isidentifier()


def with_data(scenario: Any, choices: dict[str, Any]) -> Any:
    """A scenario that also draws this data."""
    for name in (name for name, each in choices.items() if isinstance(each, str)):
        raise InputError(f"--user-data {name} needs numbers or a function here, not a column")
    if isinstance(scenario, Signals):
        return replace(scenario, user_data=for_listed_users(choices, scenario.n_users))
    _check_takes("--user-data", scenario)
    return replace(scenario, user_data={**(scenario.user_data or {}), **choices})


def with_quota(scenario: Any, text: str) -> Any:
    """A scenario with a quota for each station. One number is for the small cells, if any."""
    _check_takes("--quota", scenario)
    quota = numbers("quota", text)
    example = scenario if isinstance(scenario, Signals) else first_instance(scenario, 0)
    if len(quota) == 1:
        of_macros = np.inf if example.quota is None else example.quota
        quota = np.where(example.is_macro & ~example.is_macro.all(), of_macros, quota)
    elif len(quota) != example.n_stations:
        raise InputError(
            f"--quota needs one number, or one for each of {example.n_stations} stations. To "
            "compare values, use --sweep quota=VALUE,VALUE"
        )
    return replace(scenario, quota=quota)


def _check_takes(option: str, scenario: Any) -> None:
    if not isinstance(scenario, ScenarioWithData | Signals):
        raise InputError(
            f"{option} does not apply to the scenario {type(scenario).__name__}; a scenario of "
            "your own gives quota and user_data to each Instance that it draws"
        )


def objective_for(objective: Any, admission: bool, share: str | None) -> Any:
    """An objective, or `alpha-fair@alpha=2` as a `Utility`, with the options that are given."""
    if isinstance(objective, str) and objective.partition("@")[0] == "alpha-fair":
        name, _, alpha = objective.partition("@")[2].partition("=")
        if name != "alpha" or "," in alpha:
            raise InputError("alpha-fair needs its α, as in --objective alpha-fair@alpha=2")
        objective = Utility.alpha_fair(numbers("objective", alpha)[0])
    changes: dict[str, Any] = {"admission": True} if admission else {}
    if share is not None:
        changes["share"] = load_own(share)
    if not changes:
        return objective
    if not isinstance(utility := as_objective(objective or "latency"), Utility):
        raise InputError(
            f"--{min(changes)} applies only to an --objective that is a Utility, such as sum-rate "
            f"or satisfied, and not to {utility.name}"
        )
    return replace(utility, **changes)
