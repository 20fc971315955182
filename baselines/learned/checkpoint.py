"""The state of a run between two rounds, in one safetensors file."""

from pathlib import Path
from typing import Any

import torch

from baselines.learned.store import load_tensors, save_tensors
from femto_gym.errors import InputError, check_format

FORMAT = 1

Optimizers = dict[str, torch.optim.Optimizer]


def save_checkpoint(
    path: Path, policy: torch.nn.Module, optimizers: Optimizers, progress: dict[str, Any]
) -> None:
    """Write the weights, the optimizers' moments and the progress so far."""
    tensors = {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
    for label, optimizer in optimizers.items():
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {
                f"{label}/{index}/{name}": tensor.numpy() for name, tensor in moments.items()
            }
    save_tensors(path, tensors, {"format": FORMAT, "progress": progress})


def load_checkpoint(path: Path, policy: torch.nn.Module, optimizers: Optimizers) -> dict[str, Any]:
    """Restore what `save_checkpoint` wrote, and return the progress."""
    tensors, details = load_tensors(path)
    check_format(path, details.get("format"), FORMAT)
    weights: dict[str, torch.Tensor] = {}
    states: dict[str, dict[int, Any]] = {label: {} for label in optimizers}
    try:
        for key, array in tensors.items():
            label, *index, name = key.split("/")
            owner = weights if label == "policy" else states[label].setdefault(int(index[0]), {})
            owner[name] = torch.tensor(array)
        policy.load_state_dict(weights)
        for label, optimizer in optimizers.items():
            optimizer.load_state_dict({**optimizer.state_dict(), "state": states[label]})
        return dict(details["progress"])
    except (KeyError, IndexError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} does not fit the run's settings: {error}") from None
