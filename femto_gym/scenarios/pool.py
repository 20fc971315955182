"""Episodes drawn from the users of one large instance, such as a measurement campaign."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints, Keys
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError, check_kind, check_number
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios.base import ScenarioWithData
from femto_gym.scenarios.user_data import for_listed_users
from femto_gym.settings import Count, setting


@dataclass(frozen=True)
class UserPool(ScenarioWithData):
    """Each instance has all the stations of `network` and `n_users` different users of it.

    With another `radio` than its own, the network gets the service times that its received powers
    give under that. `tx_power_dbm` is one transmit power for all stations, or one for each.

    `quota` and `user_data` become the network's. So data is drawn once, and a user keeps it in
    every episode. An array, or a list with as many values as the network has users, is not drawn
    from: it has each user's value.
    """

    network: Instance
    n_users: Count = setting(80, "The users of an instance.")
    radio: Radio | None = setting(None, "The link model. By default it is the network's.")
    tx_power_dbm: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_kind("network", self.network, Instance)
        if self.quota is not None:
            self._keep("network", replace(self.network, quota=self.quota))
        if self.user_data is not None:
            added = for_listed_users(self.user_data, self.network.n_users)
            data = {**(self.network.user_data or {}), **added}
            self._keep("network", replace(self.network, user_data=data))
        self._keep("quota", None)
        self._keep("user_data", None)
        super().__post_init__()
        if self.radio is None:
            self._keep("radio", self.network.radio)
        elif self.network.radio is None:
            self._keep("network", replace(self.network, radio=self.radio))
        elif self.network.radio != self.radio:
            self._keep("network", self.radio.retimed(self.network))
        if self.n_users > self.network.n_users:
            raise InputError(
                f"cannot draw {self.n_users} users from a network of {self.network.n_users}; "
                "lower n_users (--n-users)"
            )

    @property
    def n_stations(self) -> int:
        return self.network.n_stations

    def split(self, held_out: float = 0.25, seed: int = 0) -> tuple["UserPool", "UserPool"]:
        """Two pools with no user in common. The second has the share `held_out` of the users.

        That share grows or shrinks as far as needed for each pool to fill an episode.
        """
        check_number("held_out", held_out, low=0, high=1)
        total = self.network.n_users
        if total < 2 * self.n_users:
            raise InputError(
                f"keeping evaluation users apart from training users takes {2 * self.n_users} "
                f"users at {self.n_users} per episode, and the network has {total}; "
                f"lower n_users (--n-users) to {total // 2} or less"
            )
        count = min(max(round(held_out * total), self.n_users), total - self.n_users)
        shuffled = Streams(np.array([seed % 2**64], np.uint64)).uniform(total)[0].argsort()
        return self._part(shuffled[count:]), self._part(shuffled[:count])

    def _part(self, users: Ints) -> "UserPool":
        return replace(self, network=self.network.select_users(np.sort(users)))

    def _users(self, keys: Keys) -> Ints:
        """(keys, n_users), in random order: Floyd's sampling, as quick for any pool."""
        streams = Streams(keys)
        limits = np.arange(self.network.n_users - self.n_users, self.network.n_users)
        users = (streams.uniform(self.n_users) * (limits + 1)).astype(np.int64)
        for place in range(1, self.n_users):
            taken = (users[:, :place] == users[:, place, None]).any(axis=1)
            users[taken, place] = limits[place]
        return np.take_along_axis(users, streams.uniform(self.n_users).argsort(axis=1), axis=1)

    def service_times(self, keys: Keys) -> Floats:
        return self.network.service_time[:, self._users(keys)].transpose(1, 0, 2)

    def packet_bits(self, keys: Keys) -> Floats | None:
        bits = self.network.packet_bits
        return None if bits is None else bits[self._users(keys)]

    @property
    def station_quota(self) -> Floats | None:
        return self.network.quota

    def user_values(self, keys: Keys) -> dict[str, Any]:
        if self.network.user_data is None:
            return {}
        users = self._users(keys)
        return {name: each[users] for name, each in self.network.user_data.items()}

    def instance(self, key: int) -> Instance:
        return self.network.select_users(self._users(np.array([key], np.uint64))[0])

    def other_users(self, station_xy: Floats | None) -> Instance:
        return self.network
