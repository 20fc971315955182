"""The rows of a list of stations or users: their positions, and the columns that both may have."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.lists.roles import ColumnRoles, implausible
from femto_gym.files.names import told_apart
from femto_gym.files.notes import some
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.quantities import read_degrees
from femto_gym.files.tables.records import to_degrees

_METRES_PER = {"": 1.0, "m": 1.0, "km": 1e3, "ft": 0.3048}


@dataclass
class Places:
    """The rows of a list.

    Attributes:
        points: (rows, 2): longitude and latitude if `degrees`, and else x and y in metres.
    """

    roles: ColumnRoles
    points: Floats
    degrees: bool

    @property
    def table(self) -> Table:
        """The list's cells."""
        return self.roles.table

    def select(self, rows: Bools) -> "Places":
        """The list of only some rows."""
        roles = replace(self.roles, table=self.table.select(rows))
        return Places(roles, self.points[rows], self.degrees)

    def inside(self, area: Sequence[float] | None) -> Bools:
        """Which rows lie in a box of two corners: lat, lon, lat, lon, or x, y, x, y.

        Between two longitudes it goes the shorter way, which may cross 180°.
        """
        if area is None:
            return np.ones(len(self.points), bool)
        if len(area) != 4 or not np.isfinite(area).all():
            raise InputError("the area needs four numbers: LAT,LON,LAT,LON or X,Y,X,Y")
        points = self.points[:, ::-1] if self.degrees else self.points
        low, high = np.sort(np.reshape(area, (2, 2)), axis=0)
        within = (points >= low) & (points <= high)
        if self.degrees:
            west, east = low[1], high[1]
            if 180 < east - west < 360:
                west, east = east, west + 360
            within[:, 1] = (points[:, 1] - west) % 360 <= east - west + 1e-12
        kept: Bools = within[:, 0] & within[:, 1]
        if not kept.any():
            span = ",".join(f"{each:g}" for each in (*points.min(axis=0), *points.max(axis=0)))
            raise self.table.error(f"no row lies in the area; the rows span {span}")
        self.table.note(f"{kept.sum()} of {len(kept)} rows lie in the area")
        return kept

    def projection(self) -> Callable[[Floats], Floats]:
        """From points like these to metres east and north of their middle.

        It is azimuthal equidistant on WGS 84: distances are true to 0.1% within 450 km.
        """
        if not self.degrees:
            return np.asarray
        from pyproj import Proj

        east, north = self.points.T
        middle = east[0] + np.median((east - east[0] + 180) % 360 - 180)  # They may straddle 180°.
        project = Proj(proj="aeqd", lon_0=middle, lat_0=np.median(north), ellps="WGS84")
        return lambda points: np.column_stack(project(*points.T.tolist()))

    def label_columns(self) -> list[Column]:
        """The columns of names and of ids, the likeliest first. Those that the user names win."""
        roles = [role for role in ("name", "id") if self.roles.given.get(role) is not None]
        found = [self.roles.candidates(role) for role in roles or ("name", "id")]
        return list(dict.fromkeys(chain((own[0] for own in found if own), *found)))

    def names(self, kind: str, kept: Bools) -> list[str] | None:
        """The names, or the ids if only those differ, or else the numbers of the `kept` rows."""
        if not (labels := self.label_columns()):
            return None if kept.all() else list(map(str, np.flatnonzero(kept)))
        apart = (c for c in labels if c.n_distinct == len(self.table) and all(c.distinct[0]))
        self.roles.take("name", [column := next(apart, labels[0])])
        return told_apart(self.table.source, kind, column.texts)

    def optional(self, role: str, factors: Mapping[str, float], low: float, high: float) -> Floats:
        """A role's numbers in our unit, with NaN where none is given."""
        if (column := self.roles.take(role)) is None:
            return np.full(len(self.points), np.nan)
        column.refuse(column.is_word, implausible(role))
        values = column.readings * factors[column.unit(factors)]
        column.refuse((values < low) | (values > high), implausible(role))
        return values

    def heights(self, limits: Floats) -> Floats:
        """Antenna heights in metres, with NaN for the usual one.

        Args:
            limits: (3,) or (3, rows): the height up to which a path-loss model cannot be used, and
                the range that it is made for.
        """
        height, (least, low, high) = self.optional("height", _METRES_PER, -np.inf, 1e4), limits
        unusable = height <= least
        outside = ((height < low) | (height > high)) & ~unusable
        if unusable.any():
            given = f"a height of {height[unusable][0]:g} m"
            self.table.warn(f"{self._lines(unusable)}: {given} cannot be used; took the usual one")
        if outside.any():
            self.table.warn(f"{self._lines(outside)}: the height is outside the model's range")
        return np.where(unusable, np.nan, height)

    def point_out_outliers(self, xy: Floats, station_xy: Floats) -> None:
        """Warn of rows that lie far outside the bulk of the stations."""
        middle = np.median(station_xy, axis=0)
        usual, distance = np.median(np.hypot(*(station_xy - middle).T)), np.hypot(*(xy - middle).T)
        if (far := distance > min(max(15 * usual, 2e3), 450e3)).any():
            doubt = f"lie far from the other stations, up to {distance.max() / 1e3:,.1f} km"
            self.table.warn(f"{far.sum()} row(s) {doubt}: {self._lines(far)}. --area crops them")

    def _lines(self, rows: Bools) -> str:
        return f"{self.table.counted} {some(self.table.lines[rows].tolist(), 4)}"


