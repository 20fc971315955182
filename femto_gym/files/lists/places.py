"""The rows of a list of stations or users: their positions, and the columns that both may have."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.labels import told_apart
from femto_gym.files.lists.roles import Columns
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import MISSING, is_unit, plain, split_name
from femto_gym.files.tables.degrees import read_degrees
from femto_gym.files.tables.records import to_degrees
from femto_gym.files.tables.table import Table

_DEGREES = (None, "latlon", "lonlat")
METRES_PER = {"": 1.0, "m": 1.0, "km": 1e3, "ft": 0.3048}


@dataclass
class Places:
    """The rows of a list.

    Attributes:
        points: (rows, 2): longitude and latitude if `degrees`, and else x and y in metres.
    """

    columns: Columns
    points: Floats
    degrees: bool

    @property
    def table(self) -> Table:
        return self.columns.table

    def select(self, rows: Bools) -> "Places":
        """Only some rows."""
        if rows.all():
            return self
        return Places(
            replace(self.columns, table=self.table.select(rows)), self.points[rows], self.degrees
        )

    def label_columns(self) -> list[int]:
        """The columns of names and of ids, the likeliest first."""
        names, ids = self.columns.candidates("name"), self.columns.candidates("id")
        if "id" in self.columns.given and "name" not in self.columns.given:
            names = []
        if "name" in self.columns.given:
            ids = ids if "id" in self.columns.given else []
        firsts = [groups[0][0] for groups in (names, ids) if groups]
        return list(dict.fromkeys(firsts + [c for group in names + ids for c in group]))

    def names(self, kind: str) -> list[str] | None:
        """The names, or the ids if only those tell the rows apart."""
        if not (labels := self.label_columns()):
            return None
        texts = {column: self.table.texts(column) for column in labels}
        apart = (c for c in labels if len(set(texts[c])) == len(texts[c]) and all(texts[c]))
        column = next(apart, labels[0])
        self.columns.used[column] = "name"
        return told_apart(self.table.source, kind, texts[column])

    def optional(self, role: str, factors: Mapping[str, float], low: float, high: float) -> Floats:
        """A role's numbers in our unit, with NaN where none is given."""
        if (column := self.columns.take(role)) is None:
            return np.full(len(self.points), np.nan)
        with self.reading(role):
            values = self.table.scaled(column, factors)
            refuse(self.table, column, (values < low) | (values > high), f"no plausible {role}")
        return values

    @contextmanager
    def reading(self, role: str) -> Iterator[None]:
        """Add to an error how a column that only looks like a role is left out."""
        try:
            yield
        except InputError as error:
            if role in self.columns.given:
                raise
            raise InputError(f"{error}; if it is no {role}, set --role {role}=none") from None

    def heights(self, usual: Floats | float, valid: Floats, least: Floats | float) -> Floats:
        """Antenna heights in metres, with NaN for the `usual` one.

        Args:
            valid: Broadcasts to (rows, 2): the range that each row's path-loss model is made for.
            least: A height up to this cannot be used.
        """
        height = self.optional("height", METRES_PER, -np.inf, 1e4)
        if (unusable := height <= least).any():
            shown = np.unique(np.broadcast_to(usual, height.shape)[unusable])
            log.warning(
                f"{self.table.source}: {self._rows(unusable)}: a height of "
                f"{height[unusable][0]:g} m cannot be used; took the usual "
                f"{' or '.join(f'{each:g}' for each in shown)} m"
            )
            height[unusable] = np.nan
        low, high = np.broadcast_to(valid, (len(height), 2)).T
        if (outside := (height < low) | (height > high)).any():
            row = int(outside.argmax())
            log.warning(
                f"{self.table.source}: {self._rows(outside)}: a height of {height[row]:g} m is "
                f"outside the path-loss model's range of {low[row]:g} to {high[row]:g} m"
            )
        return height

    def _rows(self, rows: Bools) -> str:
        return f"{self.table.counted} {some(self.table.lines[rows].tolist(), 4)}"


def refuse(table: Table, column: int, bad: Bools, why: str) -> None:
    """Name the first bad cell."""
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{table.where(row, column)}: {quoted(table.cells[row, column])} is {why}")


