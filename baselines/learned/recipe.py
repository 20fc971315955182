"""What differs between environments in training. `Trainer` does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from baselines.environments import Environment
from baselines.learned.agent import Agent
from baselines.learned.checkpoint import Optimizers
from baselines.learned.settings import TrainSettings
from baselines.learned.store import AgentSpec, Tensors
from femto_gym.scenarios import Scenario


@dataclass(frozen=True)
class Round:
    """`batch_steps` steps of all environments. `span` is where it starts and ends in its phase."""

    phase: str
    batch_steps: int
    span: tuple[float, float]


def split_phase(phase: str, units: int, count: int, grain: int) -> list[Round]:
    """`units` of `grain` steps each, in at most `count` even rounds."""
    count = min(count, units)
    ends = [units * index // max(count, 1) for index in range(count + 1)]
    return [
        Round(phase, (ends[index + 1] - ends[index]) * grain, (index / count, (index + 1) / count))
        for index in range(count)
    ]


class Score(NamedTuple):
    """An agent's standing.

    Attributes:
        rank: Lower is better. It uses no solver, so that no time limit can change which agent wins.
        value: The mean objective.
        gap: The mean gap to `Judge.gap_to`, or None. Where the reference takes long, it covers
            only the first instances.
    """

    rank: float
    value: float
    gap: float | None


class Judge(Protocol):
    """Scores agents on problems that neither train them nor report on them."""

    gap_to: str

    @property
    def rivals(self) -> Mapping[str, float]:
        """Other methods' gaps, for the learning curve."""

    def __call__(self, agent: Agent) -> Score: ...


class Recipe(ABC):
    """An untrained model and its rounds. Making one may draw from torch's generator.

    Attributes:
        n_envs: The steps that one of a round's `batch_steps` counts for.
    """

    spec: AgentSpec
    model: BaseAlgorithm
    optimizers: Optimizers
    rounds: list[Round]
    n_envs: int

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        self.settings, self.scenario, self.environment = settings, scenario, environment

    @abstractmethod
    def weights(self) -> Tensors:
        """Copies of the layers that acting needs."""

    @abstractmethod
    def judge(self) -> Judge:
        """It may take a while to prepare."""

    @abstractmethod
    def play(self, index: int, rng: np.random.Generator, advance: Callable[[int], None]) -> None:
        """Train for a round on new episodes, and report the steps as they are taken."""
