"""Service times with no radio behind them, hard for exact solvers."""

from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats, Keys
from femto_gym.compiled.streams import Streams
from femto_gym.errors import check_count
from femto_gym.files.limits import check_size
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.base import KeyedScenario, sampling


@dataclass(frozen=True, kw_only=True)
class JobCorrelatedScenario(KeyedScenario):
    """A user that is slow at one station is slow at all, so nearly every link is worth a look.

    Each time is a whole number of `tick` seconds: a draw from 1 to `user_spread` per user, plus a
    draw from 1 to `link_spread` per link. There is no macro.
    """

    n_users: int = 80
    n_stations: int = 6
    user_spread: int = 100
    link_spread: int = 20

    tick = 1e-5

    def __post_init__(self) -> None:
        check_size(self.n_stations, self.n_users)
        for name in ("user_spread", "link_spread"):
            check_count(name, getattr(self, name))

    def service_times(self, keys: Keys) -> Floats:
        streams = Streams(keys)
        per_user = np.floor(streams.uniform(1, self.n_users) * self.user_spread)
        per_link = np.floor(streams.uniform(self.n_stations, self.n_users) * self.link_spread)
        times: Floats = (per_user + per_link + 2) * self.tick
        return times

    def instance(self, key: int) -> Instance:
        return Instance(self.service_times(np.array([key], np.uint64))[0], macro=None)

    def other_users(self, station_xy: Floats | None) -> Instance:
        scenario, keys = sampling(self)
        return Instance(scenario.service_times(keys)[0], macro=None)
