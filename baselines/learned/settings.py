"""Everything that decides a training run."""

from dataclasses import dataclass, fields
from typing import Any

from baselines.environments import Environment
from baselines.learned.network import NETWORKS
from baselines.rules.priced import weights_for
from femto_gym.envs.placement.task import Task
from femto_gym.errors import InputError, check_count, check_name, check_positive, name_of
from femto_gym.objectives import as_objective

ALGORITHMS = ("maskable-ppo", "ppo", "a2c", "dqn")

_MOST_STEPS, _MOST_ENVS, _MOST_VALIDATION = 10**11, 16_384, 100_000

# A plan labels every waiting user in one pass, so the graph network imitates by default.
_GRAPH_DEFAULTS = {"steps": 0, "imitation_steps": 200_000, "n_envs": 128, "validation": 60}


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """The same settings and scenario give the same agent.

    Attributes:
        objective: A name, or a function of an instance and an assignment.
        wrapper: A function from an environment to one with another observation.
        policy: `"shared"` or `"mlp"`; by default shared, if the observation has a row per station.
        imitation_steps: Environment steps of DAgger.
        rollout_steps: Then, steps of learning from paired rollouts.
        steps: Then, steps of reinforcement learning.
        evolution_steps: Last, steps of an evolution strategy on the last layer.
        shaping: Whether rewards are shaped. They never are in the online problem.
        prices: Whether the network sees the price features.
        validation: How many instances choose the best agent.
    """

    objective: Any = "latency"
    observation: str = Task.observation
    user_order: str = Task.user_order
    wrapper: Any = None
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

    def __post_init__(self) -> None:
        Task(**self.keywords)
        if self.wrapper is not None and not callable(self.wrapper):
            raise InputError(f"wrapper must be a function of an environment, not {self.wrapper!r}")
        check_name("algo", self.algo, ALGORITHMS)
        check_name("policy", self.policy or "shared", NETWORKS)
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
        if self.graph and (self.rollout_steps or self.policy):
            raise InputError(
                "the observation 'full' trains the graph network, so rollout_steps and policy "
                "do not apply"
            )
        if self.rollout_steps:
            weights_for(self.observation, self.objective)

    @classmethod
    def of(cls, environment: Environment, **given: Any) -> "TrainSettings":
        """These settings, and for the others the environment's defaults."""
        for name, value in given.items():
            check_name("setting", name, (field.name for field in fields(cls)))
            if environment.fixed_training.get(name, value) != value:
                raise InputError(
                    f"{environment.id} trains only with {name}={environment.fixed_training[name]}, "
                    f"not {name_of(value) if callable(value) else value}"
                )
        graph = given.get("wrapper") is None and given.get("observation", "") == environment.matrix
        usual = dict(_GRAPH_DEFAULTS if graph else environment.training)
        if given.get("steps"):
            usual.pop("imitation_steps", None)
            usual.pop("evolution_steps", None)
        chosen = {**usual, **given, **environment.fixed_training}
        if isinstance(chosen.get("steps"), int):
            chosen.setdefault("imitation_steps", max(chosen["steps"], 0) // 4)
        settings = cls(**chosen)
        if settings.wrapper is None and not graph:
            environment.feature_names(settings.observation)
        return settings

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of the environment."""
        return {name: getattr(self, name) for name in ("objective", "observation", "user_order")}

    @property
    def graph(self) -> bool:
        """Whether the network reads the raw matrix."""
        return self.observation == "full" and self.wrapper is None

    @property
    def shaped(self) -> bool:
        """Whether rewards are shaped: if asked for, and if the task allows it."""
        possible = as_objective(self.objective).planner and not Task(**self.keywords).online
        return bool(self.shaping and possible)

    def stored(self) -> dict[str, Any]:
        """As JSON holds them: own parts by their names."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        wrapper = self.wrapper and name_of(self.wrapper)
        return values | {"objective": as_objective(self.objective).name, "wrapper": wrapper}
