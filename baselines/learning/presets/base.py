"""What a preset is. Its defaults suit an environment with a reference rule and positive costs."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from baselines.learning.agents.store import OWN, AgentSpec, Tensors
from baselines.learning.networks.blocks import as_blocks
from baselines.learning.settings import HYPERPARAMETERS, TrainSettings
from baselines.learning.teachers import Student, Teacher, reference_rule
from baselines.playing.episodes import BatchEpisodes, Episodes, SingleEpisodes
from baselines.playing.wrappers import Guarded
from baselines.tasks import Environment
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.settings import declared

_MOST_LINKS = 50_000_000  # in all episodes that are in memory together
_LINEAR_START = ("traffic", "local")
_OF_REINFORCEMENT = ("algo", "hyperparameters", "learning_rate", "shaping")

# From episodes and their last step's rewards (episodes, decisions) to what the learner gets.
RewardScale = Callable[[Episodes, Floats], Floats]
Draw = Callable[[], tuple[int, Episodes]]


class WeightedTask(NamedTuple):
    """What episodes are drawn from, and its weight in a mixture."""

    weight: float
    environment: Environment


class PPOSettings(NamedTuple):
    """The numbers of reinforcement learning.

    Attributes:
        batch_sizes: A batch is a sixteenth of a rollout's steps, within these limits.
        entropy: Its coefficient at the start and at the end.
        large_advantage: Beyond this many times their mean size, advantages are compressed.
        sure: A step whose choices were likelier than this is left out of the update.
        longest_episode: As a share of the phase so far. An untrained policy builds up queues that
            no later choice clears, and a new episode then teaches more.
        whitened: Whether the network steps by `Whitened`, and not by Adam.
        trend: A change of a decision's scores that learns faster than the others, if any does.
    """

    gamma: float
    gae_lambda: float
    rollout_steps: int
    batch_sizes: tuple[int, int]
    entropy: tuple[float, float] = (0.0, 0.0)
    critic_rate: float = 2e-3
    large_advantage: float = 6.0
    sure: float = 0.99
    longest_episode: float = 1.0
    whitened: bool = False
    trend: tuple[float, ...] = ()


class EvolutionSettings(NamedTuple):
    """The numbers of the evolution strategy.

    Attributes:
        copies: How many changes play each episode.
        close: The share of the decisions that a change may tip.
        basis: As in `OutputLayers`.
    """

    copies: int = 16
    rate: float = 0.6
    close: float = 0.25
    basis: Floats = np.ones((1, 1))


class Preset:
    """A run's settings, joined with what its environment needs.

    Attributes:
        defaults, fixed: The environment's own defaults of `TrainSettings`, and what cannot change.
        networks: Ours for blocks per station, for `policy="mlp"`, and for the observation `full`.
        rounds: By phase, how many validations it gets if it is long enough.
        ranks_by_mean: Whether the mean cost picks the best agent, and not the geometric mean.
        episode_steps, shortest_round: In steps of one episode.
        reward_keywords: The environment's keywords for the rewards of reinforcement learning.
        starts_from_linear: Whether the untrained network chooses as the tuned `linear` does.
    """

    defaults: ClassVar[Mapping[str, Any]] = {}
    fixed: ClassVar[Mapping[str, Any]] = {}
    networks: tuple[str, str, str | None]
    rounds: Mapping[str, int]
    ranks_by_mean: ClassVar[bool] = False
    ppo: PPOSettings
    evolution = EvolutionSettings()
    episode_steps: int
    shortest_round = 1
    hidden_features: Sequence[int] = ()

    def __init__(self, settings: TrainSettings, environment: Environment):
        self.settings, self.environment = settings, environment
        self.tasks = self.validation_tasks = [WeightedTask(1.0, environment)]
        self.reward_keywords: dict[str, Any] = {"shaping": settings.shaping}
        self.starts_from_linear = settings.start == "linear"
        raw = environment.task.observation == "full" and settings.wrapper is None
        if raw and (settings.rollout_steps or settings.policy):
            raise InputError("rollout_steps and policy do not apply to the observation 'full'")

    @classmethod
    def settings_for(cls, environment: Environment, **given: Any) -> TrainSettings:
        """These settings, and for the others the environment's defaults."""
        for name, only in cls.fixed.items():
            if given.get(name, only) != only:
                raise InputError(
                    f"{environment.id} trains only with {name}={only}, not {given[name]}"
                )
        if isinstance(own := given.get("hyperparameters"), Mapping) and "learning_rate" in own:
            given = {"learning_rate": own["learning_rate"]} | given
        return TrainSettings(**{**cls.usual(environment, given), **given, **cls.fixed})

    @classmethod
    def refuse_unused(cls, environment: Environment, settings: TrainSettings) -> None:
        """Refuse a setting that would change nothing in this run."""
        if not settings.prices and environment.task.observation != "lookahead":
            raise InputError(
                "prices=False (--no-prices) applies only to the observation 'lookahead'"
            )
        if settings.start and (environment.name, environment.task.observation) != _LINEAR_START:
            raise InputError("start applies only to live traffic with the observation 'local'")
        usual = cls.settings_for(environment)
        for name in _OF_REINFORCEMENT if settings.steps == 0 else ():
            if getattr(settings, name) != getattr(usual, name):
                raise InputError(
                    f"{declared(TrainSettings)[name].title} applies only to reinforcement "
                    "learning, and this run has none; give steps (--steps), or leave it out"
                )

    @classmethod
    def usual(cls, environment: Environment, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults beside these settings. Imitation takes at most a quarter of the rest."""
        usual = dict(cls.defaults) | ({"evolution_steps": 0} if given.get("steps") else {})
        later = [(usual | dict(given)).get(name, 0) for name in ("steps", "evolution_steps")]
        if all(isinstance(steps, int) for steps in later):
            usual["imitation_steps"] = min(usual["imitation_steps"], max(sum(later), 0) // 4)
        return usual

    @cached_property
    def hyperparameters(self) -> dict[str, Any]:
        """All that the algorithm takes, under SB3's names: those given, and else the defaults."""
        settings, ppo, algo = self.settings, self.ppo, self.settings.algo
        given = settings.hyperparameters or {}
        n_steps = given.get("n_steps", 8 if algo == "a2c" else ppo.rollout_steps)
        usual = {
            "learning_rate": settings.learning_rate,
            "gamma": ppo.gamma,
            "gae_lambda": ppo.gae_lambda,
            "n_steps": n_steps,
            "batch_size": int(np.clip(n_steps * settings.n_envs // 16, *ppo.batch_sizes)),
            "n_epochs": 2,
            "clip_range": 0.2,
            "target_kl": None,
            "ent_coef": list(ppo.entropy),
            "normalize_advantage": algo != "a2c",
            "max_grad_norm": 10.0 if algo == "dqn" else 1.0,
            "train_freq": 2,
            "gradient_steps": 1,
            "target_update_interval": 32 * settings.n_envs,
            "exploration_final_eps": 0.02,
        }
        return {name: given.get(name, usual[name]) for name in HYPERPARAMETERS[algo]}

    @property
    def rollout_steps(self) -> int:
        """The steps of each episode that a rollout has."""
        return int(self.hyperparameters.get("n_steps", self.ppo.rollout_steps))

    @property
    def numbers(self) -> dict[str, Any]:
        """What a run records beside its settings: all other numbers that its phases use."""
        of_sb3 = ("gamma", "gae_lambda", "rollout_steps", "batch_sizes", "entropy")
        own = {name: x for name, x in self.ppo._asdict().items() if name not in of_sb3}
        evolution = self.evolution._replace(basis=self.evolution.basis.tolist())._asdict()
        return {"hyperparameters": self.hyperparameters, "paired": own, "evolution": evolution}

    @property
    def tasks_to_check(self) -> list[WeightedTask]:
        """One task for each number of stations, with the first task first."""
        firsts = {task.environment.scenario.n_stations: task for task in reversed(self.tasks)}
        return sorted(firsts.values(), key=self.tasks.index)

    def fitting(self, task: WeightedTask, count: int, copies: int = 1) -> int:
        """So many episodes, or as many whole groups of copies as may be in memory together."""
        most = _MOST_LINKS // task.environment.links
        return copies * max(min(count, most) // copies, 1)

    def episodes(
        self, task: WeightedTask, count: int, for_network: bool = True, **keywords: Any
    ) -> Episodes:
        """Under a user's wrapper each has an environment of its own, and else they share one."""
        settings, played = self.settings, task.environment.task.replace(**keywords)
        if settings.wrapper is None:
            return BatchEpisodes(played.make_vec(count))
        envs = [played.make() for _ in range(count)]
        kind = _BlockEpisodes if for_network and settings.network is None else SingleEpisodes
        return kind([Guarded(env, settings.wrapper) for env in envs])

    def training_episodes(self, count: int, copies: int, rng: Any, **more: Any) -> Draw:
        """A function that draws a task by its weight, and gives its index and its episodes."""
        ends, turn = np.cumsum([task.weight for task in self.tasks]), rng.random()
        kept: dict[int, Episodes] = {}

        def draw() -> tuple[int, Episodes]:
            nonlocal turn
            turn = (turn + 0.618034) % 1  # Golden steps spread the tasks more evenly than chance.
            task = self.tasks[index := int(ends.searchsorted(turn * ends[-1]))]
            for idle in [other for other in kept if other != index and kept[other].over.all()]:
                del kept[idle]
            if index not in kept:
                kept[index] = self.episodes(task, self.fitting(task, count, copies), **more)
            return index, kept[index]

        return draw

    def agent_spec(self, episodes: Episodes) -> AgentSpec:
        """What an agent that trains on these episodes is made for."""
        settings, core = self.settings, episodes.envs[0].unwrapped
        shared, flat, full = self.networks
        network, own_features = flat if settings.policy == "mlp" else shared, 0
        if settings.network is not None:
            network = OWN
        elif isinstance(episodes, _BlockEpisodes):
            own_features = episodes.observe()[0].shape[1] // core.actions.n_blocks - 2
            if not episodes.has_station_rows and settings.policy == "shared":
                raise InputError("the shared policy needs an observation with a row per station")
            network = network if episodes.has_station_rows else flat
        elif not core.feature_names and full is not None:
            network = full
        if network == flat and len(self.tasks_to_check) > 1:
            raise InputError("the mixture's networks differ in size, which needs the shared policy")
        stored, task = settings.stored(), self.environment.task
        batch, is_placing = core.batch, self.environment.plannable
        added = batch.placements.own_features if is_placing else batch.added_features
        return AgentSpec(
            self.environment.goal.name,
            task.observation,
            task.user_order,
            self.environment.name,
            network,
            core.actions.n_blocks // len(self.environment.power_db) if network == flat else None,
            stored["wrapper"],
            own_features,
            self.environment.offsets_db,
            stored["network"],
            self.environment.power_db,
            task.action if "action" in task.changed_settings() else None,
            added_features=added,
        )

    def started(self, weights: Tensors) -> Tensors:
        """The weights that training begins with, from those of a new network."""
        return weights

    def teacher(self, student: Student, episodes: Episodes) -> Teacher:
        """The task's reference rule. Random choices would overload the queues from the start."""
        entry = self.tasks[0].environment
        method = entry.report.reference().method
        return reference_rule(episodes, method, entry.tuned_options(method), self.soften)

    def soften(self, choices: Ints, permitted: Bools) -> Floats:
        """Each choice's weight (rows, decisions, choices), from the rule's (rows, decisions, 1)."""
        return np.where(np.arange(permitted.shape[2]) == choices, 1.0, 0.15)

    def episode_costs(self, episodes: Episodes, history: Sequence[Mapping[str, Any]]) -> Floats:
        """What evolution lowers, for ended episodes. `history` has the validations so far."""
        return -episodes.returns

    def reward_scale(self, copies: int) -> RewardScale:
        """A new one, for some episodes."""
        return RunningCost(copies)


class RunningCost:
    """Rewards in units of an episode's mean cost per step so far, over all its copies.

    So the gradient is that of the logarithm of the cost, and no congested network drowns the rest.

    Args:
        settled: The steps after which that mean is a fair unit. Earlier rewards count for less.
    """

    def __init__(self, copies: int, settled: int = 0) -> None:
        self._copies, self._settled = copies, settled
        self._spent: Any = 0.0

    def __call__(self, episodes: Episodes, rewards: Floats) -> Floats:
        steps = episodes.steps[:: self._copies]
        grouped = rewards.reshape(len(steps), -1)
        self._spent = self._spent * (steps > 1) + grouped.mean(axis=1)
        weight = np.minimum((steps + 10) / (self._settled + 10), 1)
        scaled: Floats = grouped * (weight * steps / (abs(self._spent) + 1e-30))[:, None]
        return scaled.reshape(rewards.shape)


class CentredCost:
    """For costs of any sign: rewards less their recent mean, over their mean distance from it."""

    def __init__(self) -> None:
        self._steps, self._mean, self._distance = 0, 0.0, 0.0

    def __call__(self, episodes: Episodes, rewards: Floats) -> Floats:
        self._steps += 1
        weight = max(1 / self._steps, 0.01)
        self._mean += weight * (rewards.mean() - self._mean)
        self._distance += weight * (abs(rewards - self._mean).mean() - self._distance)
        scaled: Floats = (rewards - self._mean) / (self._distance + 1e-300)
        return scaled


class _BlockEpisodes(SingleEpisodes):
    """Episodes under a user's wrapper, whose observations reach our networks as blocks."""

    _size: int | None = None

    @property
    def has_station_rows(self) -> bool:
        first, stations = self.seen[0], self.envs[0].unwrapped.actions.n_blocks
        return isinstance(first, np.ndarray) and first.shape[:1] == (stations,)

    def observe(self) -> tuple[Any, Bools]:
        (observations, masks), env = super().observe(), self.envs[0]
        blocks = as_blocks(observations, masks, env.unwrapped.actions.n_blocks, env.name)
        flat = blocks.reshape(self.count, -1)
        if (self._size or flat.shape[1]) != flat.shape[1]:
            raise InputError(f"the wrapper {env.name} gave observations of different sizes")
        self._size = flat.shape[1]
        return flat, masks
