"""Episodes that are one instance each."""

from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Ints, Keys
from femto_gym.envs.batch import Report
from femto_gym.envs.future import continued
from femto_gym.envs.placement.batch import PlacementBatch
from femto_gym.envs.placement.own_model import Details
from femto_gym.envs.placement.quotas import check_placeable
from femto_gym.errors import InputError
from femto_gym.problem.instance import LONGEST_TIME, SHORTEST_TIME, Instance
from femto_gym.scenarios.base import KeyedScenario, first_instance, instance_of
from femto_gym.tasks import Task

_LINKS_AT_ONCE = 32_768  # so that a draw's temporary arrays stay in the processor's cache


class AssociationBatch(PlacementBatch):
    """Draws each row's instance from a scenario."""

    environment = "association"

    def __init__(self, task: Task, count: int) -> None:
        super().__init__(task, count)
        # A user's own code need not be.
        usual = self.placements.objective.kernels is not None and not self.placements.own_features
        self.thread_safe = usual and isinstance(self.scenario, KeyedScenario)
        self._alike = Details()  # has the radio and the tiers, which all drawn instances share
        if self.placements.own_features:
            self._alike = Details.of(first_instance(self.scenario, 0))
        self._keys, self._pools = np.zeros(count, np.uint64), np.full(count, None, object)

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        scenario = self.scenario
        # The instances of a scenario that pads are not alike.
        if not isinstance(scenario, KeyedScenario) or (
            scenario.pads and self.placements.own_features
        ):
            for row, key in zip(rows, keys, strict=True):
                self.begin_with(np.array([row]), instance_of(scenario, key))
            return
        self._keys[rows], self._instances[rows], self._pools[rows] = keys, None, None
        at_once = max(_LINKS_AT_ONCE // (self.placements.n_stations * self.placements.n_users), 1)
        for start in range(0, len(rows), at_once):
            part = slice(start, start + at_once)
            times = scenario.service_times(keys[part])
            best = times.min(axis=1)
            usable = ((best >= SHORTEST_TIME) & (best <= LONGEST_TIME)).all(axis=1)
            if not usable.all() and not scenario.pads:
                scenario.instance(int(keys[part][usable.argmin()]))  # raises, naming the user
            quota, data = scenario.quotas(keys[part]), scenario.user_values(keys[part])
            if quota is not None and self.task.online and not self.placements.objective.admission:
                check_placeable(times, quota, online=True)
            bits = scenario.packet_bits(keys[part])
            details = self._alike._replace(packet_bits=bits, quota=quota, user_data=data)
            self._place(rows[part], times, details)

    def begin_with(self, rows: Ints, given: Any) -> None:
        if not isinstance(given, Instance):
            raise InputError(f"expected a femto_gym.Instance, not a {type(given).__name__}")
        stations, users = self.placements.n_stations, self.placements.n_users
        spare = (stations - given.n_stations, users - given.n_users)
        if min(spare) < 0 or (any(spare) and not getattr(self.scenario, "pads", False)):
            raise InputError(
                f"the instance has {given.n_stations} stations and {given.n_users} users, "
                f"but the environment has {stations} and {users}; "
                "make it with matching n_stations and n_users"
            )
        self._check_quota(given)
        time, details = given.service_time, Details.of(given)
        if any(spare):
            time = np.pad(time, [(0, extra) for extra in spare], constant_values=np.inf)
            details = details.padded(*spare)
        self._instances[rows], self._pools[rows] = given, None
        self._place(rows, np.broadcast_to(time, (len(rows), stations, users)), details)

    @property
    def over(self) -> Bools:
        return self.placements.ended

    def settle(self, rows: Ints) -> list[Report]:
        return [(rows, self.placements.results(rows))]

    def problem(self, row: int) -> Instance:
        return self.instance(row)

    def known(self, row: int) -> int | None:
        arrived = int(min(self.state.cursor[row] + 1, self.state.size[row]))
        return arrived if self.task.online else None

    def forecast(self, row: int) -> Instance:
        """Users like those who may come: the scenario's if it can tell, or else those so far."""
        instance = self.instance(row)
        if self._pools[row] is None and isinstance(self.scenario, KeyedScenario):
            self._pools[row] = self.scenario.other_users(instance.station_xy)
        return self._pools[row] or instance.select_users(np.arange(self.known(row) or 1))

    def load(self, row: int, problem: Instance, later: slice) -> None:
        self._instances[row] = problem
        self.placements.load_users(row, problem, later)

    def redraw(self, row: int, rng: np.random.Generator) -> None:
        if (known := self.known(row)) is not None:
            instance, pool = self.instance(row), self.forecast(row)
            chosen = rng.integers(pool.n_users, size=instance.n_users - known)
            self._check_quota(future := continued(instance, known, pool, chosen))
            self.load(row, future, slice(known, instance.n_users))

    def unchanging(self) -> list[Any]:
        if self.task.online:
            for row in range(self.count):
                self.forecast(row)  # Made now, so that all forks share it.
        return [*super().unchanging(), *self._pools]

    def _make_instance(self, row: int) -> Instance:
        return instance_of(self.scenario, self._keys[row])

    def _radio(self, row: int) -> tuple[Any, ...]:
        instance = self.instance(row)
        return instance.rx_power_dbm, instance.station_xy, instance.user_xy

    def render(self, row: int, mode: str) -> Any:
        instance, assignment = self.instance(row), self.assignment(row)
        refused = (assignment < 0) & ~self.waiting(row)
        if mode == "ansi":
            from femto_gym.viewer.text import describe

            return describe(instance, assignment, refused)
        from femto_gym.viewer.picture import draw

        return draw(instance, assignment, refused=refused).pixels()
