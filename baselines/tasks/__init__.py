"""The table of environments. Training, comparing and drawing read an entry, whichever it is."""

from collections.abc import Collection
from typing import Any

import gymnasium

from baselines.tasks.association import Association
from baselines.tasks.base import Environment
from baselines.tasks.control import CellControl
from baselines.tasks.handover import Handovers
from baselines.tasks.mobile import Mobile
from baselines.tasks.traffic import LiveTraffic
from femto_gym.errors import InputError, check_name
from femto_gym.tasks import TASKS

__all__ = ["ENVIRONMENTS", "Environment", "choose_environment", "entry_of", "environment_of"]

# The first is the default.
ENVIRONMENTS: dict[str, type[Environment]] = {
    "association": Association,
    "mobile": Mobile,
    "traffic": LiveTraffic,
    "control": CellControl,
    "handover": Handovers,
}


def choose_environment(env_id: str | None = None, **settings: Any) -> Environment:
    """The entry of an id, or else the one whose keyword, such as `dynamics`, is given."""
    entry = entry_of(env_id, [name for name, value in settings.items() if value is not None])
    return entry(*map(settings.get, (entry.keyword, *entry.also)))


def entry_of(env_id: str | None, keywords: Collection[str]) -> type[Environment]:
    """The same, from the names of the keywords alone."""
    given = [entry for entry in ENVIRONMENTS.values() if entry.keyword in keywords]
    if env_id is not None:
        ours = [name for name in gymnasium.registry if name.startswith("femto_gym/")]
        check_name("environment", env_id, ours)
        task = TASKS.get(env_id.removeprefix("femto_gym/"))
        base = f"femto_gym/{task.base}" if task else env_id
        given += [entry for entry in ENVIRONMENTS.values() if base.startswith(f"{entry.id}-v")]
    given = [entry for entry in given if not any(entry.keyword in each.also for each in given)]
    entry, *others = dict.fromkeys(given or [next(iter(ENVIRONMENTS.values()))])
    if others:
        raise InputError(f"{entry.keyword} does not apply to {others[0].id}")
    return entry


def environment_of(env: Any) -> Environment:
    """The entry of a single or a vector environment."""
    for entry in ENVIRONMENTS.values():
        if isinstance(env, entry.single | entry.vector):
            return entry(*(getattr(env, name, None) for name in (entry.keyword, *entry.also)))
    raise InputError(f"expected a single femto-gym environment, not {env!r}")
