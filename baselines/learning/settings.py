"""Everything that decides a training run."""

from dataclasses import dataclass, fields
from typing import Any

from femto_gym.envs.placement.task import Task
from femto_gym.errors import InputError, check_count, check_name, check_positive, name_of
from femto_gym.objectives import as_objective

ALGORITHMS = ("maskable-ppo", "ppo", "a2c", "dqn")
POLICIES = ("shared", "mlp")

_MOST_STEPS, _MOST_ENVS, _MOST_VALIDATION = 10**11, 16_384, 100_000


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """The same settings and scenario give the same agent.

    Attributes:
        objective: A name, or a function of an instance and an assignment.
        action: For handovers, `"a3"` trains the cells' settings in place of the users' targets.
        wrapper: A function from an environment to one with another observation.
        network: A user's `torch.nn.Module` class, in place of ours.
        policy: `"shared"` or `"mlp"`; by default shared, if the observation has a row per station.
        imitation_steps: Environment steps of learning from a teacher.
        rollout_steps: Then, steps of learning from paired rollouts.
        steps: Then, steps of reinforcement learning.
        evolution_steps: Last, steps of an evolution strategy on the last layer.
        shaping: Whether rewards are shaped. They never are in the online problem.
        prices: Whether the network sees the price features.
        validation: How many instances choose the best agent.
        device: Where torch computes. It is no part of a run, so a run may resume on another.
    """

    objective: Any = "latency"
    observation: str = Task.observation
    user_order: str = Task.user_order
    action: str | None = None
    wrapper: Any = None
    network: Any = None
    algo: str = "maskable-ppo"
    policy: str | None = None
    imitation_steps: int = 80_000
    rollout_steps: int = 0
    steps: int = 320_000
    evolution_steps: int = 0
    n_envs: int = 256
    learning_rate: float = 1e-3
    shaping: bool = True
    prices: bool = True
    validation: int = 200
    seed: int = 0
    device: str = "cpu"

    def __post_init__(self) -> None:
        Task(self.objective, self.observation, self.user_order)
        if self.wrapper is not None and not callable(self.wrapper):
            raise InputError(f"wrapper must be a function of an environment, not {self.wrapper!r}")
        if self.network is not None and not callable(self.network):
            raise InputError(f"network must be a torch.nn.Module class, not {self.network!r}")
        check_name("algo", self.algo, ALGORITHMS)
        check_name("policy", self.policy or "shared", POLICIES)
        for name in ("imitation_steps", "rollout_steps", "steps", "evolution_steps"):
            check_count(name, getattr(self, name), least=0, most=_MOST_STEPS)
        check_count("seed", self.seed, least=0)
        check_count("n_envs", self.n_envs, most=_MOST_ENVS)
        check_count("validation", self.validation, most=_MOST_VALIDATION)
        check_positive("learning_rate", self.learning_rate)
        if self.steps + self.imitation_steps + self.rollout_steps + self.evolution_steps == 0:
            raise InputError("every number of steps is 0, so there is nothing to train")
        if self.wrapper is not None and (self.rollout_steps or not self.prices):
            raise InputError("rollout_steps and prices=False do not apply with a wrapper")
        if self.network is not None and (self.policy or not self.prices):
            raise InputError("policy and prices=False choose among our networks, and not your own")
        raw = self.observation == "full" and self.wrapper is None
        if raw and (self.rollout_steps or self.policy):
            raise InputError("rollout_steps and policy do not apply to the observation 'full'")

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of the environment."""
        own = {name: getattr(self, name) for name in ("objective", "observation", "user_order")}
        return own | ({} if self.action is None else {"action": self.action})

    def stored(self) -> dict[str, Any]:
        """As JSON holds them: own parts by their names."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        del values["device"]
        own = {name: values[name] and name_of(values[name]) for name in ("wrapper", "network")}
        return values | own | {"objective": as_objective(self.objective).name}
