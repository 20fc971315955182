"""The state of a run between two rounds, in one safetensors file."""

import re
from pathlib import Path
from typing import Any

import torch

from baselines.learning.agents.store import Tensors, load_tensors, save_tensors
from baselines.learning.algorithms.learner import Learner
from baselines.learning.networks.running import load_weights
from femto_gym.errors import InputError, check_format

FORMAT = 2


def save_checkpoint(path: Path, learner: Learner, best: Tensors, progress: dict[str, Any]) -> None:
    """Write the last and the best weights, the optimizers' moments and the progress so far."""
    parts = {"network": learner.network.state_dict(), "value": learner.critic.state_dict()}
    for label, optimizer in learner.optimizers.items():
        moments = optimizer.state_dict()["state"]
        parts |= {f"{label}/{index}": each for index, each in moments.items()}
    tensors = {f"{label}/{k}": v.cpu().numpy() for label in parts for k, v in parts[label].items()}
    tensors |= {f"best/{name}": each for name, each in best.items()}
    save_tensors(path, tensors, {"format": FORMAT, "progress": progress})


def load_checkpoint(path: Path, learner: Learner) -> tuple[Tensors, dict[str, Any]]:
    """Restore what `save_checkpoint` wrote. Returns any best weights, and the progress."""
    tensors, details = load_tensors(path)
    check_format(path, details.get("format"), FORMAT)
    if details["format"] == 1:
        tensors = _from_first(tensors, len(list(learner.network.parameters())))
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


def _from_first(tensors: Tensors, n_parameters: int) -> Tensors:
    """Version 1 had an SB3 policy's names, and another critic, which therefore starts anew."""
    kept = {}
    for key, array in tensors.items():
        if layer := re.fullmatch(r"policy/(?:mlp_extractor|q_net\..*scorer)\.layers\.(.+)", key):
            kept[f"network/{layer[1]}"] = array
        moment = re.fullmatch(r"(imitation|reinforcement|scorer)/(\d+)/.+", key)
        if moment and int(moment[2]) < n_parameters:
            kept[key.replace("scorer/", "reinforcement/")] = array
    return kept
