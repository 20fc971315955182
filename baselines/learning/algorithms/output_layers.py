"""A network's last layers, with another change to their weights in each row of a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from baselines.learning.networks.memory import Memory
from baselines.learning.networks.running import copied, masked_scores
from baselines.playing.episodes import each_array, rows_of
from femto_gym.arrays import Floats
from femto_gym.errors import InputError


class OutputLayers:
    """The layers whose outputs no other layer reads. They are found by running the network.

    Args:
        example: Observations and masks, with at least two rows.
        basis: (choices, directions). A layer with an output for each choice changes only along
            these. With one row, it restricts nothing.

    Attributes:
        size: The numbers in a change.
        direction: For each of them, its column of `basis`; the last where that does not apply.
    """

    def __init__(self, network: nn.Module, title: str, example: Any, basis: Floats) -> None:
        self._network, self._title = network, title
        self._weights = _last_weights(network, partial(self._first_scores, network, *example))
        self._bases, parts = {}, []
        for name, weight in self._weights.items():
            count = len(weight) if weight.ndim else 1
            own = basis if count % len(basis) == 0 else np.ones((1, 1))
            self._bases[name] = torch.tensor(np.kron(np.eye(count // len(own)), own)).to(weight)
            columns = np.tile(np.arange(basis.shape[1])[-own.shape[1] :], count // len(own))
            parts.append(columns.repeat(weight.numel() // count))
        self._sizes, self.direction = [*map(len, parts)], np.concatenate(parts)
        self.size = len(self.direction)
        self._at_once = self._agree_at_once(*(rows_of(each, slice(3)) for each in example))

    def spread(self, changes: Tensor) -> dict[str, Tensor]:
        """From changes (rows, size) to each weight's own, with the rows first."""
        spread, parts = {}, changes.split(self._sizes, dim=1)
        for (name, basis), part in zip(self._bases.items(), parts, strict=True):
            whole = basis @ part.reshape(len(part), basis.shape[1], -1)
            spread[name] = whole.reshape(len(part), *self._weights[name].shape)
        return spread

    def move(self, change: Floats) -> None:
        """Add one change to the network's weights."""
        some = next(iter(self._weights.values()))
        for name, added in self.spread(torch.tensor(change[None]).to(some)).items():
            self._weights[name].data += added[0]

    def scores(
        self, observations: Any, masks: Tensor, changes: dict[str, Tensor], memory: Memory
    ) -> Tensor:
        """The masked scores, with each row under its own part of what `spread` gave."""
        network = partial(self._together if self._at_once else self._row_by_row, changes)
        return masked_scores(network, self._title, copied(observations), masks, memory)

    def _first_scores(self, forward: Any, observations: Any, masks: Tensor) -> Any:
        """The unmasked scores at the start of an episode."""
        return Memory(self._network, self._title).run(forward, copied(observations), masks)

    def _together(self, changes: dict[str, Tensor], *seen: Any) -> Any:
        """One pass, which needs linear layers whose inputs are in the order of the batch."""

        def add(name: str, _: nn.Module, inputs: Any, outputs: Tensor) -> Tensor:
            change = changes[name]
            if name.endswith("bias"):
                added = outputs.reshape(len(change), -1, change.shape[1]) + change[:, None]
                return added.reshape(outputs.shape)
            added = inputs[0].reshape(len(change), -1, change.shape[2]) @ change.mT
            changed: Tensor = outputs + added.reshape(outputs.shape)
            return changed

        layers = {name: self._network.get_submodule(name.rpartition(".")[0]) for name in changes}
        hooks = [layer.register_forward_hook(partial(add, name)) for name, layer in layers.items()]
        try:
            return self._network(*seen)
        finally:
            for hook in hooks:
                hook.remove()

    def _row_by_row(self, changes: dict[str, Tensor], *seen: Any) -> Any:
        """A pass for each row, which suits any network. A recurrent one also gets its state."""
        answers = []
        for row in range(len(next(iter(changes.values())))):
            own = {name: self._weights[name].detach() + each[row] for name, each in changes.items()}
            inputs = rows_of(seen, slice(row, row + 1))
            answers.append(torch.func.functional_call(self._network, own, inputs))
        return each_array(lambda *rows: torch.cat(rows), *answers)

    def _agree_at_once(self, observations: Any, masks: Tensor) -> bool:
        """Whether one pass gives this network the scores of a pass for each row."""
        with torch.no_grad():
            changes = self.spread(torch.randn(len(masks), self.size).to(masks.device))
            slow = self._first_scores(partial(self._row_by_row, changes), observations, masks)
            try:
                quick = self._first_scores(partial(self._together, changes), observations, masks)
                return torch.allclose(quick, slow, 1e-3, 1e-3)
            except (InputError, RuntimeError):
                return False


def _last_weights(network: nn.Module, run: Callable[[], Tensor]) -> dict[str, Tensor]:
    """The parameters that change the scores, but not the input of any layer that has parameters."""
    weights = {name: each for name, each in network.named_parameters() if each.requires_grad}
    inputs: list[Any] = []
    layers = (each for each in network.modules() if list(each.parameters(recurse=False)))
    hooks = [each.register_forward_pre_hook(lambda _, seen: inputs.extend(seen)) for each in layers]
    scores = run()
    for hook in hooks:
        hook.remove()

    def reached(tensors: list[Any]) -> list[str]:
        sums = [each.sum() for each in tensors if getattr(each, "requires_grad", False)]
        if not sums:
            return []
        found = torch.autograd.grad(sums, [*weights.values()], retain_graph=True, allow_unused=True)
        return [name for name, gradient in zip(weights, found, strict=True) if gradient is not None]

    inner, used = set(reached(inputs)), reached([scores])
    last = [name for name in used if name not in inner] or used[-1:]
    return {name: weights[name] for name in last}
