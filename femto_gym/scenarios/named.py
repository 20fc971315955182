"""The table of scenario names."""

import dataclasses
from typing import Any

from femto_gym.errors import InputError, check_name
from femto_gym.scenarios.base import Scenario
from femto_gym.scenarios.correlated import JobCorrelatedScenario
from femto_gym.scenarios.hetnet import HetNetScenario
from femto_gym.scenarios.mixture import Mixture
from femto_gym.scenarios.paper import PaperScenario

SCENARIOS: dict[str, Scenario] = {
    "paper-open": PaperScenario(),
    "paper-closed": PaperScenario(listing_probability=0.8),
    "3gpp-hetnet": HetNetScenario(),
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
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario must be a name ({', '.join(SCENARIOS)}) or an object with n_stations, "
            f"n_users and draw(rng), not {scenario!r}; to draw users from an Instance, "
            "pass UserPool(instance, n_users)"
        )
    resized: Any = scenario
    for name, size in (("n_users", n_users), ("n_stations", n_stations)):
        if size is None or size == getattr(resized, name):
            continue
        fields = dataclasses.fields(resized) if dataclasses.is_dataclass(resized) else ()
        if name not in {field.name for field in fields}:
            raise InputError(
                f"{name}={size} was asked for, but this {type(resized).__name__} has "
                f"{getattr(resized, name)} and cannot be resized"
            )
        resized = dataclasses.replace(resized, **{name: size})
    scenario_of_size: Scenario = resized
    return scenario_of_size
