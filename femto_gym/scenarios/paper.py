"""The network of the paper's Section VI."""

from dataclasses import dataclass

from femto_gym.arrays import Floats
from femto_gym.compiled.streams import Streams
from femto_gym.radio import LogDistance
from femto_gym.scenarios.geometric import Tier, TwoTierScenario, uniform_in_disc
from femto_gym.settings import Positive, setting

_MACRO = Tier(43.0, LogDistance(28.0, 35.0))
_FEMTOCELL = Tier(31.5, LogDistance(38.5, 20.0))


@dataclass(frozen=True, kw_only=True)
class PaperScenario(TwoTierScenario):
    """Table 2 on a disc: the macro at the centre, femtocells and users uniform in it.

    The paper gives no radius. Its open-access ranking appears at 12 to 20 m.
    """

    macro: Tier = setting(_MACRO, "The macro of Table 2.")
    small_cell: Tier = setting(_FEMTOCELL, "The femtocell of Table 2.")
    radius: Positive = setting(15.0, "The disc's radius.", unit="m")

    def place_stations(self, streams: Streams) -> Floats:
        station_xy = uniform_in_disc(streams, self.n_stations, self.radius)
        station_xy[:, 0] = 0.0
        return station_xy

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        return uniform_in_disc(streams, self.n_users, self.radius)
