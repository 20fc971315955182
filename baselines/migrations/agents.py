"""The agents and checkpoints of earlier formats."""

import re
from typing import Any

import numpy as np

from femto_gym.envs.placement.full import USER_AXES


def upgraded_head(head: dict[str, Any]) -> dict[str, Any]:
    """The content of an `agent.json` of any format, with today's names for its values."""
    if head["format"] == 1:
        head = head | {"environment": "mobile" if head["mobile"] else "association"}
    if head["format"] < 3 and head["network"] == "cells" and head["n_stations"] is not None:
        head = head | {"network": "all-cells"}
    if "version" not in head and (head["environment"], head["observation"]) == ("mobile", "full"):
        head = head | {"by_network_numbers": head["network"] == "own" and not head["wrapper"]}
    return head


def by_network_numbers(seen: dict[str, Any]) -> dict[str, Any]:
    """A moving network's observations `full`, as release 0.1 showed them to a user's network.

    They went by the users' numbers in the whole network, and had no `user_id`.
    """
    seen = dict(seen)
    ids = seen.pop("user_id")
    places, count = ids.argsort(axis=1), ids.shape[1]
    for name, axis in (USER_AXES | {"serving": 1}).items():
        if name in seen:
            others = [other for other in range(1, seen[name].ndim) if other != axis]
            seen[name] = np.take_along_axis(seen[name], np.expand_dims(places, others), axis)
    user = ids[np.arange(len(ids)), np.minimum(seen["user"], count - 1)]
    return seen | {"user": np.where(seen["user"] < count, user, count)}


def with_all_layers(network: str, weights: dict[str, Any]) -> dict[str, Any]:
    """An agent's weights for today's module. Format 2 had added a cell's `trend` to its `score`."""
    if network not in ("cells", "all-cells") or "score.weight" not in weights:
        return weights
    width = weights["score.weight"].shape[-1]
    trend = {
        "trend.weight": np.zeros((1, width), np.float32),
        "trend.bias": np.zeros(1, np.float32),
    }
    return trend | weights


def from_first_checkpoint(tensors: dict[str, Any], n_parameters: int) -> dict[str, Any]:
    """The tensors of a checkpoint of format 1, under today's names.

    It had the names of an SB3 policy, and another critic. The critic therefore starts anew.
    """
    kept = {}
    for key, array in tensors.items():
        if layer := re.fullmatch(r"policy/(?:mlp_extractor|q_net\..*scorer)\.layers\.(.+)", key):
            kept[f"network/{layer[1]}"] = array
        moment = re.fullmatch(r"(imitation|reinforcement|scorer)/(\d+)/.+", key)
        if moment and int(moment[2]) < n_parameters:
            kept[key.replace("scorer/", "reinforcement/")] = array
    return kept
