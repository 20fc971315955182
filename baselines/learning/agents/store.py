"""Agents on disk: `agent.safetensors` and `agent.json`. Nothing in them can run code."""

import csv
import hashlib
import json
import math
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from baselines.migrations.agents import upgraded_head
from baselines.tasks import ENVIRONMENTS
from femto_gym import __version__
from femto_gym.envs.traffic.features import POWER_FEATURES
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.files.atomic import replacing, write_text
from femto_gym.files.versioned import read_json
from femto_gym.tasks.keywords import Placing
from femto_gym.traffic.model import FULL_POWER

FORMAT = 3

# The names of networks. The first ones read a block of features for each station.
BLOCK_NETWORKS = ("shared", "mlp", "candidates", "cells", "all-cells", "agents", "linear-start")
GRAPH, OWN = "graph", "own"
_NETWORKS = (*BLOCK_NETWORKS, GRAPH, "gains", "interference", "neighbours", OWN)

GRAPH_INPUTS = ("service_time", "assignment", "user")  # the keys of the observation

Tensors = dict[str, Any]


@dataclass(frozen=True)
class AgentSpec:
    """What an agent was made for.

    Attributes:
        objective: Its name.
        environment: The name of its entry in `ENVIRONMENTS`.
        network: Which of ours it is, or `OWN`.
        n_stations: The only number of stations that it takes, if it sees them all at once.
        wrapper: The name of the user's wrapper that it saw through. Loading never imports it.
        own_features: How many values per station that wrapper gave.
        offsets_db: The levels that it chooses from, if it controls cells.
        own_network: The name of the user's network. Loading never imports it.
        power_db: The levels at which it sends files.
        action: The environment's keyword of that name, if it is not the default.
        by_network_numbers: Whether it reads a moving network's users by the network's numbers.
        added_features: Those that a quota, user data or a utility added to each block.
    """

    objective: str
    observation: str
    user_order: str
    environment: str
    network: str
    n_stations: int | None
    wrapper: str | None = None
    own_features: int = 0
    offsets_db: tuple[float, ...] = ()
    own_network: str | None = None
    power_db: tuple[float, ...] = FULL_POWER
    action: str | None = None
    by_network_numbers: bool = False
    added_features: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_name("environment", self.environment, ENVIRONMENTS)
        check_name("network", self.network, _NETWORKS)
        if self.network == "mlp" or self.n_stations is not None:
            check_count("n_stations", self.n_stations)
        check_count("own_features", self.own_features, least=0)
        if self.network in BLOCK_NETWORKS and self.wrapper is None:
            features = ENVIRONMENTS[self.environment].features
            check_name("observation", self.action or self.observation, features)
        view: Any = {"observation": self.observation, "user_order": self.user_order}
        Placing(**view)

    @property
    def features(self) -> tuple[str, ...]:
        """The names in each station's block of the network's input, or the keys that it reads."""
        if self.network not in BLOCK_NETWORKS:
            return GRAPH_INPUTS if self.network == GRAPH else ()
        if self.wrapper is not None:
            return ("permitted", "known", *(f"own_{index}" for index in range(self.own_features)))
        usual = ENVIRONMENTS[self.environment].features[self.action or self.observation]
        of_power = POWER_FEATURES if len(self.power_db) > 1 else ()
        return (*usual, *of_power, *self.added_features)

    @property
    def view(self) -> dict[str, str]:
        """The keywords of the environment that it was trained in."""
        own = {"observation": self.observation, "user_order": self.user_order}
        return own | ({} if self.action is None else {"action": self.action})

    @property
    def env_id(self) -> str:
        """The Gymnasium id of its environment, without a version."""
        return ENVIRONMENTS[self.environment].id


def save_agent(folder: Path, spec: AgentSpec, weights: Tensors, made_by: dict[str, Any]) -> None:
    """Write both files. Either is valid with any version of the other from the same run."""
    save_tensors(folder / "agent.safetensors", weights, {})
    head = {"format": FORMAT, "version": __version__, **asdict(spec)}
    _write_head(folder, head | {"features": spec.features, "made_by": made_by})


def record_steps(folder: Path, steps: int) -> None:
    """Note in `agent.json` how long the training has gone on, while its best weights stay."""
    head = read_json(folder / "agent.json", FORMAT)
    made_by = head.setdefault("made_by", {})
    made_by.setdefault("kept_at", made_by.get("steps"))
    made_by["steps"] = steps
    _write_head(folder, head)


def _write_head(folder: Path, head: dict[str, Any]) -> None:
    write_text(folder / "agent.json", json.dumps(head, indent=1) + "\n")


def load_agent(folder: Path) -> tuple[AgentSpec, Tensors]:
    """Read an agent of any format. Whether the weights fit its network shows when it acts."""
    path = folder / "agent.json"
    if not path.is_file():
        hint = "; an SB3 .zip holds pickles and is never opened" if folder.suffix == ".zip" else ""
        raise InputError(f"{folder} is no run folder with an agent: it has no agent.json{hint}")
    head = read_json(path, FORMAT)
    try:
        head = upgraded_head(head)
        head |= {name: tuple(each) for name, each in head.items() if isinstance(each, list)}
        names = [field.name for field in fields(AgentSpec) if field.name in head]
        spec = AgentSpec(**{name: head[name] for name in names})
        features = tuple(head["features"])
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if features != spec.features:
        raise InputError(
            f"{path} was made for another observation: its features are not those of "
            f"{spec.observation!r} in {spec.env_id}"
        )
    weights, _ = load_tensors(folder / "agent.safetensors")
    if not all(np.isfinite(tensor).all() for tensor in weights.values()):
        raise InputError(f"{folder}: the weights hold NaN or infinity")
    return spec, weights


def training_record(folder: Path) -> tuple[float, list[dict[str, str]]]:
    """All the steps that a run has trained for, or NaN if it does not say; and its validations.

    A network that starts from `linear` counts that rule's steps too.
    """
    counts, validations = [], []
    with suppress(OSError, ValueError, LookupError, TypeError, csv.Error):
        text = (folder / "progress.csv").read_text(encoding="utf-8-sig")
        rows = list(csv.DictReader(text.splitlines()))
        counts.append(float(rows[-1]["steps"]))
        validations = rows
    with suppress(OSError, ValueError, LookupError, TypeError):
        counts.append(float(read_json(folder / "agent.json", FORMAT)["made_by"]["steps"]))
    return start_steps(folder) + max(counts, default=math.nan), validations


def start_steps(folder: Path) -> float:
    """The steps that had gone into a run's first weights."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return float(read_json(folder / "agent.json", FORMAT)["made_by"]["start_steps"])
    return 0.0


def save_tensors(path: Path, tensors: Tensors, details: dict[str, Any]) -> None:
    """Write arrays and JSON details to one safetensors file, with a checksum."""
    tensors = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    # One key, because safetensors writes several in a random order.
    metadata = {"femto_gym": json.dumps({"sha256": _checksum(tensors), **details})}
    with replacing(path) as temporary:
        temporary.write_bytes(save(tensors, metadata))


def load_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    """Read the arrays and the details that `save_tensors` wrote, and verify their checksum."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with safe_open(path, "numpy") as file:  # type: ignore[no-untyped-call, unused-ignore]
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            details = dict(json.loads((file.metadata() or {}).get("femto_gym", "{}")))
    except (SafetensorError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    # Weights that other tools wrote have no checksum.
    if details.pop("sha256", _checksum(tensors)) != _checksum(tensors):
        raise InputError(f"{path} is damaged: its checksum does not match")
    return tensors, details


def _checksum(tensors: Tensors) -> str:
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()
