"""The state of a run between two rounds, in one safetensors file."""

from pathlib import Path
from typing import Any

import torch

from baselines.learning.agents.store import Tensors, load_tensors, save_tensors
from baselines.learning.algorithms.learner import Learner
from baselines.learning.networks.running import load_weights
from baselines.migrations.agents import from_first_checkpoint
from femto_gym.errors import InputError, check_format

FORMAT = 2


def save_checkpoint(path: Path, learner: Learner, best: Tensors, progress: dict[str, Any]) -> None:
    """Write the last and the best weights, the optimizers' moments and the progress so far."""
    parts = {"network": learner.network.state_dict(), "value": learner.critic.state_dict()}
    for label, optimizer in learner.optimizers.items():
        moments = optimizer.state_dict()["state"]
        parts |= {f"{label}/{index}": each for index, each in moments.items()}
    tensors = {f"best/{name}": each for name, each in best.items()}
    for label, part in parts.items():
        tensors |= {f"{label}/{name}": each.cpu().numpy() for name, each in part.items()}
    save_tensors(path, tensors, {"format": FORMAT, "progress": progress})


def load_checkpoint(path: Path, learner: Learner) -> tuple[Tensors, dict[str, Any]]:
    """Restore what `save_checkpoint` wrote. Returns any best weights, and the progress."""
    tensors, details = load_tensors(path)
    check_format(path, details.get("format"), FORMAT)
    if details["format"] == 1:
        tensors = from_first_checkpoint(tensors, len(list(learner.network.parameters())))
    parts: dict[str, Tensors] = {}
    for key, array in tensors.items():
        label, _, name = key.rpartition("/")
        parts.setdefault(label, {})[name] = array
    learner.load(parts.get("network", {}))
    try:
        if "value" in parts:
            load_weights(learner.critic, parts["value"], "the critic")
        for label, optimizer in learner.optimizers.items():
            state = {
                int(key.partition("/")[2]): {name: torch.tensor(x) for name, x in part.items()}
                for key, part in parts.items()
                if key.startswith(f"{label}/")
            }
            optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
        progress = dict(details["progress"])
        last_is_best = progress["history"][-1]["best"]
    except (KeyError, IndexError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} does not fit the run's settings: {error}") from None
    return parts.get("best", learner.weights() if last_is_best else {}), progress
