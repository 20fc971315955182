"""Agents on disk: `agent.safetensors` and `agent.json`. Nothing in them can run code."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from baselines.learned.network import NETWORKS, layer_shapes
from femto_gym.envs.mobile.features import MOBILE_FEATURES
from femto_gym.envs.placement.task import FEATURES, Task
from femto_gym.errors import InputError, check_count, check_format, check_name
from femto_gym.files.atomic import replacing, write_text

FORMAT = 1

Tensors = dict[str, Any]


@dataclass(frozen=True)
class AgentSpec:
    """What an agent was made for.

    Attributes:
        n_stations: The only number of stations that an `"mlp"` network takes.
    """

    objective: str
    observation: str
    user_order: str
    mobile: bool
    network: str
    n_stations: int | None

    def __post_init__(self) -> None:
        check_name("observation", self.observation, FEATURES)
        check_name("network", self.network, NETWORKS)
        if self.network == "mlp":
            check_count("n_stations", self.n_stations)
        Task(self.objective, self.observation, self.user_order)

    @property
    def task(self) -> Task:
        return Task(self.objective, self.observation, self.user_order)

    @property
    def features(self) -> tuple[str, ...]:
        """The names in each station's block of the observation."""
        return FEATURES[self.observation] + (MOBILE_FEATURES if self.mobile else ())

    @property
    def environment(self) -> str:
        return f"femto_gym/{'Mobile' if self.mobile else ''}Association-v0"


def save_agent(folder: Path, spec: AgentSpec, weights: Tensors, made_by: dict[str, Any]) -> None:
    """Write both files. Either is valid with any version of the other from the same run."""
    head = {"format": FORMAT, "environment": spec.environment, **asdict(spec)}
    save_tensors(folder / "agent.safetensors", weights, {})
    text = json.dumps({**head, "features": spec.features, "made_by": made_by}, indent=1)
    write_text(folder / "agent.json", text + "\n")


def load_agent(folder: Path) -> tuple[AgentSpec, Tensors]:
    """Read and check an agent."""
    path = folder / "agent.json"
    if not path.is_file():
        zipped = (
            "; an SB3 .zip holds pickles and is never opened" if folder.suffix == ".zip" else ""
        )
        raise InputError(f"{folder} is no run folder with an agent: it has no agent.json{zipped}")
    head = read_json(path, FORMAT)
    try:
        spec = AgentSpec(**{name: head[name] for name in AgentSpec.__annotations__})
        features = tuple(head["features"])
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if features != spec.features:
        raise InputError(
            f"{path} was made for another observation: its features are not those of "
            f"{spec.observation!r} in {spec.environment}"
        )
    weights, _ = load_tensors(folder / "agent.safetensors")
    shapes: dict[str, tuple[int, ...]] = {}
    for name, shape in layer_shapes(spec.network, len(features), spec.n_stations).items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    if {name: tensor.shape for name, tensor in weights.items()} != shapes:
        raise InputError(f"{folder}: the weights do not fit the network that agent.json describes")
    if not all(np.isfinite(tensor).all() for tensor in weights.values()):
        raise InputError(f"{folder}: the weights hold NaN or infinity")
    return spec, weights


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """A JSON object with a format version that this release knows."""
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        version = content["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_format(path, version, newest_format)
    return content


def save_tensors(path: Path, tensors: Tensors, details: dict[str, Any]) -> None:
    """Write arrays and JSON details to one safetensors file, with a checksum."""
    tensors = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    # One key, because safetensors writes several in a random order.
    metadata = {"femto_gym": json.dumps({"sha256": _checksum(tensors), **details})}
    with replacing(path) as temporary:
        temporary.write_bytes(save(tensors, metadata))


def load_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    """The reverse of `save_tensors`."""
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
