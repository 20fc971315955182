"""What a scenario is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from femto_gym.arrays import Floats, Keys
from femto_gym.compiled.streams import episode_keys, held_out_keys
from femto_gym.errors import InputError
from femto_gym.files.limits import MOST_LINKS, check_size
from femto_gym.problem.instance import Instance
from femto_gym.problem.limits import checked_quota
from femto_gym.radio import Radio
from femto_gym.scenarios.user_data import DrawnData
from femto_gym.settings import Settings, setting

# So many users stand for a drawn network's distribution, which gives its capacity to about 2%.
_SAMPLE, _SAMPLE_PER_STATION = 2000, 50


@runtime_checkable
class Scenario(Protocol):
    """Anything that draws instances of one size. This is all that a user's own scenario needs.

    `draw` must take all its randomness from `rng`. Its instances may have a `quota` and
    `user_data`, with the same names every time. A scenario can do more if it has more:

    - To be resized, it is a dataclass with the fields `n_users` and `n_stations`.
    - For live traffic, it has a `radio`, or its instances have one.
    - For the power that its cells draw, it has `tx_power_dbm`: one, or one per station.
    - To move, its instances have `station_xy` and `user_xy`. It also has a method
      `rx_power_dbm(station_xy, user_xy, shadow)` that returns (stations, users). `shadow` is a
      standard normal draw per link that follows the user's walk.

    A moving episode takes its stations and first positions from one draw, and its waypoints from
    further ones. Its users get the rates of the scenario's radio, or else of the paper's. So a
    scenario that draws other rates is refused there. Times of 1 s throughout state no rates.
    """

    @property
    def n_stations(self) -> int: ...

    @property
    def n_users(self) -> int: ...

    def draw(self, rng: np.random.Generator) -> Instance:
        """A new instance, with all its randomness taken from `rng`."""


class KeyedScenario(Settings, ABC):
    """A scenario that draws a whole batch at once. A 64-bit key decides each instance.

    Subclasses are frozen dataclasses with `n_stations` and `n_users`.
    """

    # Whether `service_times` fills smaller instances up to full size with forbidden links.
    pads: ClassVar[bool] = False

    def __post_init__(self: Any) -> None:
        super().__post_init__()
        check_size(self.n_stations, self.n_users)

    @abstractmethod
    def instance(self, key: int) -> Instance:
        """The instance of a key, with positions and names."""

    @abstractmethod
    def service_times(self, keys: Keys) -> Floats:
        """(keys, stations, users): the service times of each key's instance, bit for bit."""

    def packet_bits(self, keys: Keys) -> Floats | None:
        """(keys, users): each key's packet sizes, or None if all are equal."""
        return None

    def quotas(self, keys: Keys) -> Floats | None:
        """(keys, stations): the `quota` of each key's instance, or None if there is none."""
        quota = self.station_quota
        return None if quota is None else np.tile(quota, (len(keys), 1))

    @property
    def station_quota(self) -> Floats | None:
        """(stations,): the `quota` that all its instances have, or None."""
        return None

    def user_values(self, keys: Keys) -> dict[str, Any]:
        """By name, (keys, users): the `user_data` of each key's instance."""
        return {}

    def draw(self, rng: np.random.Generator) -> Instance:
        """A new instance."""
        return self.instance(int(rng.integers(2**63)))

    def other_users(self, station_xy: Floats | None) -> Instance | None:
        """Users that stand for those who may come to a network of this scenario, if it can tell.

        They do not depend on the users of any episode.
        """
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class ScenarioWithData(KeyedScenario):
    """A keyed scenario that takes quotas for its stations and data for its users."""

    quota: Any = setting(
        None,
        "The most users of a station: one number for all, or one each with inf for no limit. It "
        "takes the place of the tiers' quotas.",
    )
    user_data: Any = setting(
        None,
        "By name: values to draw from with equal chances, one number, or a function of a NumPy "
        "generator and a count.",
    )

    def __post_init__(self: Any) -> None:
        if np.ndim(self.quota):
            self._keep("quota", tuple(np.asarray(self.quota).tolist()))
        if self.user_data is not None and not isinstance(self.user_data, DrawnData):
            self._keep("user_data", DrawnData(self.user_data) or None)
        super().__post_init__()
        checked_quota(self.quota, self.n_stations)

    @property
    def station_quota(self: Any) -> Floats | None:
        return checked_quota(self.quota, self.n_stations)

    def user_values(self: Any, keys: Keys) -> dict[str, Any]:
        return {} if self.user_data is None else self.user_data.draw(keys, self.n_users)

    def user_data_of(self, key: int, n_first: int | None = None) -> dict[str, Any] | None:
        """The `user_data` of a key's instance, or of its first users."""
        values = self.user_values(np.array([key], np.uint64))
        return {name: each[0, :n_first] for name, each in values.items()} or None


def sample_size(n_stations: int) -> int:
    """How many users stand for a network's distribution."""
    return min(max(_SAMPLE, _SAMPLE_PER_STATION * n_stations), MOST_LINKS // n_stations)


def sampling(scenario: Any) -> tuple[Any, Keys]:
    """A keyed scenario with that many users, and a key for them that no episode has."""
    return replace(scenario, n_users=sample_size(scenario.n_stations)), held_out_keys("forks", 1)


def instance_of(scenario: Scenario, key: int) -> Instance:
    """The instance that a key stands for, in a scenario of either kind."""
    if isinstance(scenario, KeyedScenario):
        return scenario.instance(int(key))
    with blaming(scenario, "draw"):
        instance = scenario.draw(np.random.default_rng(int(key)))
    name = type(scenario).__name__
    if not isinstance(instance, Instance):
        raise InputError(
            f"the scenario {name}: draw must return a femto_gym.Instance, "
            f"not a {type(instance).__name__}. Signals play only with handover= (--handover)"
        )
    if instance.service_time.shape != (scenario.n_stations, scenario.n_users):
        raise InputError(
            f"the scenario {name} states {scenario.n_stations} stations and {scenario.n_users} "
            f"users, but drew an instance of {instance.n_stations} and {instance.n_users}"
        )
    radio = getattr(scenario, "radio", None)
    if instance.radio is None and isinstance(radio, Radio):
        if radio.backhaul_bps is not None:
            return replace(instance, radio=radio)
        return instance.unchecked(radio=radio)
    return instance


def quota_and_data(scenario: Scenario) -> tuple[Floats | None, dict[str, Any]]:
    """The `quota` and `user_data` of one of a scenario's instances. A keyed one draws no links."""
    if isinstance(scenario, KeyedScenario):
        values = scenario.user_values(np.zeros(1, np.uint64))
        return scenario.station_quota, {name: each[0] for name, each in values.items()}
    example = instance_of(scenario, 0)
    return example.quota, dict(example.user_data or {})


@contextmanager
def blaming(scenario: object, action: str) -> Iterator[None]:
    """Name a user's own scenario in whatever its code raises."""
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(
            f"the scenario {type(scenario).__name__} failed in {action}: {kind}{error}"
        ) from error


def first_instance(scenario: Scenario, seed: int) -> Instance:
    """The instance that an environment plays after `reset(seed=seed)`."""
    keys = episode_keys(np.array([seed % 2**64], np.uint64), np.zeros(1, np.uint64))
    return instance_of(scenario, keys[0])
