"""The PPO that compares copies of a trace, with a scale for each seat of `Teams`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor, nn

from baselines.learned.traffic.copies import COPIES
from baselines.learned.traffic.ppo import CopiesBuffer, CopiesPPO

_LARGE = 6.0  # times the mean size; larger advantages and errors are compressed
_CRITIC_SHARE, _CRITIC_BATCH = 0.4, 512  # of a rollout's steps, and steps per update


def _against_copies(values: Any) -> Any:
    grouped = values.reshape(-1, COPIES)
    return (grouped - grouped.mean(1)[:, None]).reshape(values.shape)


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
        advantages, sizes = _against_copies(self.advantages), self._sizes
        sums = np.add.reduceat(np.abs(advantages).mean(0), sizes.cumsum() - sizes)
        self.scale[:] = (sums / sizes + 1e-3).repeat(sizes)
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages = np.arcsinh(advantages / (_LARGE * self.scale)).reshape(-1, 1)
        if self._cautious:
            plain = np.sinh(self.advantages)
            self.advantages = plain / np.sqrt(1 + np.abs(plain))


class SeatsPPO(CopiesPPO):
    """The critic's errors have the scale of their seat."""

    def _fit_critic(self, optimizer: torch.optim.Optimizer) -> None:
        buffer: Any = self.rollout_buffer
        returns = torch.from_numpy(buffer.returns).view(-1, COPIES)
        scale = torch.from_numpy(buffer.scale).view(-1, COPIES)
        seen = torch.from_numpy(buffer.observations).view(len(returns), COPIES, -1)
        chosen = torch.randperm(len(returns))[: max(int(_CRITIC_SHARE * len(returns)), 1)]
        for batch in chosen.split(_CRITIC_BATCH // COPIES):
            values = self.policy.predict_values(seen[batch].flatten(0, 1)).view(-1, COPIES)
            errors = (_against_copies(values) - returns[batch]) / scale[batch % len(scale)]
            loss: Any = nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=2 * _LARGE)
            loss.backward()
            optimizer.step()
            optimizer.zero_grad()
