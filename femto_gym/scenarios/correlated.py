"""Service times with no radio behind them, hard for exact solvers."""

from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats, Keys
from femto_gym.compiled.streams import Streams
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.base import ScenarioWithData, sampling
from femto_gym.settings import Count, setting


@dataclass(frozen=True, kw_only=True)
class JobCorrelatedScenario(ScenarioWithData):
    """A user that is slow at one station is slow at all, so nearly every link is worth a look.

    Each time is a whole number of `tick` seconds: a draw per user plus a draw per link. There is
    no macro.
    """

    n_users: Count = setting(80, "The users of an instance.")
    n_stations: Count = setting(6, "The stations of an instance.")
    user_spread: Count = setting(100, "A user's draw is from 1 to this.")
    link_spread: Count = setting(20, "A link's draw is from 1 to this.")

    tick = 1e-5

    def service_times(self, keys: Keys) -> Floats:
        streams = Streams(keys)
        per_user = np.floor(streams.uniform(1, self.n_users) * self.user_spread)
        per_link = np.floor(streams.uniform(self.n_stations, self.n_users) * self.link_spread)
        times: Floats = (per_user + per_link + 2) * self.tick
        return times

    def instance(self, key: int) -> Instance:
        time = self.service_times(np.array([key], np.uint64))[0]
        return Instance(time, macro=None, quota=self.quota, user_data=self.user_data_of(key))

    def other_users(self, station_xy: Floats | None) -> Instance:
        scenario, keys = sampling(self)
        others: Instance = scenario.instance(int(keys[0]))
        return others
