"""An optimizer whose steps depend little on how a network scales and centres its values.

A layer's inputs share a large mean, and much of the rest. Adam spends its steps on those few
directions, so a plain network hardly learns what the others tell. This is Shampoo (Gupta et al.,
2018) on the side of the inputs alone.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_WIDEST = 128  # inputs that are whitened together
_RENEWED = 16  # steps, after which the whitening is found anew
_DAMPING = 1e-4  # of the largest variance
_USUAL_SIZE = 0.35  # of a gradient whose step is as long as Adam's


class Whitened(torch.optim.Optimizer):
    """Momentum, whitened over each layer's inputs.

    A policy's gradient is mostly noise, so its usual size tells how strongly the weights act on the
    choices. The step is divided by that size, and then moves any policy about equally far.
    """

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__(parameters, {"lr": 1e-3})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        weights = [each for each in group["params"] if each.grad is not None]
        directions = [self._direction(each.grad, self.state[each]) for each in weights]
        squares = sum(self.state[each]["covariance"].diagonal(0, 1, 2).sum() for each in weights)
        rate = group["lr"] * _USUAL_SIZE / (float(squares) ** 0.5 + 1e-8)
        for weight, direction in zip(weights, directions, strict=True):
            weight.sub_(direction, alpha=rate)

    def _direction(self, gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        rows = gradient.reshape(len(gradient) if gradient.ndim else 1, -1)
        width = min(rows.shape[1], _WIDEST)
        padded = torch.nn.functional.pad(rows, (0, -rows.shape[1] % width))
        blocks = padded.view(len(rows), -1, width).transpose(0, 1)  # (blocks, outputs, inputs)
        covariance = blocks.mT @ blocks
        if "covariance" not in state:
            state.update(step=torch.tensor(0.0), mean=0 * blocks, covariance=covariance)
        steps = int(state["step"].add_(1))
        state["mean"].lerp_(blocks, 0.1)
        state["covariance"].lerp_(covariance, max(1 / steps, 0.01))
        if steps < _RENEWED or steps % _RENEWED == 0:
            variances, axes = torch.linalg.eigh(state["covariance"].nan_to_num().cpu() / len(rows))
            damped = variances.clamp(min=0) + _DAMPING * variances.max() + 1e-16
            state["whitening"] = (
                (axes * damped.rsqrt()[:, None] @ axes.mT).to(gradient).contiguous()
            )
        whitened = (state["mean"] @ state["whitening"]).transpose(0, 1).flatten(1)
        return whitened[:, : rows.shape[1]].reshape(gradient.shape)