def read_places(columns: Columns, coordinates: str | None, *, gaps: bool = False) -> Places:
    """Find the positions.

    Args:
        coordinates: What x and y, or two unnamed columns, are: `latlon`, `lonlat`, `xy`, or in a
            system such as `EPSG:3857`.
        gaps: Leave out rows without a position, as a log has before its first fix.
    """
    table, system = columns.table, coordinates if ":" in str(coordinates) else None
    if coordinates is not None and system is None:
        check_name("coordinates", coordinates, ("latlon", "lonlat", "xy", "EPSG:CODE"))
    east, north, degrees = _position_columns(columns, coordinates)
    columns.used |= {east: "longitude", north: "latitude"} if degrees else {east: "x", north: "y"}
    factors = dict.fromkeys(METRES_PER, 1.0) if system else METRES_PER
    if len(table.lines) > 1 and all(
        plain(cell) in MISSING or is_unit(cell) for cell in table.cells[0]
    ):
        columns.table = table = table.select(np.arange(len(table.lines)) > 0)  # a row of no units
    read = read_degrees if degrees else partial(Table.scaled, factors=factors)
    points = np.column_stack([read(table.unmarked, east), read(table.unmarked, north)])
    unfixed = np.isnan(points).any(axis=1) | (degrees & ~points.any(axis=1))
    if gaps and unfixed.any() and not unfixed.all():
        log.info(f"{table.source}: left out {unfixed.sum()} row(s) without a position")
        columns.table = table = table.select(np.logical_not(unfixed))
        points = points[~unfixed]
    for axis, column in enumerate((east, north)):
        why = f"no position; to leave such rows out, set --where '{table.names[column]}!='"
        refuse(table, column, np.isnan(points[:, axis]), why)
    if system and not degrees:
        points, degrees = np.transpose(to_degrees(table.source, system, *points.T)), True
    for axis, (column, limit, what) in enumerate(
        ((east, 360, "longitude"), (north, 90, "latitude"))
    ):
        why = f"no {what}; are the columns swapped, or in metres? (--role, --coordinates)"
        far = ~(np.abs(points[:, axis]) <= (limit if degrees else 1e9))
        refuse(table, column, far, why if degrees else "no position in metres")
    if not (degrees or coordinates or split_name(table.names[east])[1]):
        _doubt_metres(table.source, points)
    return Places(columns, points, degrees)


def _position_columns(columns: Columns, coordinates: str | None) -> tuple[int, int, bool]:
    """The columns of east and north, and whether they are in degrees."""
    planar = bool(columns.given.keys() & {"x", "y"}) or (
        coordinates == "xy" and bool(columns.candidates("x"))
    )
    if not planar and columns.candidates("longitude") and columns.candidates("latitude"):
        east, north = columns.peek("longitude"), columns.peek("latitude")
        assert east is not None and north is not None
        # GeoJSON has these names whatever its points are in.
        is_json, far = (
            columns.table.names[:2] == ("longitude", "latitude")
            and columns.table.counted == "record",
            abs(columns.table.survey(north)[0]) > 90,
        )
        if is_json and coordinates == "latlon":
            return north, east, True
        mapped = (coordinates == "xy" and is_json) or (coordinates not in _DEGREES and far.any())
        return east, north, not mapped
    east, north = columns.peek("x"), columns.peek("y")
    if east is None or north is None:
        east, north = _unnamed_pair(columns.table, coordinates)
    if coordinates == "latlon":
        return north, east, True
    return east, north, coordinates == "lonlat"


def _unnamed_pair(table: Table, coordinates: str | None) -> tuple[int, int]:
    numeric = [column for column in range(len(table.names)) if not table.survey(column)[1].any()]
    if coordinates is None or len(numeric) != 2:
        raise InputError(
            f"{table.source} needs columns called latitude and longitude, or x and y in metres; it "
            f"has: {some(table.names, 30)}. Name them with --role latitude=COLUMN,longitude=COLUMN "
            "or --role x=COLUMN,y=COLUMN (users.x for the users' list), or for just two columns of "
            "numbers set --coordinates latlon, lonlat or xy"
        )
    return numeric[0], numeric[1]


def _doubt_metres(source: str, points: Floats) -> None:
    span, reach = np.ptp(points, axis=0).max(), np.abs(points).max()
    if reach <= 180 and span < max(1, reach / 10) and (points.round(2) != points).any():
        raise InputError(
            f"{source}: x and y span only {span:.2g}, so they may be degrees; "
            "set --coordinates lonlat, latlon or xy"
        )
    if np.abs(points).min() > 1e5:
        log.warning(
            f"{source}: read x and y as true metres, as UTM has them; for a map in feet or in Web "
            "Mercator set --coordinates EPSG:CODE, and otherwise --coordinates xy"
        )
