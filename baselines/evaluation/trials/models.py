"""Playing a Stable-Baselines3 model as it was trained: with its view, wrappers and statistics."""

import inspect
import io
import pickle
from abc import ABC
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import cloudpickle
import gymnasium
import numpy as np
from gymnasium import spaces

from baselines.migrations.comparisons import upgraded_view
from baselines.playing.episodes import BatchPolicy, Policy
from baselines.playing.greedy import greedy
from femto_gym.envs.actions import Choice, Choices
from femto_gym.envs.interface import VIEW, row_of
from femto_gym.errors import InputError

# Wrappers that change neither observations nor actions. Some hold open files.
_BOOKKEEPERS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit"),
    *("RecordEpisodeStatistics", "RecordVideo", "VecMonitor", "VecVideoRecorder", "VecCheckNan"),
}
_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "baselines.")


class _Shaping(ABC):  # noqa: B024
    """To `isinstance`, any wrapper that can change what a model sees or does."""

    @classmethod
    def __subclasshook__(cls, kind: type) -> bool:
        return kind.__name__ not in _BOOKKEEPERS and not issubclass(kind, gymnasium.RewardWrapper)


@dataclass(frozen=True)
class Model:
    """A model's policy, acting greedily, with masks if it takes them.

    The wrappers are copies, made in this process, each without what it wrapped.

    Attributes:
        view: The keywords of the environment that it was made in.
        wrappers, vec_wrappers: Innermost first. `wrappers` is None if the model cannot tell them.
    """

    policy: Any
    view: dict[str, Any]
    wrappers: tuple["Layer", ...] | None
    vec_wrappers: tuple["Layer", ...]
    n_envs: int

    @property
    def content(self) -> list[object]:
        """All that decides its actions."""
        layers = (*(self.wrappers or ()), *self.vec_wrappers)
        return [self.policy, self.view, [(layer.kind, layer.attributes()) for layer in layers]]

    def wrap(self, env: Any) -> Any:
        """An environment under copies of the model's wrappers, with their statistics frozen."""
        for layer in self.wrappers or ():
            env = layer.attached(env, env.unwrapped)
            if hasattr(type(env), "update_running_mean"):
                env.update_running_mean = False
        return env

    @property
    def _masked(self) -> bool:
        return "action_masks" in inspect.signature(self.policy.predict).parameters

    @property
    def has_scores(self) -> bool:
        """Whether it has no memory and takes the best of some scores, so that batches suit it."""
        policy, space = self.policy, getattr(self.policy, "action_space", None)
        methods = (getattr(policy, name, None) for name in ("predict", "_predict"))
        return (
            all(str(getattr(each, "__module__", "")).startswith(_LIBRARIES) for each in methods)
            and (hasattr(policy, "get_distribution") or hasattr(policy, "q_net"))
            and not hasattr(policy, "lstm_actor")
            and isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
            and np.unique(getattr(space, "nvec", 0)).size == 1
            and all(layer.kind.__name__ == "VecNormalize" for layer in self.vec_wrappers)
        )

    def batch_policy(self, env: Any) -> BatchPolicy:
        """The policy for a batch of episodes, if the model `has_scores`."""
        import torch

        policy, space, masked = self.policy, self.policy.action_space, self._masked
        normalisers = [layer.attached(None, None) for layer in self.vec_wrappers]
        policy.set_training_mode(False)

        def arguments(observations: Any, masks: Any) -> tuple[Any, dict[str, Any]]:
            for normaliser in normalisers:
                observations = normaliser.normalize_obs(observations)
            return observations, {"action_masks": masks} if masked else {}

        @torch.no_grad()
        def scores(observations: Any, masks: Any) -> Any:
            observations, more = arguments(observations, masks)
            tensors = policy.obs_to_tensor(observations)[0]
            if not hasattr(policy, "get_distribution"):
                return policy.q_net(tensors).cpu().numpy()
            found = policy.get_distribution(tensors, **more)
            parts = getattr(found, "distributions", None) or found.distribution
            logits = [each.logits for each in (parts if space.shape else [parts])]
            return torch.cat(logits, 1).cpu().numpy()

        def alone(observations: Any, masks: Any) -> Any:
            observations, more = arguments(observations, masks)
            return policy.predict(observations, deterministic=True, **more)[0]

        kind = Choices(space.nvec[0], len(space.nvec)) if space.shape else Choice(space.n)
        return greedy(scores, kind, alone=alone)

    def __call__(self, env: Any) -> Policy:
        """The policy for one episode. A recurrent model keeps its memory through it."""
        masked, memory = self._masked, None

        def act(observation: Any) -> Any:
            nonlocal memory
            more = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
            if memory is not None:
                more["state"] = memory
            action, memory = self.policy.predict(observation, deterministic=True, **more)
            return np.asarray(action).item() if np.size(action) == 1 else action

        return self._behind_vec_wrappers(env, act) if self.vec_wrappers else act

    def _behind_vec_wrappers(self, env: Any, act: Policy) -> Policy:
        from baselines.evaluation.trials.repeated_env import RepeatedEnv

        inner = RepeatedEnv(env, self.n_envs)
        outer: Any = inner
        for layer in self.vec_wrappers:
            outer = layer.attached(outer, inner)
            if hasattr(type(outer), "normalize_obs"):
                outer.training = False

        def through(observation: Any) -> Any:
            inner.observation = observation
            seen = outer.reset() if inner.action is None else outer.step_wait()[0]
            outer.step_async(np.array([act(row_of(seen, 0))] * self.n_envs))
            return inner.action

        return through