def read_places(roles: ColumnRoles, coordinates: str | None, *, gaps: bool = False) -> Places:
    """Find a list's positions.

    Args:
        coordinates: What x and y, or two unnamed columns, are: `latlon`, `lonlat`, `xy`, or in a
            system such as `EPSG:3857`.
        gaps: Leave out rows without a position, as a log has before its first fix.
    """
    table, system = roles.table, coordinates if ":" in str(coordinates) else None
    if coordinates is not None and system is None:
        check_name("coordinates", coordinates, ("latlon", "lonlat", "xy", "EPSG:CODE"))
    east, north, degrees = _position_columns(roles, coordinates)
    roles.take("longitude" if degrees else "x", [east])
    roles.take("latitude" if degrees else "y", [north])
    x, y = (read_degrees(c) if degrees else _planar(c, system) for c in (east, north))
    points = np.column_stack([x, y])
    unfixed = np.isnan(x) | np.isnan(y) | (degrees & (x == 0) & (y == 0))
    if gaps and unfixed.any() and not unfixed.all():
        table.note(f"left out {unfixed.sum()} row(s) without a position")
        return read_places(replace(roles, table=table.select(~unfixed)), coordinates)
    east.require(np.isnan(points[:, 0]), "position")
    north.require(np.isnan(points[:, 1]), "position")
    if system and not degrees:
        points, degrees = np.transpose(to_degrees(table.source, system, *points.T)), True
    why = "out of range; are the columns swapped, or in metres? (--role, --coordinates)"
    east.refuse(~(abs(points[:, 0]) <= (360 if degrees else 1e9)), why)
    north.refuse(~(abs(points[:, 1]) <= (90 if degrees else 1e9)), why)
    if not (degrees or coordinates or east.unit(_METRES_PER)):
        _doubt_metres(table, points)
    return Places(roles, points, degrees)


def _planar(column: Column, system: str | None) -> Floats:
    """A coordinate in metres, or in the unit of a map's `system`."""
    factor = _METRES_PER[column.unit(_METRES_PER)]
    return column.values if system else column.values * factor


def _position_columns(roles: ColumnRoles, coordinates: str | None) -> tuple[Column, Column, bool]:
    """The columns of east and north, and whether they are in degrees."""
    planar = roles.given.keys() & {"x", "y"} or (coordinates == "xy" and roles.candidates("x"))
    if not planar and (east := roles.take("longitude")) and (north := roles.take("latitude")):
        # GeoJSON's points have these names, whatever they are in.
        is_geojson = (roles.table.counted, east.index, north.index) == ("record", 0, 1)
        if is_geojson and coordinates == "latlon":
            return north, east, True
        beyond = coordinates not in (None, "latlon", "lonlat") and (abs(north.values) > 90).any()
        return east, north, not (beyond or (is_geojson and coordinates == "xy"))
    numeric = (column for column in roles.table.columns if not column.is_word.any())
    pair = list(filter(None, map(roles.take, "xy")))
    if len(pair) < 2 and (coordinates is None or len(pair := list(numeric)) != 2):
        raise roles.table.error(
            f"it needs latitude and longitude, or x and y, and has: {roles.table.listing}. Name "
            "them with --role latitude=COLUMN,longitude=COLUMN or --role x=COLUMN,y=COLUMN. "
            "For a table of two columns, set --coordinates latlon, lonlat or xy"
        )
    east, north = pair[::-1] if coordinates == "latlon" else pair
    return east, north, coordinates in ("latlon", "lonlat")


def _doubt_metres(table: Table, points: Floats) -> None:
    span, reach = max(np.ptp(points[:, 0]), np.ptp(points[:, 1])), np.abs(points).max()
    if reach <= 180 and span < max(1, reach / 10) and (points.round(2) != points).any():
        raise table.error("x and y may be degrees; set --coordinates lonlat, latlon or xy")
    if np.abs(points).min() > 1e5:
        table.warn("took x and y as true metres; for another map, set --coordinates EPSG:CODE")
