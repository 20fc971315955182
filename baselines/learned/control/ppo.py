"""The PPO that compares copies of a trace, with a scale for each seat of `Teams`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor, nn

from baselines.learned.traffic.copies import COPIES
from baselines.learned.traffic.ppo import CopiesBuffer, CopiesPPO, against_copies

_LARGE = 6.0  # times the mean size; larger advantages and errors are compressed


class SeatsBuffer(CopiesBuffer):
    """Scales a seat's advantages by their mean size, or heavy tails would drown the others.

    Args:
        sizes: How many environments each seat has.
        cautious: Compress large advantages by a square root, and not by a logarithm.
    """

    def __init__(self, *args: Any, sizes: Sequence[int], cautious: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._sizes, self._cautious = np.array(sizes), cautious
        self.scale = np.ones(self.n_envs, np.float32)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        RolloutBuffer.compute_returns_and_advantage(self, last_values, dones)
        advantages, sizes = against_copies(self.advantages), self._sizes
        sums = np.add.reduceat(np.abs(advantages).mean(0), sizes.cumsum() - sizes)
        self.scale[:] = (sums / sizes + 1e-3).repeat(sizes)
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages = np.arcsinh(advantages / (_LARGE * self.scale)).reshape(-1, 1)
        if self._cautious:
            plain = np.sinh(self.advantages)
            self.advantages = plain / np.sqrt(1 + np.abs(plain))


class SeatsPPO(CopiesPPO):
    """The critic's errors have the scale of their seat."""

    def _critic_loss(self, errors: Tensor, batch: Tensor) -> Any:
        buffer: Any = self.rollout_buffer
        scale = torch.from_numpy(buffer.scale).view(-1, COPIES)
        scaled = errors / scale[batch % len(scale)]
        return nn.functional.huber_loss(scaled, torch.zeros_like(scaled), delta=2 * _LARGE)
