"""Training to place users: imitation of a search, paired rollouts, and reinforcement learning."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from baselines.learning import teachers
from baselines.learning.presets.base import PPOSettings, Preset, RewardScale
from baselines.learning.settings import TrainSettings
from baselines.playing.episodes import Episodes
from baselines.rules.priced import weights_for
from baselines.tasks import Environment
from femto_gym.arrays import Floats
from femto_gym.envs.batch import check_batch_size
from femto_gym.envs.placement.lookahead import LOOKAHEAD_FEATURES, PRICE_FEATURES
from femto_gym.errors import InputError
from femto_gym.objectives import table_name

# A plan labels every waiting user in one pass, so the graph network imitates by default.
_GRAPH_DEFAULTS = {"steps": 0, "imitation_steps": 200_000, "n_envs": 128, "validation": 60}

_FRAMES_AHEAD = 4  # that the teacher of a moving network sees
_TRUST = 0.7  # in what a user's own future says, which ignores the load that others bring


class _Tuning(NamedTuple):
    """By objective. The defaults suit one that averages over the users.

    Attributes:
        gain: Shaped rewards are a few percent of the scaled objective. This brings returns near 1.
        stake, horizon: As in `paired_rollouts`.
        linear, size: The sum of the rewards is compressed from about `linear` times the rough
            objective on, and then multiplied by `size`.
    """

    gain: float = 50.0
    stake: float = 0.001
    horizon: int = 0
    linear: float = 1.0
    size: float = 1.0


_TUNED: dict[str | None, _Tuning] = {"makespan": _Tuning(gain=10.0, stake=0.01, horizon=20)}
# A good agent's sum is large, and what decides it is a few percent of that.
_OF_UTILITIES = _Tuning(linear=1 / 0.3, size=30.0)


class PlacementPreset(Preset):
    """The defaults of `TrainSettings` are this environment's."""

    rounds = MappingProxyType({"imitation": 3, "rollouts": 3, "reinforcement": 5, "evolution": 3})
    gamma = 1.0

    def __init__(self, settings: TrainSettings, environment: Environment):
        super().__init__(settings, environment)
        task, scenario, objective = environment.task, environment.scenario, environment.goal
        links = scenario.n_stations * scenario.n_users
        check_batch_size(max(settings.n_envs, settings.validation), links)
        if settings.rollout_steps:
            if not environment.solvable:
                raise InputError(f"paired rollouts need one instance, which {environment.id} lacks")
            weights_for(task.observation, task.objective)
        self.networks = ("shared", "mlp", "gains" if objective.is_utility else "graph")
        self.episode_steps = scenario.n_users
        shaped = bool(settings.shaping and objective.planner and not task.online)
        self.reward_keywords = {"shaping": shaped}
        tuning = _TUNED.get(table_name(task.objective), _Tuning())
        self._tuning = tuning = _OF_UTILITIES if objective.is_utility else tuning
        gain = tuning.gain if shaped else 1 / tuning.linear
        self._per_reward = gain / objective.reward_per_cost
        self._graph = _trains_graph(environment, vars(settings))
        batch_size = 64 if self._graph else 512
        # What a place is worth to a utility shows only at the end, which the critic foresees badly.
        gae_lambda = 1.0 if objective.is_utility and environment.solvable else 0.9
        self.ppo = PPOSettings(self.gamma, gae_lambda, 64, (batch_size, batch_size), sure=0.995)
        if task.observation == "lookahead" and not settings.prices:
            self.hidden_features = [LOOKAHEAD_FEATURES.index(name) for name in PRICE_FEATURES]

    @classmethod
    def usual(cls, environment: Environment, given: Mapping[str, Any]) -> dict[str, Any]:
        usual: dict[str, Any] = dict(_GRAPH_DEFAULTS) if _trains_graph(environment, given) else {}
        if environment.goal.is_utility:  # Its teacher is slower, and more lessons gained nothing.
            usual["imitation_steps"] = 40_000
        steps = given.get("steps")
        if isinstance(steps, int) and (steps or not usual):
            usual["imitation_steps"] = max(steps, 0) // 4
        return usual

    def teacher(self, student: teachers.Student, episodes: Episodes) -> teachers.Teacher:
        if student.phase == "rollouts":
            return teachers.paired_rollouts(
                student, episodes, self._tuning.stake, self._tuning.horizon
            )
        dagger = teachers.dagger_on_all_users if self._graph else teachers.dagger
        return dagger(student, episodes, self.planned_times)

    def planned_times(self, batch: Any, row: int) -> Floats:
        """(stations, users): the times by which the teacher plans a row's instance."""
        times: Floats = batch.instance(row).service_time
        return times

    def reward_scale(self, copies: int) -> RewardScale:
        """In units of each instance's rough objective, which only the learner may know.

        An untrained agent takes links a million times too slow, so the sum so far is compressed.
        If each reward were, one huge loss would cost less than several small ones.
        """
        total: Any = 0.0

        def scaled(episodes: Episodes, rewards: Floats) -> Any:
            nonlocal total
            each = [env.unwrapped.batch.placements for env in episodes.envs]
            unit, placed = np.hstack([(own.scale, own.state.cursor) for own in each])[:, :, None]
            before = total * (placed != 1)
            total = before + rewards * self._per_reward / unit
            return self._tuning.size * (np.arcsinh(total) - np.arcsinh(before))

        return scaled


def _trains_graph(environment: Environment, settings: Mapping[str, Any]) -> bool:
    own = settings.get("wrapper") is not None or settings.get("network") is not None
    return environment.task.observation == "full" and not own and not environment.goal.is_utility


class MobilePreset(PlacementPreset):
    """The teacher sees some of the future that the student must guess."""

    gamma = 0.99

    def __init__(self, settings: TrainSettings, environment: Environment):
        super().__init__(settings, environment)
        self.episode_steps *= environment.task.dynamics.n_frames

    def planned_times(self, batch: Any, row: int) -> Floats:
        """Adds what being at a station now costs a user in the next frames.

        This is a shortest path over stations and frames, so no station is worse than the best by
        more than one handover.
        """
        now = batch.frame[row]
        coming = batch.worlds[row].service_time[now + 1 : now + 1 + _FRAMES_AHEAD]
        later = np.zeros(coming.shape[1:])
        for time in coming[::-1]:
            total = time + _TRUST * later
            best = total.min(axis=0)
            served = best < np.inf
            extra = total - np.where(served, best, 0.0)
            later = np.minimum(extra, self.environment.task.dynamics.handover_time) * served
        times: Floats = super().planned_times(batch, row) + _TRUST * later[:, batch.user_id(row)]
        return times
