"""From a command's options to the environment and the user's own parts that they name."""

from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

from baselines.cli.motion import Motion
from baselines.cli.network import Network
from baselines.cli.traffic import Live
from baselines.environments import Environment, choose_environment
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files import TableFormat
from femto_gym.scenarios import Scenario

_SOURCES = {"scenario", "service_times", "rx_power", "stations"}


class Chosen(NamedTuple):
    """What the options select.

    Attributes:
        by_load: An entry for each of several loads; empty if there is one or none.
        name: The network's, for titles.
    """

    environment: Environment
    scenario: Scenario
    name: str
    by_load: dict[float, Environment]


def choose(
    network: Network,
    motion: Motion,
    live: Live,
    env_id: str | None = None,
    seed: int = 0,
    several: bool = False,
) -> Chosen:
    """The entry that the options select, and the scenario that it runs on."""
    if motion.mobile and live.traffic:
        raise InputError("give only one of --mobile and --traffic")
    form = TableFormat(**{f.name: getattr(network, f.name) for f in fields(TableFormat)})
    by_load = {each.load: choose_environment(traffic=each) for each in live.variants(form)}
    if len(by_load) > 1 and not several:
        raise InputError("only compare takes several loads")
    if environment := next(iter(by_load.values()), None):
        if not network.given.keys() & _SOURCES:
            network = replace(network, scenario=environment.usual_scenario)
        if network.scenario and (live.arrivals or live.profile):  # They were for those tables.
            network = replace(network, **asdict(TableFormat()))
        scenario = environment.scenario(motion.load(network, seed)[0], network.n_users)
    else:
        scenario, dynamics = motion.load(network, seed)
        environment = choose_environment(dynamics=dynamics)
    check_id(environment, env_id)
    return Chosen(environment, scenario, network.name, by_load if len(by_load) > 1 else {})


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