def model_of(model: Any, label: str, wrapper_given: bool) -> Model:
    """Take a model apart. It also holds its environments and open files, which cannot travel."""
    policy = getattr(model, "policy", model)
    view = upgraded_view(getattr(getattr(policy, "action_space", None), VIEW, {}))
    venv = model.get_env() if hasattr(model, "get_env") else None
    if venv is None:
        _refuse_lost_statistics(model, label)
        return Model(policy, view, None, (), 1)
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

    chain = [venv]
    while isinstance(chain[-1], VecEnvWrapper):
        chain.append(chain[-1].venv)
    base = chain[-1]
    wrappers: tuple[Layer, ...] | None = ()
    if isinstance(base, DummyVecEnv):
        singles = [base.envs[0]]
        while isinstance(singles[-1], gymnasium.Wrapper):
            singles.append(singles[-1].env)
        wrappers = _detached(singles)
    elif isinstance(base, SubprocVecEnv) and any(base.env_is_wrapped(cast(Any, _Shaping))):
        if not wrapper_given:
            raise InputError(
                f"a wrapper of the model {label} is in another process; pass it as wrapper=, or "
                "give the model the same environment in a DummyVecEnv"
            )
        wrappers = None
    return Model(policy, view, wrappers, _detached(chain), venv.num_envs)


def _refuse_lost_statistics(model: Any, label: str) -> None:
    """A loaded model keeps its last observation, which shows whether that had been normalised."""
    last: Any = getattr(model, "_last_obs", None)
    space: Any = getattr(model, "observation_space", None)
    pairs = [(last[key], space[key]) for key in last] if isinstance(last, dict) else [(last, space)]
    for seen, box in pairs:
        fits = isinstance(box, spaces.Box) and np.shape(seen)[1:] == box.shape and seen is not None
        if fits and ((seen < box.low - 1e-3) | (seen > box.high + 1e-3)).any():
            raise InputError(
                f"the model {label} was trained on normalised observations, and has no "
                "environment; give it its VecNormalize with model.set_env"
            )


class Layer(NamedTuple):
    """A wrapper without what it wrapped.

    Attributes:
        copied: Its attributes.
        shared: Those that cannot be copied, such as open files.
    """

    kind: type
    copied: bytes
    shared: dict[str, Any]

    def attached(self, inner: Any, core: Any) -> Any:
        """A new copy around `inner`. Whatever referred to the environment now refers to `core`."""
        wrapper: Any = object.__new__(self.kind)
        vars(wrapper).update(self.attributes(wrapper, inner, core))
        return wrapper

    def attributes(self, wrapper: Any = None, inner: Any = None, core: Any = None) -> Any:
        """A new copy of the wrapper's attributes, with these in place of what was taken out."""
        known = {**self.shared, "(self)": wrapper, "(inner)": inner, "(core)": core, "(class)": {}}

        class Attaching(pickle.Unpickler):
            def persistent_load(self, name: str) -> Any:
                return known[name]

        return Attaching(io.BytesIO(self.copied)).load()


def _detached(chain: list[Any]) -> tuple[Layer, ...]:
    """The wrappers of a chain that ends in the environment itself, innermost first."""
    layers = []
    for place, wrapper in reversed(list(enumerate(chain[:-1]))):
        if not isinstance(wrapper, _Shaping):
            continue
        names = {id(each): "(inner)" for each in chain[place + 1 :]} | {id(chain[-1]): "(core)"}
        names[id(wrapper)], shared = "(self)", {}
        for name, value in vars(wrapper).items():
            if name == "class_attributes":  # SB3's list of a vector wrapper's own members
                names[id(value)] = "(class)"
                continue
            try:
                _copied(value, names)
            except Exception:
                names[id(value)], shared[name] = name, value
        layers.append(Layer(type(wrapper), _copied(vars(wrapper), names), shared))
    return tuple(layers)


def _copied(thing: Any, names: dict[int, str]) -> bytes:
    class Detaching(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> str | None:
            return names.get(id(part))

    Detaching(buffer := io.BytesIO()).dump(thing)
    return buffer.getvalue()
