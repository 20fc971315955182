"""The table of environments. Training, comparing and drawing read an entry, whichever it is."""

from typing import Any

import gymnasium

from baselines.environments.association import Association
from baselines.environments.base import Environment
from baselines.environments.mobile import Mobile
from baselines.environments.traffic import LiveTraffic
from femto_gym.errors import InputError, check_name

__all__ = ["ENVIRONMENTS", "Environment", "choose_environment", "environment_of"]

# The first is the default.
ENVIRONMENTS: dict[str, type[Environment]] = {
    "association": Association,
    "mobile": Mobile,
    "traffic": LiveTraffic,
}


def choose_environment(env_id: str | None = None, **settings: Any) -> Environment:
    """The entry of an id, or else the one whose keyword, such as `dynamics`, is given."""
    given = [entry for entry in ENVIRONMENTS.values() if settings.get(entry.keyword) is not None]
    if env_id is not None:
        ours = [name for name in gymnasium.registry if name.startswith("femto_gym/")]
        check_name("environment", env_id, ours)
        given += [entry for entry in ENVIRONMENTS.values() if env_id.startswith(f"{entry.id}-v")]
    entry, *others = dict.fromkeys(given or [next(iter(ENVIRONMENTS.values()))])
    if others:
        raise InputError(f"{entry.keyword} does not apply to {others[0].id}")
    return entry(settings.get(entry.keyword))


def environment_of(env: Any) -> Environment:
    """The entry of a single environment."""
    for entry in ENVIRONMENTS.values():
        if isinstance(env, entry.single):
            return entry(getattr(env, entry.keyword, None))
    raise InputError(f"expected a single femto-gym environment, not {env!r}")
