"""An agent is stored weights, with what they were made for. Opening one loads no torch."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from baselines.learning.agents.store import OWN, AgentSpec, Tensors, load_agent
from baselines.tasks import environment_of
from femto_gym.errors import InputError, name_of
from femto_gym.objectives import table_name

SHIPPED = Path(__file__).parents[1] / "weights"


@dataclass(frozen=True, eq=False)
class Agent:
    """Weights, and what they were made for.

    Attributes:
        network: The user's network, if the weights are of one.
        title: What messages call the agent.
        device: Where torch computes its scores.
    """

    spec: AgentSpec
    weights: Tensors
    network: Any = None
    title: str = "the agent"
    device: str = "cpu"

    def check_stations(self, n_stations: int) -> None:
        """Refuse a number of stations that these weights cannot take."""
        if self.spec.n_stations not in (None, n_stations):
            made = f"this agent is an MLP for {self.spec.n_stations} stations, not {n_stations}"
            raise InputError(f"{made}; only the shared scorer takes any number")


def open_agent(folder: Path, networks: Any = None) -> Agent:
    """The agent of a run. If that has a user's network, it must be among `networks`."""
    spec, weights = load_agent(folder)
    title = f"the agent in {folder}"
    if spec.network != OWN:
        return Agent(spec, weights, None, title)
    listed = networks if isinstance(networks, list | tuple) else [networks]
    given = [each for each in listed if each is not None]
    for network in given:
        if name_of(network) == spec.own_network:
            return Agent(spec, weights, network, title)
    others = f", and not of {', '.join(map(name_of, given))}" if given else ""
    own = f"{title} has the weights of the network {spec.own_network}{others}"
    raise InputError(f"{own}; give that as network (--network)")


@cache
def shipped(name: str) -> Agent:
    """One of the agents inside the package."""
    return open_agent(SHIPPED / name)


def first_shipped(names: Iterable[str]) -> Path | None:
    """The folder of the first of these agents that is inside the package, if any is."""
    return next((SHIPPED / name for name in names if (SHIPPED / name).is_dir()), None)


def shipped_folder(method: str, env: Any) -> Path | None:
    """The weights that `agent` or `graph-agent` has in an environment, if any are shipped."""
    if method == "graph-agent":
        return first_shipped([f"graph-{table_name(env.objective)}"])
    return first_shipped(environment_of(env).shipped_agents())
