"""The table of scenario names."""

import dataclasses
from contextlib import nullcontext
from typing import Any

from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_size
from femto_gym.scenarios.base import KeyedScenario, Scenario, blaming
from femto_gym.scenarios.correlated import JobCorrelatedScenario
from femto_gym.scenarios.grid import MOBILITY, OUTDOOR, GridScenario
from femto_gym.scenarios.hetnet import HetNetScenario
from femto_gym.scenarios.mixture import Mixture
from femto_gym.scenarios.paper import PaperScenario

SCENARIOS: dict[str, Scenario] = {
    "paper-open": PaperScenario(),
    "paper-closed": PaperScenario(listing_probability=0.8),
    "3gpp-hetnet": HetNetScenario(),
    "3gpp-uma": GridScenario.calibration("uma"),
    "3gpp-umi": GridScenario.calibration("umi"),
    "3gpp-outdoor": OUTDOOR,
    "3gpp-mobility": MOBILITY,
    "job-correlated": JobCorrelatedScenario(),
    "mixture": Mixture(),
}


def make_scenario(
    scenario: str | Scenario = "paper-open",
    *,
    n_users: int | None = None,
    n_stations: int | None = None,
) -> Scenario:
    """A scenario by name, or a scenario object, resized if a size is given."""
    if isinstance(scenario, str):
        check_name("scenario", scenario, SCENARIOS)
        scenario = SCENARIOS[scenario]
    if isinstance(scenario, type):
        raise InputError(f"scenario must be an object; write {scenario.__name__}()")
    with blaming(scenario, "n_stations or n_users"):
        usable = isinstance(scenario, Scenario)
        stated = {name: getattr(scenario, name, None) for name in ("n_users", "n_stations")}
    if not usable:
        raise InputError(
            f"scenario must be a name ({', '.join(SCENARIOS)}) or an object with n_stations, "
            f"n_users and draw(rng), not {scenario!r}; to draw users from an Instance, "
            "pass UserPool(instance, n_users)"
        )
    asked = {"n_users": n_users, "n_stations": n_stations}
    sizes = {name: size for name, size in asked.items() if size not in (None, stated[name])}
    if sizes:
        scenario = _resized(scenario, sizes)
    with blaming(scenario, "n_stations or n_users"):
        check_size(scenario.n_stations, scenario.n_users)
    return scenario


def _resized(scenario: Any, sizes: dict[str, Any]) -> Scenario:
    check_size(sizes.get("n_stations", 1), sizes.get("n_users", 1))
    if isinstance(scenario, Mixture):
        raise InputError(
            "the scenario mixture draws a size of its own for each instance, so it cannot be "
            "resized; leave out n_users (--n-users) and n_stations (--n-stations)"
        )
    if isinstance(scenario, GridScenario) and "n_stations" in sizes:
        sizes |= scenario.layout_for(sizes.pop("n_stations"))
    fields = dataclasses.fields(scenario) if dataclasses.is_dataclass(scenario) else ()
    for name in sorted(sizes.keys() - {field.name for field in fields if field.init}):
        raise InputError(
            f"{name}={sizes[name]} was asked for, but this {type(scenario).__name__} has "
            f"{getattr(scenario, name)} and cannot be resized: it is no dataclass with that field"
        )
    with nullcontext() if isinstance(scenario, KeyedScenario) else blaming(scenario, "resizing"):
        resized: Scenario = dataclasses.replace(scenario, **sizes)
    return resized
