"""The state that a recurrent network carries from one step of its episodes to the next."""

from typing import Any, Self

import torch
from torch import Tensor

from baselines.playing.episodes import each_array
from femto_gym.errors import InputError, call_own


class Memory:
    """A network's state, with a row for each episode. Only one with `initial_state` has any.

    Attributes:
        state: What the next step gets. None stands for the network's initial state.
        before: What the first step of the last `run` got.
    """

    before: Any = None

    def __init__(self, network: Any, title: str, state: Any = None) -> None:
        self._network, self._title, self.state = network, title, state
        self.is_recurrent = callable(getattr(network, "initial_state", None))
        self._starts: Any = False

    def at(self, starts: Any) -> Self:
        """Say where the next `run` begins new episodes: (episodes,), or (episodes, steps)."""
        self._starts = starts
        return self

    def initial(self, count: int) -> Tensor:
        """The network's checked state for so many new episodes."""
        state = call_own(f"initial_state of {self._title}", self._network.initial_state, count)
        if not isinstance(state, Tensor) or state.shape[:1] != (count,):
            raise InputError(
                f"initial_state({count}) of {self._title} must return one tensor with a row for "
                f"each episode, not {described(state)}"
            )
        return state

    def run(self, forward: Any, observations: Any, masks: Tensor) -> Any:
        """The scores of some steps, of which each episode's adjoin. The state moves on.

        Args:
            forward: The network, or a function that takes its place.
        """
        if not self.is_recurrent:
            return call_own(self._title, forward, observations)
        starts = torch.as_tensor(self._starts, device=masks.device).bool()
        starts = starts if starts.ndim == 2 else starts.expand(len(masks))[:, None]
        (count, n_steps), scores = starts.shape, []
        state = initial = self.initial(count).to(masks.device)
        if self.state is not None and not starts[:, 0].all():
            state = torch.as_tensor(self.state).to(initial).reshape(initial.shape)
        for step, restarts in enumerate(starts.any(0).tolist()):
            if restarts:
                state = torch.where(
                    starts[:, step].view(-1, *[1] * (state.ndim - 1)), initial, state
                )
            if step == 0:
                self.before, state = state, state.clone()  # A network may change it in place.
            seen = each_array(lambda each, first=step: each[first::n_steps].clone(), observations)
            own, state = self._checked(call_own(self._title, forward, seen, state), initial.shape)
            scores.append(own)
        self.state = state
        return scores[0] if n_steps == 1 else torch.stack(scores, 1).flatten(0, 1)

    def _checked(self, answer: Any, shape: tuple[int, ...]) -> Any:
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        if is_pair and isinstance(answer[1], Tensor) and answer[1].shape == shape:
            return answer
        found = f"a state of {described(answer[1])}" if is_pair else type(answer).__name__
        raise InputError(
            f"{self._title} has initial_state, so it must return its scores and a state of shape "
            f"{tuple(shape)}, not {found}"
        )


def described(value: Any) -> str:
    """A tensor's shape or another value's type, for a message."""
    return f"shape {tuple(value.shape)}" if torch.is_tensor(value) else type(value).__name__
