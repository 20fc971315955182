"""What an own system model adds to the service times, and the names of the features for it."""

from typing import Any, NamedTuple, Self

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.envs.placement.rivals import Rivals
from femto_gym.errors import InputError
from femto_gym.objectives import Objective
from femto_gym.problem.instance import PACKET_BITS, Instance
from femto_gym.problem.limits import UserData
from femto_gym.scenarios.base import KeyedScenario, first_instance

MORE_USERS = np.array([1, 2, 3, 4, 6, 9])  # that `Gains` imagines at a station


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
        if np.ndim(getattr(self.radio, "backhaul_bps", 0)) and stations:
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
        return (*Places._fields, *rivals, *data_feature_names(self.data_names), *gains)


class Places(NamedTuple):
    """The first features that a quota, user data or a utility adds to a station's block.

    Under admission, a last block stands for refusing the user. Of its usual features, `permitted`
    is 1 and the others are 0.
    """

    held: Any  #: The station's users.
    places_left: Any  #: Its quota less its users; 1 without a quota.
    places_per_user: Any  #: Those places over the users still to be placed; 1 without a quota.
    macro: Any  #: 1 for a station of the macro tier.


class Gains(NamedTuple):
    """The last features of a station's block under a utility.

    All but the first are over the typical utility. That is the mean size, over the users so far, of
    the `gain` that each would have alone at its best station. No station is imagined with more
    users than its quota, or than there are.
    """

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


def data_feature_names(data_names: tuple[str, ...]) -> list[str]:
    """The two features of each name of user data."""
    return [f"{kind}_{name}" for name in data_names for kind in ("data", "relative_data")]
