"""The settings of a training run, beside its task."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from femto_gym.errors import InputError, name_of
from femto_gym.settings import Count, Interval, Positive, Settings, Share, checked, setting

OWN_PARTS = ("wrapper", "network")  # the settings that are a user's code

_Steps = Annotated[int, Interval(ge=0, le=10**11)]
_Weight = Annotated[float, Interval(ge=0)]

# By algorithm: Stable-Baselines3's names, and the values that each takes.
_OF_ALL: dict[str, Any] = {"learning_rate": Positive, "gamma": Share, "max_grad_norm": Positive}
_OF_A2C = _OF_ALL | {"n_steps": Count, "gae_lambda": Share, "normalize_advantage": bool}
_OF_A2C |= {"ent_coef": _Weight | tuple[_Weight, _Weight]}
_OF_PPO = _OF_A2C | {"batch_size": Annotated[int, Interval(ge=2)], "n_epochs": Count}
_OF_PPO |= {"clip_range": Positive, "target_kl": Positive | None}
_OF_DQN = _OF_ALL | {"batch_size": Count, "train_freq": Count, "gradient_steps": Count}
_OF_DQN |= {"target_update_interval": Count, "exploration_final_eps": Share}
HYPERPARAMETERS = {"maskable-ppo": _OF_PPO, "ppo": _OF_PPO, "a2c": _OF_A2C, "dqn": _OF_DQN}


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """The same settings and task give the same agent. The defaults are those of placing users."""

    wrapper: Any = setting(None, "This function of yours wraps the environment.")
    network: Any = setting(None, "Train this `torch.nn.Module` class in place of our network.")
    algo: Literal["maskable-ppo", "ppo", "a2c", "dqn"] = setting(
        "maskable-ppo", "The algorithm of reinforcement learning."
    )
    policy: Literal["shared", "mlp"] | None = setting(
        None,
        "Our network: one scorer that all stations share, or a flat one. By default it is shared, "
        "if the observation has a row for each station.",
        not_with=("network",),
    )
    start: Literal["linear"] | None = setting(
        None,
        "In live traffic, begin our network as the tuned `linear`, whose steps then count too.",
        not_with=("wrapper", "network", "policy"),
    )
    imitation_steps: _Steps = setting(
        80_000,
        "Training begins with so many steps of imitating a teacher. By default they are at most a "
        "quarter of all later steps.",
    )
    rollout_steps: _Steps = setting(
        0, "So many steps of paired rollouts follow the imitation.", not_with=("wrapper",)
    )
    steps: _Steps = setting(320_000, "Reinforcement learning takes so many steps.")
    evolution_steps: _Steps = setting(
        0,
        "Training ends with so many steps of evolution on the last layer. If you give only "
        "`steps`, there are none.",
    )
    n_envs: Annotated[int, Interval(ge=1, le=16_384)] = setting(
        256, "At most so many episodes play together."
    )
    learning_rate: Positive = setting(1e-3, "The rate starts here, and falls to 0.")
    hyperparameters: Any = setting(
        None, "A dict of the algorithm's other numbers, under Stable-Baselines3's names.", flag=""
    )
    shaping: bool = setting(True, "Shape the rewards, except where later users are unknown.")
    prices: bool = setting(
        True, "Let our network see the price features.", not_with=("wrapper", "network")
    )
    validation: Annotated[int, Interval(ge=1, le=100_000)] = setting(
        200, "So many problems choose the best agent."
    )
    seed: Annotated[int, Interval(ge=0)] = setting(0, "The same seed gives the same result.")
    device: str = setting(
        "cpu", "Train on `cpu`, `cuda`, `cuda:1`, `mps`, or `auto`. A run may resume on another."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wrapper is not None and not callable(self.wrapper):
            raise InputError(f"wrapper must be a function of an environment, not {self.wrapper!r}")
        if self.network is not None and not callable(self.network):
            raise InputError(f"network must be a torch.nn.Module class, not {self.network!r}")
        if self.all_steps == 0:
            raise InputError("every number of steps is 0, so there is nothing to train")
        if self.hyperparameters is not None:
            self._keep("hyperparameters", self._checked_hyperparameters() or None)

    @property
    def all_steps(self) -> int:
        """The steps of all phases."""
        return self.steps + self.imitation_steps + self.rollout_steps + self.evolution_steps

    def _checked_hyperparameters(self) -> dict[str, Any]:
        given, known, values = self.hyperparameters, HYPERPARAMETERS[self.algo], {}
        if not isinstance(given, Mapping):
            raise InputError(f"hyperparameters must be a dict of names and values, not {given!r}")
        for name, value in given.items():
            if name not in known:
                names = ", ".join(sorted(known))
                raise InputError(f"unknown hyperparameter {name!r}; {self.algo} has: {names}")
            value = checked(name, known[name], value)
            values[name] = list(value) if isinstance(value, tuple) else value  # as JSON has it
        if values.get("learning_rate", self.learning_rate) != self.learning_rate:
            raise InputError("learning_rate is also among the hyperparameters; give only one")
        return values

    def stored(self) -> dict[str, Any]:
        """The settings as a run's folder records them: own parts by their names, and no device."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        del values["device"]
        return values | {name: values[name] and name_of(values[name]) for name in OWN_PARTS}
