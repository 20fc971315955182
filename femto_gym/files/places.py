"""Lists of sites and of users: positions in degrees or metres, and their optional columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import MISSING, plain, split_name
from femto_gym.files.tables.table import Table

# The names of each column, with words joined, in order of preference.
_NAMES = {
    "latitude": r"(site|station|user|ue|gps|cell)?(lat|latitude)(dd|wgs84|n)?",
    "longitude": r"(site|station|user|ue|gps|cell)?(lon|lng|long|longitude)(dd|wgs84|e)?",
    "x": r"(pos|position|site|station|user|ue|coord)?x(pos|coord|coordinate)?|easting|east",
    "y": r"(pos|position|site|station|user|ue|coord)?y(pos|coord|coordinate)?|northing|north",
    "name": r"(site|station|cell|user|ue)?(name|label)|site|station|cell|user|ue",
    "id": r"(site|station|cell|user|ue|point)?id",
    "tier": r"tier|(site|station|cell)?(type|kind)|layer",
    "power": r"(tx|transmit)?power|eirp|ptx",
    "height": r"(antenna|mast)?height",
    "packet": r"packet(size|length)?|bits|bytes|payload",
    "access": r"(closed)?access(list)?|(allowed|permitted)(stations|cells|sites)?|csg",
}
_MACRO_TIER = re.compile(r"macro( ?cell)?|mbs|uma")
_SMALL_TIER = re.compile(r"(small|femto|pico|micro)([ _-]?cell)?|fbs|umi")
_METRES_PER = {"": 1.0, "m": 1.0, "km": 1e3}
_BITS_PER = {"bits": 1.0, "kbit": 1e3, "kbits": 1e3, "bytes": 8.0, "kb": 8e3, "kbytes": 8e3}


@dataclass
class Places:
    """The rows of a list of sites or users.

    Attributes:
        points: (rows, 2): longitude and latitude if `degrees`, and else x and y in metres.
        used: The columns read so far.
    """

    table: Table
    points: Floats
    degrees: bool
    used: set[int]

    def column(self, role: str) -> int | None:
        """The column with a role of `_NAMES`, if there is one."""
        column = _column(self.table, role)
        self.used |= set() if column is None else {column}
        return column

    def names(self) -> list[str] | None:
        """The names, or the ids if only those tell the rows apart."""
        found = [self.column("name"), self.column("id")]
        lists = [self.table.texts(column) for column in found if column is not None]
        distinct = [names for names in lists if len(set(names)) == len(names) and all(names)]
        return next(iter(distinct + lists), None)

    def is_macro(self) -> Bools:
        """Which rows are of the macro tier. Without a word on it, a station is a small cell."""
        column = self.column("tier")
        tiers = [""] * len(self.points) if column is None else map(plain, self.table.texts(column))
        is_macro = []
        for row, tier in enumerate(tiers):
            is_macro.append(bool(_MACRO_TIER.fullmatch(tier)))
            if column is not None and not (
                is_macro[-1] or tier in MISSING or _SMALL_TIER.fullmatch(tier)
            ):
                raise InputError(
                    f"{self.table.where(row, column)}: unknown tier {quoted(tier)}; write macro, "
                    "small, micro, pico or femto, or rename the column if it is no tier"
                )
        return np.array(is_macro)

    def power_dbm(self) -> Floats:
        """Transmit powers, with NaN where none is given."""
        if (column := self.column("power")) is None:
            return np.full(len(self.points), np.nan)
        return self._within(column, self.table.dbm(column), -30, 90, "transmit power")

    def height(self) -> Floats:
        """Antenna heights in metres, with NaN where none is given."""
        return self._optional("height", _METRES_PER, 0, 1e4)

    def packet_bits(self) -> Floats:
        """Packet sizes, with NaN where none is given. The header must say bits or bytes."""
        column = _column(self.table, "packet")
        bare = "" if column is None else plain(self.table.names[column])
        return self._optional(
            "packet", _BITS_PER | ({"": _BITS_PER[bare]} if bare in _BITS_PER else {}), 1e-3, 1e15
        )

    def unlisted(self, stations: "Places") -> Bools | None:
        """(stations, users): which stations a user's closed-access list leaves out."""
        if (column := self.column("access")) is None:
            return None
        known: dict[str, list[int]] = {}
        labels = [c for c in (stations.column("name"), stations.column("id")) if c is not None]
        counted = [[str(index) for index in range(len(stations.points))]]
        for names in [stations.table.texts(label) for label in labels] or counted:
            for station, name in enumerate(names):
                known.setdefault(plain(name), []).append(station)
        unlisted = np.zeros((len(stations.points), len(self.points)), bool)
        for user, text in enumerate(map(plain, self.table.texts(column))):
            if text == "none" or text not in MISSING | {"all", "*"}:
                unlisted[:, user] = True
                for part in filter(None, re.split(r"\s*[;|,]\s*", text * (text != "none"))):
                    for name in [part] if part in known else part.split():
                        if name not in known:
                            raise InputError(
                                f"{self.table.where(user, column)}: no station is called "
                                f"{quoted(name)}; they are: {some(list(known))}"
                            )
                        unlisted[known[name], user] = False
        return unlisted

    def report(self) -> None:
        """Say which columns were read, and which skipped."""
        read, skipped = list[str](), list[str]()
        for column, name in enumerate(self.table.names):
            (read if column in self.used else skipped).append(name or "(unnamed)")
        log.info(
            f"{self.table.source}: read the columns {some(read)}; "
            f"skipped: {some(skipped, 40) or 'none'}"
        )

    def _optional(self, role: str, factors: dict[str, float], low: float, high: float) -> Floats:
        if (column := self.column(role)) is None:
            return np.full(len(self.points), np.nan)
        return self._within(column, self.table.scaled(column, factors), low, high, role)

    def _within(self, column: int, values: Floats, low: float, high: float, what: str) -> Floats:
        _refuse(self.table, column, (values < low) | (values > high), f"no plausible {what}")
        return values


