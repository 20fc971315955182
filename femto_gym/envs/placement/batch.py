"""The batch of an environment that places users."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.envs.actions import Choice
from femto_gym.envs.batch import Batch, Observation
from femto_gym.envs.placement.full import FullObservation
from femto_gym.envs.placement.own_features import with_own_features
from femto_gym.envs.placement.own_model import Details, Outline
from femto_gym.envs.placement.placements import FEATURES
from femto_gym.envs.placement.quotas import check_placeable
from femto_gym.envs.placement.sensors import PlacementSensors
from femto_gym.envs.placement.valued import new_placements
from femto_gym.problem.instance import Instance
from femto_gym.problem.state import State
from femto_gym.scenarios.base import KeyedScenario, instance_of
from femto_gym.tasks import Task

# Quotas are tried on so many instances when an environment is built, or on so many links.
_SAMPLE, _OWN_SAMPLE, _SAMPLED_LINKS = 200, 20, 100_000


class PlacementBatch(Batch):
    """Subclasses say which instance each row plays next, and when its episode is over."""

    per_episode: ClassVar[tuple[str, ...]] = ("instance", "assignment", "waiting", "current_user")
    shown: ClassVar[tuple[str, ...]] = ("n_users", "sensors")

    def __init__(self, task: Task, count: int) -> None:
        self.scenario, self.n_users = task.scenario, task.scenario.n_users
        stations, outline = self.scenario.n_stations, Outline.of(self.scenario)
        self.placements = new_placements(task.settings, count, stations, self.n_users, outline)
        super().__init__(task, count, Choice(self.placements.n_actions))
        self.sensors = PlacementSensors(self.placements, getattr(self, "forecast", None))
        self._instances = np.full(count, None, object)  # made on request
        self._full = FullObservation(self.placements) if task.observation == "full" else None
        if outline.has_quota and not self.placements.objective.admission:
            self._check_quotas()

    def _check_quotas(self) -> None:
        """Refuse now, and not in the middle of a training, quotas that fail on a sample."""
        scenario = self.scenario
        count = max(_SAMPLED_LINKS // (scenario.n_stations * scenario.n_users), 1)
        keys = np.arange(min(count, _SAMPLE), dtype=np.uint64)
        if isinstance(scenario, KeyedScenario):
            if (quotas := scenario.quotas(keys)) is not None:
                check_placeable(scenario.service_times(keys), quotas, self.task.online)
            return
        for key in keys[:_OWN_SAMPLE].tolist():
            self._check_quota(instance_of(scenario, key))

    def _check_quota(self, instance: Instance) -> None:
        if instance.quota is not None and not self.placements.objective.admission:
            check_placeable(instance.service_time[None], instance.quota[None], self.task.online)

    @property
    def state(self) -> State:
        return self.placements.state

    def advance(self, actions: Ints, first: int, end: int) -> None:
        self.placements.advance(actions, first, end)

    def _place(self, rows: Ints, times: Floats, details: Details, rank: Any = None) -> None:
        """Begin placing the instances of these rows."""
        self.placements.begin(rows, times, details, self.instance, rank)
        if self._full is not None:
            self._full.set_times(rows, details)
            for row in rows.tolist() if self._full.shows_radio else ():
                self._full.set_radio(row, *self._radio(row))

    @abstractmethod
    def _radio(self, row: int) -> tuple[Any, ...]:
        """The arguments of `FullObservation.set_radio`."""

    @abstractmethod
    def _make_instance(self, row: int) -> Instance: ...

    def instance(self, row: int) -> Instance:
        """The instance whose users a row is placing."""
        if self._instances[row] is None:
            self._instances[row] = self._make_instance(row)
        instance: Instance = self._instances[row]
        return instance

    def assignment(self, row: int) -> Ints:
        """The stations of that instance's users so far, with -1 if one waits or was refused."""
        everyone = self.placements.assignment(slice(row, row + 1))[0]
        complete = self.placements.state.size[row] == len(everyone)
        assignment: Ints = everyone if complete else everyone[self.placements.present(row)]
        return assignment

    def waiting(self, row: int) -> Bools:
        """Which users of that instance are still to be placed."""
        everyone = self.placements.waiting(slice(row, row + 1))[0]
        waiting: Bools = everyone[self.placements.present(row)]
        return waiting

    def current_user(self, row: int) -> int | None:
        """The user of that instance to be placed, or at the end the last; None if it has none."""
        size = self.placements.state.size[row]
        if size == 0:
            return None
        order = self.placements.order[row]
        user = order[min(self.placements.state.cursor[row], size - 1)]
        return int(user if size == len(order) else np.count_nonzero(order[:size] < user))

    def of_all(self, name: str) -> Any:
        """A frame without users has None for its instance. Missing numbers are -1."""
        if name == "instance":
            sizes = enumerate(self.placements.state.size)
            return tuple(self.instance(row) if size else None for row, size in sizes)
        each = super().of_all(name)
        if name == "current_user":
            return np.array([-1 if user is None else user for user in each])
        padded = np.full((self.count, self.n_users), False if name == "waiting" else -1)
        for row, own in zip(padded, each, strict=True):
            row[: len(own)] = own
        return padded

    def unchanging(self) -> list[Any]:
        return [*super().unchanging(), *self._instances, self.scenario, self.placements.objective]

    def blank_report(self) -> dict[str, Any]:
        names = ("makespan", "mean_latency", "fairness", self.placements.objective.column)
        waiting = np.full(self.placements.n_users, -1)
        return {**dict.fromkeys(names, np.float64(0)), "assignment": waiting}

    def observation_space(self) -> spaces.Space[Any]:
        if self._full is not None:
            return spaces.Dict(self._full.space())
        return spaces.Box(-1.0, 1.0, (self.n_actions * len(self.feature_names),), np.float32)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._usual_names + self.placements.own_features if self._full is None else ()

    @property
    def _usual_names(self) -> tuple[str, ...]:
        return FEATURES[self.task.observation]

    def _usual_blocks(self) -> Floats32:
        """(count, stations, features), without those of an own model."""
        return self.placements.state.features

    def observe(self) -> Observation:
        if self._full is not None:
            return self._full.observe()
        return with_own_features(self.placements, self._usual_blocks()).reshape(self.count, -1)

    def why_forbidden(self, row: int, action: int) -> str:
        instance = self.instance(row)
        exists = action < instance.n_stations
        station = instance.describe_station(action) if exists else f"station {action}"
        user = self.current_user(row) or 0
        refusal = f"{station} is forbidden to {instance.describe_user(user)}"
        if exists and instance.quota is not None and instance.permitted[action, user]:
            return f"{refusal}: its quota is used up, or later users need the rest"
        return refusal
