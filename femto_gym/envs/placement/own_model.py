"""What an own system model adds to the service times, and the features that show it.

As in `local`, each raw value x appears as x / (1 + |x|). Only `Rivals` read later users.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from femto_gym.arrays import Floats, Floats32
from femto_gym.envs.placement.rivals import Rivals, count_rivals
from femto_gym.errors import InputError
from femto_gym.objectives import Objective
from femto_gym.problem.instance import PACKET_BITS, Instance
from femto_gym.problem.limits import UserData
from femto_gym.problem.state import USERS
from femto_gym.scenarios.base import KeyedScenario, first_instance

if TYPE_CHECKING:
    from femto_gym.envs.placement.placements import Placements

MORE_USERS = np.array([1, 2, 3, 4, 6, 9])  # that `Gains` imagines at a station
_LARGE = 2.0**25  # squashes to exactly 1 in float32


class Details(NamedTuple):
    """What some instances have beside their times. Each array broadcasts over the instances."""

    packet_bits: Floats | None = None
    quota: Floats | None = None
    user_data: UserData | None = None
    radio: Any = None
    is_macro: Any = False

    @classmethod
    def of(cls, instance: Instance) -> Self:
        """The details of one instance."""
        return cls(*(getattr(instance, name) for name in cls._fields))

    def padded(self, stations: int, users: int) -> Self:
        """One instance's details, for so many more stations and users, which have no links."""
        if np.ndim(getattr(self.radio, "backhaul_bps", None)) and stations:
            raise InputError("an instance with a backhaul_bps per station needs its own n_stations")
        return self._replace(
            packet_bits=None if self.packet_bits is None else np.pad(self.packet_bits, (0, users)),
            quota=None if self.quota is None else np.pad(self.quota, (0, stations)),
            is_macro=np.pad(self.is_macro, (0, stations)),
            user_data={name: np.pad(x, (0, users)) for name, x in (self.user_data or {}).items()},
        )

    @property
    def bits(self) -> Any:
        """The packet sizes by which times become rates."""
        usual = getattr(self.radio, "packet_bits", PACKET_BITS)
        return usual if self.packet_bits is None else self.packet_bits


class Outline(NamedTuple):
    """Whether some problems have quotas, and which user data. This fixes an observation's shape."""

    has_quota: bool = False
    data_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Any) -> Self:
        """The outline of an instance, or of a scenario's instances."""
        if isinstance(source, KeyedScenario):
            key = np.zeros(1, np.uint64)
            return cls(source.quotas(key) is not None, tuple(sorted(source.user_values(key))))
        instance = source if isinstance(source, Instance) else first_instance(source, 0)
        return cls(instance.quota is not None, tuple(sorted(instance.user_data or {})))

    def covers(self, other: Self) -> bool:
        """Whether an environment of this outline shows all of a problem of the other."""
        return self.has_quota >= other.has_quota and self.data_names == other.data_names

    def feature_names(self, objective: Objective, observation: str) -> tuple[str, ...]:
        """The features that follow a block's usual ones."""
        if not any(self) and not objective.is_utility:
            return ()
        gains = Gains._fields if objective.is_utility else ()
        rivals = Rivals._fields if observation == "lookahead" else ()
        return (*Places._fields, *rivals, *gains, *data_feature_names(self.data_names))


class Places(NamedTuple):
    """The first features that a quota, user data or a utility adds to a station's block."""

    held: Any  #: The station's users.
    places_left: Any  #: Its quota less its users; 1 without a quota.
    places_per_user: Any  #: Those places over the users still to be placed; 1 without a quota.
    macro: Any  #: 1 for a station of the macro tier.


class Gains(NamedTuple):
    """The features that a utility adds. All but the first are over the typical utility."""

    refuses: Any  #: 1 in the block of the action that refuses the user.
    shortfall: Any  #: How much less this action raises the objective than the best one does.
    gain: Any  #: The user's utility here, less any utility that it has when refused.
    gain_2: Any  #: The same if the station took 2 more users, this one among them.
    gain_3: Any  #: The same for 3.
    gain_4: Any  #: The same for 4.
    gain_6: Any  #: The same for 6.
    gain_9: Any  #: The same for 9.
    loss: Any  #: What the station's users would lose by this user.
    loss_2: Any  #: What they would lose by 2 more users.
    loss_3: Any  #: The same for 3.
    loss_4: Any  #: The same for 4.
    loss_6: Any  #: The same for 6.
    loss_9: Any  #: The same for 9.


def with_own_features(placements: "Placements", usual: Floats32) -> Floats32:
    """New blocks (count, actions, features), from the stations' usual ones."""
    if not placements.own_features:
        return usual.copy()
    state, stations, width = placements.state, placements.n_stations, usual.shape[2]
    rows = np.arange(placements.count)
    shape, position = state.mask.shape, np.minimum(state.cursor, placements.n_users - 1)
    held, left, rate = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    held[:, :stations] = state.history[:, USERS]
    left[:, :stations] = placements.quota - held[:, :stations]
    come = np.arange(placements.n_users) <= position[:, None]
    data = {name: placements.user_data[name] for name in placements.outline.data_names}
    sizes = {name: abs(each * come).sum(axis=1) / (position + 1) for name, each in data.items()}
    own = {name: each[rows, position] for name, each in data.items()}
    blocks = np.zeros((*shape, width + len(placements.own_features)), np.float32)
    blocks[:, :stations, :width], blocks[:, stations:, :1] = usual, 1.0  # `permitted`
    with np.errstate(all="ignore"):
        links = placements.bits(rows, position)[:, None] / placements.current_times(rows)
        rate[:, :stations] = links / (held[:, :stations] + 1)
        per_user = left / (state.size - state.cursor)[:, None]
        places = Places(held / 4, left / 4, per_user, placements.is_macro * _LARGE)
        columns = list(places)
        if placements.settings.observation == "lookahead":
            faster, behind, keener = count_rivals(state.time, state.cursor, state.size, shape[1])
            columns += Rivals(faster / 2, behind, keener / 4, keener / np.maximum(left - 0.5, 0.5))
        columns += [*placements.gain_features(), *data_features(own, sizes, rate)]
        blocks[:, :, width:] = squashed(columns, shape)
    blocks[placements.ended] = 0.0
    return blocks


def data_feature_names(data_names: tuple[str, ...]) -> list[str]:
    """The two features of each name of user data."""
    return [f"{kind}_{name}" for name in data_names for kind in ("data", "relative_data")]


def data_features(data: Mapping[str, Floats], usual: Mapping[str, Any], rate: Floats) -> list[Any]:
    """The raw values of those features, for users that would get `rate` (users, actions).

    Args:
        data, usual: By name, (users,): the values, and their usual size.
    """
    columns = []
    for name, values in data.items():
        unit = rate if name.endswith("_bps") else np.where(usual[name], usual[name], 1.0)[:, None]
        columns += [np.arcsinh(values[:, None] / 1.0) / 4, values[:, None] / unit]
    return columns


def squashed(columns: list[Any], shape: tuple[int, ...]) -> Floats32:
    """(*shape, columns): the features of these raw values, each of which broadcasts to `shape`."""
    raw = np.empty((len(columns), *shape), np.float32)
    for index, column in enumerate(columns):
        raw[index] = column
    np.fmin(np.fmax(raw, -_LARGE, out=raw), _LARGE, out=raw)  # NaN becomes -1.
    raw /= 1 + np.abs(raw)
    return np.moveaxis(raw, 0, -1)