def _refuse(table: Table, column: int, bad: Bools, why: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{table.where(row, column)}: {quoted(table.cells[row, column])} is {why}")


def _column(table: Table, role: str) -> int | None:
    joined = ("".join(split_name(name)[0]) for name in table.names)
    found = [column for column, name in enumerate(joined) if re.fullmatch(_NAMES[role], name)]
    if len(found) > 1 and role not in ("name", "id"):
        names = some([table.names[column] for column in found])
        raise InputError(f"{table.source}: {names} could each be the {role}; rename all but one")
    return found[0] if found else None


def read_places(table: Table, coordinates: str | None) -> Places:
    """Find the positions. `coordinates` (`latlon`, `lonlat` or `xy`) stands in for a header."""
    if coordinates is not None:
        check_name("coordinates", coordinates, ("latlon", "lonlat", "xy"))
    east, north = _column(table, "longitude"), _column(table, "latitude")
    x, y = _column(table, "x"), _column(table, "y")
    degrees = east is not None and north is not None and not (coordinates == "xy" and x is not None)
    if not degrees:
        east, north = x, y
        if east is None or north is None:
            east, north = _unnamed_pair(table, coordinates)
        degrees = coordinates in ("latlon", "lonlat")
        east, north = (north, east) if coordinates == "latlon" else (east, north)
    assert east is not None and north is not None
    factors = {"": 1.0, "deg": 1.0} if degrees else _METRES_PER
    points = np.column_stack([table.scaled(east, factors), table.scaled(north, factors)])
    for axis, (column, limit, what) in enumerate(
        ((east, 360, "longitude"), (north, 90, "latitude"))
    ):
        why = (
            f"no {what}; are the columns swapped, or in metres?"
            if degrees
            else "no position in metres"
        )
        _refuse(table, column, ~(np.abs(points[:, axis]) <= (limit if degrees else 1e9)), why)
    in_metres = degrees or coordinates or split_name(table.names[east])[1]
    tiny = np.ptp(points, axis=0).max() < 1 and (points.round(2) != points).any()
    if not in_metres and tiny and np.abs(points).max() <= 180:
        raise InputError(
            f"{table.source}: x and y span less than 1, so they may be degrees; "
            "set --coordinates lonlat, latlon or xy"
        )
    return Places(table, points, degrees, {east, north})


def _unnamed_pair(table: Table, coordinates: str | None) -> tuple[int, int]:
    numeric = [column for column in range(len(table.names)) if not table.survey(column)[1].any()]
    if coordinates is None or len(numeric) != 2:
        raise InputError(
            f"{table.source} needs columns called latitude and longitude, or x and y in metres; it "
            f"has: {some(table.names, 30)}. For just two columns of numbers, set --coordinates "
            "latlon, lonlat or xy"
        )
    return numeric[0], numeric[1]


def inside(places: Places, area: Sequence[float] | None) -> Bools:
    """Which rows lie in a box of two corners: lat, lon, lat, lon, or x, y, x, y."""
    if area is None:
        return np.ones(len(places.points), bool)
    if len(area) != 4 or not np.isfinite(area).all():
        raise InputError("the area needs four numbers: LAT,LON,LAT,LON or X,Y,X,Y")
    corners = np.reshape(area, (2, 2))[:, :: -1 if places.degrees else 1]
    kept: Bools = ((places.points >= corners.min(0)) & (places.points <= corners.max(0))).all(
        axis=1
    )
    if not kept.any():
        low, high = (
            bound(places.points, axis=0)[:: -1 if places.degrees else 1]
            for bound in (np.min, np.max)
        )
        raise InputError(
            f"{places.table.source}: no row lies in the area; the rows span "
            f"{low[0]:g},{low[1]:g},{high[0]:g},{high[1]:g}"
        )
    log.info(f"{places.table.source}: {kept.sum()} of {len(kept)} rows lie in the area")
    return kept


def projection(around: Floats) -> Callable[[Floats], Floats]:
    """From longitude and latitude to metres east and north of the middle of some points.

    It is azimuthal equidistant on WGS 84: distances are true to 0.1% within 450 km of the middle.
    """
    from pyproj import Proj

    offset = (around[:, 0] - around[0, 0] + 180) % 360 - 180  # The points may straddle 180°.
    longitude, latitude = around[0, 0] + np.median(offset), np.median(around[:, 1])
    project = Proj(proj="aeqd", lon_0=float(longitude), lat_0=float(latitude), ellps="WGS84")
    return lambda points: np.column_stack(project(points[:, 0].tolist(), points[:, 1].tolist()))


def point_out_outliers(places: Places, kept: Bools, xy: Floats, station_xy: Floats) -> None:
    """Warn of rows that lie far outside the bulk of the stations."""
    middle = np.median(station_xy, axis=0)
    usual = np.median(np.hypot(*(station_xy - middle).T))
    distance = np.hypot(*(xy - middle).T)
    far = distance > min(max(15 * usual, 2e3), 450e3)
    if far.any():
        log.warning(
            f"{places.table.source}: {far.sum()} row(s) lie far from the other stations, up to "
            f"{distance.max() / 1e3:,.1f} km: line {some(places.table.lines[kept][far].tolist())}. "
            "Check them, or crop with --area"
        )
