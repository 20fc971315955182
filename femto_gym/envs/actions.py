"""The kinds of action: one choice, a choice for each agent, and those as real numbers.

Each checks what a policy gives, and turns it into the whole numbers that a `Batch` takes.
"""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Ints
from femto_gym.errors import InputError


class Choice:
    """One of `n`."""

    shape: tuple[int, ...] = ()
    agent = "cell"  # who makes each choice, if there are several

    def __init__(self, n: int) -> None:
        self.n = n

    @property
    def n_blocks(self) -> int:
        """How many blocks of features a flat observation has: one per choice, or one per agent."""
        return self.shape[0] if self.shape else self.n

    def space(self) -> spaces.Space[Any]:
        """A new space, for one environment."""
        return spaces.Discrete(self.n)

    def one(self, action: Any, whose: str = "") -> Any:
        """A single environment's action. Anything outside the space is refused."""
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index < self.n:
            raise InputError(
                f"action {action!r}{whose} is outside the action space: "
                f"it must be a whole number from 0 to {self.n - 1}"
            )
        return index

    def many(self, actions: Any, count: int) -> Ints:
        """The same for `count` environments."""
        return self._indices(actions, (count, *self.shape))

    def entries(self, checked: Ints) -> Ints:
        """(environments, choices): where checked actions are in their rows of the mask."""
        return checked[:, None]

    def action_for(self, choices: Ints) -> Any:
        """The action that makes these choices."""
        return choices

    def _indices(self, actions: Any, shape: tuple[int, ...], whose: str = "") -> Ints:
        given = _array(actions, shape, "iu", "whole numbers")
        checked: Ints = given.astype(np.int64, order="C")
        # A negative one wraps around.
        if (unsigned := checked.view(np.uint64)).item(unsigned.argmax()) >= self.n:
            raise self._outside(given, unsigned >= self.n, f"0 to {self.n - 1}", whose)
        return checked

    def _outside(self, given: Any, wrong: Any, limits: str, whose: str) -> InputError:
        place = np.argwhere(wrong)[0]
        names = [self.agent] * len(self.shape) + ["environment"]
        places = (f"{name} {at}" for name, at in zip(names, place[::-1], strict=False))
        whose = whose or " of " + " in ".join(places)
        return InputError(
            f"action {given[tuple(place)]}{whose} is outside the action space: "
            f"it must be from {limits}"
        )


class Choices(Choice):
    """One of `n` for each cell or user. The mask has their entries one after the other."""

    def __init__(self, n: int, n_agents: int, agent: str = "cell") -> None:
        self.n, self.shape, self.agent = n, (n_agents,), agent

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.shape, self.n))

    def one(self, action: Any, whose: str = "") -> Any:
        return self._indices(action, self.shape, whose)

    def entries(self, checked: Ints) -> Ints:
        return checked + self.n * np.arange(self.shape[0])


class RealChoices(Choices):
    """For each cell, a number from -1 to 1. That range is cut into `n` equal parts."""

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, self.shape, np.float32)

    def action_for(self, choices: Ints) -> Any:
        return ((2 * choices + 1) / self.n - 1).astype(np.float32)

    def _indices(self, actions: Any, shape: tuple[int, ...], whose: str = "") -> Ints:
        given = _array(actions, shape, "iuf", "numbers").astype(np.float64, order="C")
        if not (size := np.abs(given)).item(size.argmax()) <= 1:  # NaN counts as the largest.
            raise self._outside(given, ~(size <= 1), "-1 to 1", whose)
        checked: Ints = ((given + 1) * (self.n / 2 - 1e-9)).astype(np.int64)
        return checked


def _array(actions: Any, shape: tuple[int, ...], kinds: str, wanted: str) -> Any:
    try:
        given = np.asarray(actions)
    except ValueError:
        given = np.asarray(actions, object)
    if given.shape != shape or given.dtype.kind not in kinds:
        raise InputError(
            f"actions must be {wanted} of shape {shape}, not {given.dtype} of shape {given.shape}"
        )
    return given
