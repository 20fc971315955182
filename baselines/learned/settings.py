"""Everything that decides a training run."""

from dataclasses import dataclass

from baselines.learned.network import NETWORKS
from baselines.learned.store import AgentSpec
from femto_gym.envs.placement.task import FEATURES, Task
from femto_gym.errors import InputError, check_count, check_name, check_positive

ALGORITHMS = ("maskable-ppo", "ppo", "a2c", "dqn")


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """The same settings and scenario give the same agent.

    Attributes:
        imitation_steps: Environment steps of DAgger.
        rollout_steps: Then, steps of learning from paired rollouts.
        steps: Last, steps of reinforcement learning.
        shaping: Whether rewards are shaped. They never are in the online problem.
        prices: Whether the network sees the price features.
        validation: How many instances choose the best agent.
    """

    objective: str = "latency"
    observation: str = Task.observation
    user_order: str = Task.user_order
    algo: str = "maskable-ppo"
    policy: str = "shared"
    imitation_steps: int = 80_000
    rollout_steps: int = 0
    steps: int = 320_000
    n_envs: int = 256
    learning_rate: float = 1e-3
    shaping: bool = True
    prices: bool = True
    validation: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        check_name("objective", self.objective, ("latency", "makespan"))
        check_name("observation for training", self.observation, FEATURES)
        check_name("algo", self.algo, ALGORITHMS)
        check_name("policy", self.policy, NETWORKS)
        for name in ("imitation_steps", "rollout_steps", "steps", "seed"):
            check_count(name, getattr(self, name), least=0)
        check_count("n_envs", self.n_envs)
        check_count("validation", self.validation)
        check_positive("learning_rate", self.learning_rate)
        if self.steps + self.imitation_steps + self.rollout_steps == 0:
            raise InputError("every number of steps is 0, so there is nothing to train")
        _ = self.task

    @property
    def task(self) -> Task:
        return Task(self.objective, self.observation, self.user_order)

    def spec(self, n_stations: int, mobile: bool) -> AgentSpec:
        """What the trained agent will be made for."""
        fixed = n_stations if self.policy == "mlp" else None
        return AgentSpec(
            self.objective, self.observation, self.user_order, mobile, self.policy, fixed
        )
