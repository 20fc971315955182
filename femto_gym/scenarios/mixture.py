"""The networks that the shipped agents train on. An agent fails outside what it has seen."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from femto_gym.arrays import Floats, Ints, Keys
from femto_gym.compiled.streams import Streams
from femto_gym.problem.instance import Instance
from femto_gym.radio import LogDistance
from femto_gym.scenarios.base import KeyedScenario
from femto_gym.scenarios.correlated import JobCorrelatedScenario
from femto_gym.scenarios.geometric import Tier
from femto_gym.scenarios.hetnet import HetNetScenario
from femto_gym.scenarios.paper import PaperScenario

_ACCESS_POINT = Tier(20.0, LogDistance(40.0, 30.0, shadowing_db=4.0))

# Each kind of network, with its weight.
_KINDS: tuple[tuple[KeyedScenario, float], ...] = (
    (PaperScenario(), 42),
    (PaperScenario(listing_probability=0.8), 16),
    (PaperScenario(listing_probability=0.5), 8),
    (PaperScenario(radius=40.0), 5),
    (PaperScenario(radius=150.0), 3),
    (PaperScenario(macro=_ACCESS_POINT, small_cell=_ACCESS_POINT), 7),
    (HetNetScenario(), 13),
    (HetNetScenario(hotspot_share=0.2, listing_probability=0.8), 3),
    (JobCorrelatedScenario(), 3),
)
_STATIONS = (3, 4, 6, 6, 6, 6, 8, 10, 10, 10)
_USERS = (15, 25, 30, 30, 30, 40, 50, 60, 60, 60, 80, 80, 80, 80, 100, 160)


@cache
def _resized(kind: int, n_stations: int, n_users: int) -> KeyedScenario:
    return replace(_KINDS[kind][0], n_stations=n_stations, n_users=n_users)  # type: ignore[type-var]


@dataclass(frozen=True)
class Mixture(KeyedScenario):
    """Access modes, geometries and sizes at random, padded to the largest size."""

    pads = True
    n_stations = max(_STATIONS)
    n_users = max(_USERS)

    @staticmethod
    def _pick(keys: Keys) -> Ints:
        """(keys, 3): kind, stations and users. The inverted keys give streams of their own."""
        draws = Streams(~keys).uniform(3)
        weights = np.cumsum([weight for _, weight in _KINDS])
        return np.column_stack(
            [
                weights.searchsorted(draws[:, 0] * weights[-1], side="right"),
                np.take(_STATIONS, (draws[:, 1] * len(_STATIONS)).astype(np.int64)),
                np.take(_USERS, (draws[:, 2] * len(_USERS)).astype(np.int64)),
            ]
        )

    def service_times(self, keys: Keys) -> Floats:
        times = np.full((len(keys), self.n_stations, self.n_users), np.inf)
        for index, (kind, stations, users) in enumerate(self._pick(keys).tolist()):
            scenario = _resized(kind, stations, users)
            times[index, :stations, :users] = scenario.service_times(keys[index : index + 1])[0]
        return times

    def instance(self, key: int) -> Instance:
        return _resized(*self._pick(np.array([key], np.uint64))[0].tolist()).instance(key)
