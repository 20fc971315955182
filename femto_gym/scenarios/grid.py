"""The hexagonal grid on which 3GPP calibrates TR 38.901 (section 7.8.1)."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError, check_name, check_number
from femto_gym.problem.instance import Instance
from femto_gym.radio import TR36814_MACRO, TR36814_PICO, Links, Radio, UMa, UMi
from femto_gym.radio.antenna import angles_deg, sector_gain_db, tr36814_gain_db
from femto_gym.radio.buildings import draw_indoors
from femto_gym.radio.pathloss import Frequency, NotNegative
from femto_gym.scenarios import hexagons
from femto_gym.scenarios.geometric import GeometricScenario, Tier, at_hotspots
from femto_gym.settings import Count, Interval, Positive, Share, setting

# Clockwise from north. The report's 30°, 150° and 270° run the other way, from east.
_AZIMUTHS_DEG = (60.0, 300.0, 180.0)
_SECTORS = len(_AZIMUTHS_DEG)

_MACRO = Tier(49.0, UMa(6.0), height=25.0)
_SMALL_CELL = Tier(30.0, UMi(6.0), height=10.0)
_RADIO = Radio(bandwidth_hz=20e6, noise_figure_db=9.0)

_Tilt = Annotated[float, Interval(ge=-45, le=45)]


@dataclass(frozen=True, kw_only=True)
class GridScenario(GeometricScenario):
    """7 or 19 sites of three sectors that wrap around, so that no cell lies at an edge.

    The defaults are the UMa case at 6 GHz; `calibration` gives the others. Sector k of site s is
    station 3s + k, and the small cells follow. Sectors are the macro tier. A small cell lies
    anywhere in its sector, in the middle of a hotspot, and has an antenna of 0 dBi all round.

    These are the large-scale calibration cases of TR 38.901, section 7.8.1. UMa has sites 500 m
    apart with masts of 25 m, and UMi 200 m and 10 m. At 6 GHz they send 49 and 44 dBm over 20 MHz.
    At 30 GHz both send 35 dBm over 100 MHz. The noise figure is 9 dB.

    Sectors point at 30°, 150° and 270° from east, and share their site's shadowing and line of
    sight. The antenna is `radio.sector_gain_db`, steered 12° down. Four users in five are indoors,
    on any floor of a building of 4 to 8. They stand up to 25 m behind a low-loss or a high-loss
    wall, as in release 16 of the report. A user that moves keeps its floor and its wall.

    Small cells are our addition: UMi, with 30 dBm at 10 m. Two users in three then stand within 40
    m of one.
    """

    n_users: Count = setting(570, "The users of an instance.")
    n_sites: Literal[7, 19] = setting(19, "The sites of the grid.")
    small_cells: Annotated[int, Interval(ge=0)] = setting(0, "The small cells of each sector.")
    macro: Tier = setting(_MACRO, "What a sector is like.")
    small_cell: Tier = setting(_SMALL_CELL, "What a small cell is like.")
    user_height: NotNegative = setting(1.5, "A user's height over its floor.", unit="m")
    radio: Radio = setting(_RADIO, "The link model.")
    site_distance: Positive = setting(500.0, "The distance of neighbouring sites.", unit="m")
    min_distance: NotNegative = setting(35.0, "No user stands nearer to a site.", unit="m")
    antenna: Literal["38.901", "36.814"] = setting("38.901", "The report of the sectors' antenna.")
    tilt_deg: _Tilt = setting(12.0, "How far sectors point below the horizon.", unit="degrees")
    frequency_ghz: Frequency = setting(6.0, "The frequency for the walls' loss.", unit="GHz")
    indoor_share: Share = setting(0.8, "The share of the users who are indoors.")
    high_loss_share: Share = setting(0.5, "The share of the walls that have a high loss.")
    hotspot_share: Share = setting(2 / 3, "The chance that a user stands in a hotspot.")
    hotspot_radius: NotNegative = setting(40.0, "A hotspot's radius.", unit="m")

    def __post_init__(self) -> None:
        super().__post_init__()
        room = self.site_distance / 2
        check_number("min_distance", self.min_distance, 0, room)
        if self.small_cells:
            check_number("hotspot_radius", self.hotspot_radius, 0, room - self.min_distance)

    @classmethod
    def calibration(
        cls, model: str = "uma", frequency_ghz: float = 6, **settings: Any
    ) -> "GridScenario":
        """One of the report's four cases: `"uma"` or `"umi"`, at 6 or 30 GHz."""
        check_name("model", model, ("uma", "umi"))
        if frequency_ghz not in (6, 30):
            raise InputError(f"the frequency (--frequency) is 6 or 30 GHz, not {frequency_ghz!r}")
        ghz, wide = float(frequency_ghz), frequency_ghz == 30
        case: dict[str, Any] = {
            "macro": Tier(35.0 if wide else 49.0, UMa(ghz), height=25.0),
            "small_cell": replace(_SMALL_CELL, path_loss=UMi(ghz)),
            "radio": replace(_RADIO, bandwidth_hz=100e6) if wide else _RADIO,
            "frequency_ghz": ghz,
        }
        if model == "umi":
            case["macro"] = Tier(35.0 if wide else 44.0, UMi(ghz), height=10.0)
            case |= {"site_distance": 200.0, "min_distance": 10.0}
        return cls(**case | settings)

    @staticmethod
    def layout_for(n_stations: int) -> dict[str, int]:
        """The `n_sites` and `small_cells` that make so many stations."""
        for sites in sorted(hexagons.SIZES, reverse=True):
            if n_stations % (_SECTORS * sites) == 0:
                return {"n_sites": sites, "small_cells": n_stations // (_SECTORS * sites) - 1}
        raise InputError(
            f"a grid has 21 or 57 sectors and as many small cells in each, so n_stations must be a "
            f"multiple of 21 or 57, not {n_stations}; or set --n-sites and --small-cells"
        )

    @property
    def n_stations(self) -> int:
        return self._n_sectors * (1 + self.small_cells)

    @property
    def is_macro(self) -> Bools:
        is_sector: Bools = np.arange(self.n_stations) < self._n_sectors
        return is_sector

    @property
    def _n_sectors(self) -> int:
        return _SECTORS * self.n_sites

    @property
    def _site_xy(self) -> Floats:
        return hexagons.centres(self.n_sites) * self.site_distance

    @property
    def _wrap_xy(self) -> Floats:
        return hexagons.shifts(self.n_sites) * self.site_distance

    def _in_sectors(self, streams: Streams, sectors: Ints, inner: float) -> Floats:
        """(streams, points, 2): a point in each of these sectors, `inner` or more from its site."""
        azimuth = np.take(_AZIMUTHS_DEG, sectors % _SECTORS)
        offset = hexagons.in_sector(streams, azimuth, inner / self.site_distance)
        points: Floats = self._site_xy[sectors // _SECTORS] + offset * self.site_distance
        return points

    def place_stations(self, streams: Streams) -> Floats:
        station_xy = np.empty((len(streams), self.n_stations, 2))
        station_xy[:, : self._n_sectors] = self._site_xy.repeat(_SECTORS, axis=0)
        if self.small_cells:
            sectors = np.arange(self._n_sectors).repeat(self.small_cells)
            clear = self.min_distance + self.hotspot_radius
            station_xy[:, self._n_sectors :] = self._in_sectors(streams, sectors, clear)
        return station_xy

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        sectors = (streams.uniform(self.n_users) * self._n_sectors).astype(np.int64)
        anywhere = self._in_sectors(streams, sectors, self.min_distance)
        small_xy = station_xy[:, self._n_sectors :]
        return at_hotspots(streams, anywhere, small_xy, self.hotspot_share, self.hotspot_radius)

    def power_at(
        self,
        streams: Streams,
        station_xy: Floats,
        user_xy: Floats,
        user_height: Floats | float,
        shadow: Floats,
        sight: Floats,
    ) -> Floats:
        indoors = draw_indoors(
            streams, self.n_users, self.frequency_ghz, self.indoor_share, self.high_loss_share
        )
        # All follows the precision of the draws, which is single in handovers.
        power, user_xy = np.empty_like(shadow), user_xy.astype(shadow.dtype)
        height = (user_height + indoors.floor_height).astype(shadow.dtype)
        wall_db = indoors.loss_db.astype(shadow.dtype)

        def reach(tier: Tier, rows: slice) -> tuple[Floats, Floats]:
            """The users' offsets from these stations, and the power there before any gain."""
            offsets = hexagons.offsets(station_xy[:, rows], user_xy, self._wrap_xy)
            links = Links(
                offsets[2],
                tier.height,
                height,
                shadow[:, rows],
                sight[:, rows],
                indoor=indoors.inside,
                indoor_distance=indoors.depth,
                clutter=streams.uniform(*offsets.shape[2:]),
            )
            return offsets, tier.power_dbm - wall_db - tier.loss_db(links)

        # A site's first sector stands for all three, which so share its draws.
        (east, north, distance), plain = reach(self.macro, slice(0, self._n_sectors, _SECTORS))
        bearing, depression = angles_deg(east, north, distance, self.macro.height - height)
        off_axis = bearing[:, :, None] - np.array(_AZIMUTHS_DEG, shadow.dtype)[:, None]
        gain_db = sector_gain_db if self.antenna == "38.901" else tr36814_gain_db
        gained = plain[:, :, None] + gain_db(off_axis, depression[:, :, None], self.tilt_deg)
        power[:, : self._n_sectors] = gained.reshape(len(power), self._n_sectors, -1)
        if self.small_cells:
            small = slice(self._n_sectors, None)
            power[:, small] = reach(self.small_cell, small)[1]
        return power

    def describe(self, time: Floats, **details: Any) -> Instance:
        azimuths = _AZIMUTHS_DEG * self.n_sites + (None,) * (self.n_stations - self._n_sectors)
        return super().describe(time, azimuth_deg=azimuths, wrap_xy=self._wrap_xy, **details)


# Outdoor users at 2 GHz, with a small cell in each sector. Its 35 dBm include 5 dBi of gain.
OUTDOOR = GridScenario(
    n_users=84,
    n_sites=7,
    small_cells=1,
    macro=Tier(46.0, UMa(2.0), height=25.0),
    small_cell=Tier(35.0, UMi(2.0), height=10.0),
    radio=Radio(noise_figure_db=9.0),
    frequency_ghz=2.0,
    indoor_share=0.0,
)

# The same layout with the links of TR 36.839, which studies handovers among macros and picos.
MOBILITY = replace(
    OUTDOOR,
    macro=Tier(46.0, TR36814_MACRO, height=32.0),
    small_cell=Tier(35.0, TR36814_PICO, height=10.0),
    antenna="36.814",
    tilt_deg=15.0,
)
