"""The network of the paper's Section VI."""

from dataclasses import dataclass

from femto_gym.arrays import Floats
from femto_gym.compiled.streams import Streams
from femto_gym.errors import check_positive
from femto_gym.radio import LogDistance
from femto_gym.scenarios.geometric import Tier, TwoTierScenario, uniform_in_disc

_MACRO = Tier(43.0, LogDistance(28.0, 35.0))
_FEMTOCELL = Tier(31.5, LogDistance(38.5, 20.0))


@dataclass(frozen=True, kw_only=True)
class PaperScenario(TwoTierScenario):
    """Table 2 on a disc: the macro at the centre, femtocells and users uniform in it.

    Attributes:
        radius: In metres. The paper gives none; its open-access ranking appears at 12 to 20 m.
    """

    macro: Tier = _MACRO
    small_cell: Tier = _FEMTOCELL
    radius: float = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("radius", self.radius)

    def place_stations(self, streams: Streams) -> Floats:
        station_xy = uniform_in_disc(streams, self.n_stations, self.radius)
        station_xy[:, 0] = 0.0
        return station_xy

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        return uniform_in_disc(streams, self.n_users, self.radius)
