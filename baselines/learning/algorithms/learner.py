"""What all phases of training share: the network, its critic, its optimizers and its steps."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from baselines.learning.agents.store import Tensors
from baselines.learning.networks.description import describe, describe_blocks
from baselines.learning.networks.running import as_tensors, load_weights
from baselines.learning.presets.base import Preset
from baselines.learning.sb3.policy import StationPolicy
from baselines.playing.episodes import BatchPolicy, Episodes, Step, each_array, play, rows_of
from femto_gym.arrays import Bools, Floats32, Ints
from femto_gym.compiled.streams import training_keys
from femto_gym.errors import InputError, call_own

_EXAMPLE_ROWS, _EXAMPLE_STEPS = 3, 20
_MOST_OBSERVED = 100_000_000  # numbers in the observations of one rollout


class Round(NamedTuple):
    """A part of a phase. It ends at the run's step `end`, and the phase covers the steps `span`."""

    phase: str
    end: int
    span: range


class Learner:
    """An untrained network, checked against its environment. Its weights are torch's next draws.

    Args:
        algorithm: The class of `model`.

    Attributes:
        model: The SB3 algorithm of reinforcement learning, which holds `policy`.
        example: Some observations and masks, as tensors.
        n_envs: The episodes that play side by side: the setting, or as many as fit in memory.
        round, rng: The round that is being played, and its random numbers.
        history: A row for each validation so far.
        log, on_steps: Called with a phase's figures, and after steps were taken.
    """

    round: Round
    rng: np.random.Generator
    history: list[dict[str, Any]]
    log: Callable[[Mapping[str, Any]], None]
    on_steps: Callable[[], None]

    def __init__(self, preset: Preset, algorithm: Callable[["Learner"], Any]) -> None:
        self.preset, self.settings, self.steps = preset, preset.settings, 0
        self.device = torch.device(chosen_device(preset.settings.device))
        examples = [self._example(task) for task in preset.tasks_to_check]
        episodes, self.example = examples[0]
        self.spec = preset.agent_spec(episodes)
        largest = max(row_size(observations) for _, (observations, _) in examples)
        fitting = max(_MOST_OBSERVED // (largest * preset.rollout_steps), 1)
        self.n_envs = min(self.settings.n_envs, fitting)
        env = describe(episodes.envs[0])
        if self.settings.wrapper is not None and self.settings.network is None:
            env = describe_blocks(env, self.spec.features)
        self._check_shapes(env.observation_space, self.example[0])
        self._env = env
        self.model = algorithm(self)
        self.model.set_logger(Logger(None, []))  # SB3's default one makes a folder under /tmp.
        self.model.policy.set_training_mode(False)
        self.policy = next(m for m in self.model.policy.modules() if isinstance(m, StationPolicy))
        self.network, self.critic = self.policy.network, self.policy.critic
        for episodes, example in examples:
            self._check_network(episodes, example)
        adam = partial(torch.optim.Adam, fused=True)
        self.optimizers = {
            "imitation": adam(self.network.parameters()),
            "reinforcement": self.model.policy.optimizer,
            "critic": adam(self.critic.parameters()),
        }

    @property
    def progress(self) -> float:
        """The share of the phase that has passed."""
        return min((self.steps - self.round.span.start) / len(self.round.span), 1.0)

    @property
    def steps_left(self) -> int:
        """The steps that the round still has to take."""
        return max(self.round.end - self.steps, 0)

    def _example(self, task: Any) -> tuple[Episodes, tuple[Any, Tensor]]:
        """Some episodes, and what they show after a few steps, when not every value is 0."""
        episodes = self.preset.episodes(task, _EXAMPLE_ROWS)
        episodes.begin_keys(np.arange(_EXAMPLE_ROWS), np.arange(_EXAMPLE_ROWS, dtype=np.uint64))
        kind = episodes.envs[0].unwrapped.actions

        def last_permitted(_: Any, masks: Bools) -> Any:
            return kind.n - 1 - masks.reshape(-1, *kind.shape, kind.n)[..., ::-1].argmax(-1)

        *_, last = islice(play(episodes, last_permitted), _EXAMPLE_STEPS)
        return episodes, (self.tensors(last.observations), self.tensors(last.masks))

    def _check_shapes(self, space: Any, seen: Any) -> None:
        found = each_array(lambda array: tuple(array.shape[1:]), seen)
        if found != each_array(lambda each: each.shape, space):
            raise InputError(
                f"the wrapper {self.spec.wrapper} must set its observation_space, from which a "
                f"network takes its sizes: it says {space}, but gives {found}"
            )

    def model_keywords(self, **of_adam: Any) -> dict[str, Any]:
        """The keywords with which an SB3 algorithm builds a policy around our network."""
        own = {"network": self.settings.network or self.spec.network}
        own |= {"feature_names": self._env.feature_names, "blind_to": self.preset.hidden_features}
        own["optimizer_kwargs"] = {"eps": 1e-5, **of_adam}
        return {"env": self._env, "device": self.device, "policy_kwargs": own}

    def _check_network(self, episodes: Episodes, example: tuple[Any, Tensor]) -> None:
        """Refuse, before any training, one that cannot score a batch or a single row, or learn."""
        self.policy.check_network(*rows_of(example, slice(1)))
        self.policy.scores(*rows_of(example, slice(1)))
        scores, title = self.policy.scores(*example), self.policy.title
        if not scores.requires_grad:
            raise InputError(f"{title} has no parameter that its scores depend on")
        call_own(f"the backward pass of {title}", scores.sum().backward)
        self.network.zero_grad()
        if self.critic_blocks(episodes, example[0]).shape[2] != len(self.critic.mean):
            raise InputError("the mixture's networks need an observation with blocks of one size")

    def tensors(self, arrays: Any) -> Any:
        """Arrays as tensors on the device."""
        return as_tensors(arrays, self.device)

    def critic_blocks(self, episodes: Episodes, observations: Any) -> Any:
        """What the critic reads of some observations of these episodes."""
        return self.critic.blocks(observations, episodes.envs[0].unwrapped.actions.n_blocks)

    def actions_of(self, choices: Ints) -> Ints:
        """The environment's actions for choices (rows, decisions)."""
        return choices if self.policy.action_space.shape else choices[:, 0]

    def forward(
        self, observations: Any, masks: Tensor, all_users: bool = False, memory: Any = None
    ) -> Any:
        """Scores (rows, decisions, choices). With `all_users`, each user is a decision."""
        if all_users:
            return self.network.score_all_users(observations)  # type: ignore[operator]
        return self.policy.by_decision(self.policy.scores(observations, masks, memory))

    @torch.no_grad()
    def scores(self, observations: Any, masks: Bools, **keywords: Any) -> Floats32:
        """What `forward` gives, as an array, from arrays and without gradients."""
        found = self.forward(self.tensors(observations), self.tensors(masks), **keywords)
        scores: Floats32 = found.cpu().numpy()
        return scores

    def begin_copies(self, episodes: Episodes, copies: int, rows: Ints | None = None) -> None:
        """Start new episodes. Each `copies` neighbouring rows play the same one."""
        rows = np.arange(episodes.count) if rows is None else rows
        episodes.begin_keys(rows, training_keys(self.rng, len(rows) // copies).repeat(copies))

    def experience(self, episodes: Episodes, policy: BatchPolicy, copies: int) -> Iterator[Step]:
        """Endless steps, which count towards the run's. Ended episodes give way to new ones."""
        for step in play(episodes, policy, partial(self.begin_copies, episodes, copies)):
            self.advance(episodes.count)
            if step.over.any():
                self.log({"return": episodes.returns[step.over].mean()})
            yield step

    def advance(self, steps: int) -> None:
        """Count steps that were taken."""
        self.steps += steps
        self.on_steps()

    def weights(self) -> Tensors:
        """Copies of the network's weights, which must be finite."""
        state = self.network.state_dict()
        weights = {name: each.cpu().numpy().copy() for name, each in state.items()}
        if not all(np.isfinite(each).all() for each in weights.values()):
            raise InputError(f"training gave {self.policy.title} weights that are NaN or infinite")
        return weights

    def load(self, weights: Tensors) -> None:
        """Put weights into the network."""
        load_weights(self.network, weights, self.policy.title)
        self.policy.hide_features()


def row_size(batch: Any) -> int:
    """How many numbers a row has, in all the arrays of a batch."""
    sizes: list[int] = []
    each_array(lambda array: sizes.append(math.prod(array.shape[1:])), batch)
    return sum(sizes)


def chosen_device(name: str) -> str:
    """A device of torch's that this machine has. `"auto"` is a GPU if there is one."""
    found = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    kinds = [kind for kind, count in found.items() if count]
    numbered = [f"{kind}:{index}" for kind in kinds for index in range(found[kind])]
    if name == "auto":
        return kinds[0] if kinds else "cpu"
    if name not in ("cpu", *kinds, *numbered):
        choices = ", ".join(["auto", "cpu", *kinds])
        raise InputError(f"torch finds no device {name!r} here; choose from: {choices}")
    return name
