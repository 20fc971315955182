"""From a command's options to the environment and the user's own parts that they name."""

from typing import Any

from baselines.cli.motion import Motion
from baselines.cli.network import Network
from baselines.environments import Environment, choose_environment
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.scenarios import Scenario


def load_environment(
    network: Network, motion: Motion, env_id: str | None = None, seed: int = 0
) -> tuple[Environment, Scenario]:
    """The entry that the options select, and the scenario that it runs on."""
    scenario, dynamics = motion.load(network, seed)
    environment = choose_environment(dynamics=dynamics)
    check_id(environment, env_id)
    return environment, scenario


def check_id(environment: Environment, env_id: str | None) -> None:
    """An id only picks the version of what the other options select."""
    if env_id is not None and (named := choose_environment(env_id)).name != environment.name:
        flag = named if named.keyword else environment
        raise InputError(f"{env_id} goes {'with' if named.keyword else 'without'} --{flag.name}")


def named_or_own(text: str | None) -> Any:
    """A name as it is, or the part at `module:name`."""
    return load_own(text) if text and ":" in text else text


def load_metrics(arguments: list[str] | None) -> dict[str, Any]:
    """`module:name` and `LABEL=module:name`, by their labels."""
    metrics = {}
    for argument in arguments or ():
        label, _, path = argument.rpartition("=")
        if (label := label or path.rpartition(":")[2]) in metrics:
            raise InputError(f"two metrics are called {label!r}; write LABEL=module:name")
        metrics[label] = load_own(path)
    return metrics
