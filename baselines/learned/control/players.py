"""Days of one task, played side by side and seen as blocks (days, cells, features)."""

from typing import Any, NamedTuple

import numpy as np

from baselines.learned.control.acting import wrapped_blocks
from baselines.learned.wrapped import Guarded, flattened
from femto_gym.arrays import Floats, Floats32, Ints, Keys
from femto_gym.envs.control.batch import ControlBatch
from femto_gym.envs.control.env import CellControlEnv, make_batch
from femto_gym.errors import InputError
from femto_gym.scenarios import Scenario
from femto_gym.traffic import Control, Traffic
from femto_gym.traffic.day import DayGenerator

_USUAL_TIME = 0.5  # a waiting file's time, over that with all stations interfering
_MOST_LINKS = 50_000_000
_HORIZON = 4  # periods


class Task(NamedTuple):
    """What days are drawn from."""

    scenario: Scenario
    traffic: Traffic
    control: Control

    def fitting(self, days: int) -> int:
        """So many days, or as many as may be in memory together."""
        files = DayGenerator(*self).traffic.n_arrivals
        return min(days, max(_MOST_LINKS // (files * self.scenario.n_stations), 1))


class Players:
    """Under a user's wrapper each day has an environment of its own, and else they share a batch.

    Attributes:
        per_station: Whether the observation has a row for each cell.
    """

    def __init__(self, count: int, task: Task, wrapper: Any = None) -> None:
        self.count, self.n_cells, self.per_station = count, task.scenario.n_stations, True
        self.n_periods = task.control.n_periods
        self._wrapped = [
            Guarded(
                CellControlEnv(task.scenario, traffic=task.traffic, control=task.control), wrapper
            )
            for _ in range(count if wrapper else 0)
        ]
        self._cores: list[Any] = [env.unwrapped for env in self._wrapped]
        self.batches = [core.batch for core in self._cores] or [make_batch(count, *task)]
        if wrapper:
            first = self._wrapped[0].reset(seed=0)[0]
            self.per_station = isinstance(first, np.ndarray) and first.shape[:1] == (self.n_cells,)
            self._size = flattened(first).size

    def begin(self, keys: Keys, energy_weights: Floats | None = None) -> Floats32:
        """Start these keys' days, each at a weight of its own if those are given."""
        if energy_weights is not None:
            for batch, weights in zip(
                self.batches, np.split(energy_weights, len(self.batches)), strict=True
            ):
                batch.state.day["energy_weight"] = weights
        if not self._wrapped:
            self.batches[0].begin_keys(np.arange(self.count), keys)
            return np.array(self.batches[0].state.features)
        pairs = zip(self._wrapped, keys.tolist(), strict=True)
        return self._blocks([env.reset(options={"key": key})[0] for env, key in pairs])

    def step(self, choices: Ints) -> tuple[Floats32, Floats]:
        """The next blocks, and (days, cells): each cell's part of minus the reward."""
        if self._wrapped:
            pairs = zip(self._wrapped, choices, strict=True)
            blocks = self._blocks([env.step(own)[0] for env, own in pairs])
        else:
            self.batches[0].advance(np.ascontiguousarray(choices), 0, self.count)
            blocks = self.batches[0].state.features.copy()
        return blocks, np.concatenate([batch.state.cells["cost"] for batch in self.batches])

    def backlog(self, cautious: bool) -> Floats:
        """(days, cells): roughly what the present files will yet cost, with later ones' waits."""
        return np.concatenate([_backlog(batch, cautious) for batch in self.batches])

    def gains(self, day: int) -> Floats:
        """(files, cells): what a day's users receive."""
        batch, row = (self.batches[day], 0) if self._wrapped else (self.batches[0], day)
        gain: Floats = batch.queues.gain[row]
        return gain

    def _blocks(self, observations: list[Any]) -> Floats32:
        name = self._wrapped[0].name
        pairs = zip(observations, self._cores, strict=True)
        blocks = [wrapped_blocks(seen, core, name) for seen, core in pairs]
        if sizes := {flattened(seen).size for seen in observations} - {self._size}:
            raise InputError(f"the wrapper {name} gave {self._size} values, and then {sizes.pop()}")
        return np.array(blocks)


def _backlog(batch: ControlBatch, cautious: bool) -> Floats:
    """If `cautious`, later files are taken to wait for all work, and not only for the transfer."""
    network, stations, services = batch.queues.network, batch.queues.stations, batch.queues.services
    day, cells = batch.state.day[:, None], batch.state.cells
    row, place = np.nonzero(np.arange(services.shape[1]) < network["n_services"][:, None])
    served, work = services[row, place], _USUAL_TIME * stations["work"]
    left = (served["finish"] - network["now"][row]) * served["speed"] / served["rate"]
    sending = np.zeros_like(work)
    np.add.at(sending, (row, served["station"]), left)
    work += sending
    # Shortest first, a file waits for less than half of the work. Those that come during a
    # transfer wait for half of it.
    rate = cells["awake_files"] / (np.maximum(cells["awake_periods"], 1) * day["period"])
    blocking = work if cautious else sending
    coming = rate * np.minimum(blocking, day["period"] * _HORIZON)
    seconds = work * (1 + np.maximum(stations["files"] - 1, 0) / 4) + coming * blocking / 2
    joules = work * (cells["busy_w"] - cells["idle_w"])
    cost: Floats = (1e3 * seconds + day["energy_weight"] * joules) / network["n_files"][:, None]
    return cost
