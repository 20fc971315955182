"""Imitation, PPO, DQN and evolution. Each takes any network in any environment."""

from typing import Any


def __getattr__(name: str) -> Any:
    """The `model.zip` of an earlier run names a rollout buffer in this module."""
    if name != "_DoubtBuffer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer

    return MaskableRolloutBuffer
