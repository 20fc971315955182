"""An urban macro cell with small cells at hotspots."""

from dataclasses import dataclass

from femto_gym.arrays import Floats
from femto_gym.compiled.streams import Streams
from femto_gym.radio import Radio, UMa, UMi
from femto_gym.radio.pathloss import NotNegative
from femto_gym.scenarios.geometric import Tier, TwoTierScenario, at_hotspots, uniform_in_disc
from femto_gym.settings import Positive, Share, setting

URBAN_MACRO = Tier(46.0, UMa(), height=25.0)
URBAN_SMALL_CELL = Tier(30.0, UMi(), height=10.0)
URBAN_RADIO = Radio(bandwidth_hz=20e6, noise_figure_db=9.0)


@dataclass(frozen=True, kw_only=True)
class HetNetScenario(TwoTierScenario):
    """A UMa macro at the centre of a disc and UMi small cells, sharing a band at 3.5 GHz.

    The small cells stand between 30% and 85% of the radius, each in the middle of a hotspot.

    The macro has 46 dBm at 25 m, and a small cell 30 dBm at 10 m. The band has 20 MHz, and the
    noise figure is 9 dB. There are no antenna gains and no wall losses.
    """

    macro: Tier = setting(URBAN_MACRO, "What the macro is like.")
    small_cell: Tier = setting(URBAN_SMALL_CELL, "What a small cell is like.")
    user_height: NotNegative = setting(1.5, "The height of the users' antennas.", unit="m")
    radio: Radio = setting(URBAN_RADIO, "The link model.")
    radius: Positive = setting(250.0, "The disc's radius.", unit="m")
    hotspot_share: Share = setting(2 / 3, "The chance that a user stands in a hotspot.")
    hotspot_radius: Positive = setting(40.0, "A hotspot's radius.", unit="m")

    def place_stations(self, streams: Streams) -> Floats:
        station_xy = uniform_in_disc(
            streams, self.n_stations, 0.85 * self.radius, 0.3 * self.radius
        )
        station_xy[:, 0] = 0.0
        return station_xy

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        anywhere = uniform_in_disc(streams, self.n_users, self.radius)
        small_xy = station_xy[:, 1:]
        return at_hotspots(streams, anywhere, small_xy, self.hotspot_share, self.hotspot_radius)
