"""Latitudes and longitudes, as decimals or in degrees, minutes and seconds."""

import re

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.files.tables.cells import plain
from femto_gym.files.tables.table import Table

DEGREES = {"": 1.0, "deg": 1.0}

_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_MARK = r"(?:[°o:'′’\"” -]+|(?<=\d)[nsew](?=\d))"
_ANGLE = re.compile(
    rf"[-+nsew]? ?{_NUMBER}(?:{_MARK}{_NUMBER})?(?:{_MARK}{_NUMBER})?{_MARK}?[nsew]?"
)


def read_degrees(table: Table, column: int) -> Floats:
    """A column such as `-37.81`, `37.81 S` or `37°48'36"S`, with NaN for missing ones."""
    texts, places = table.distinct(column)
    if any(
        re.search(r"[\d°'\"] ?[NSEW]$|^[NSEW] ?\d|\d[°:NSEW] ?\d\d?[:'′’]", text)
        for text in texts[:20]
    ):
        angles = np.array([_angle(text) for text in texts])[places]
        if (np.isfinite(angles) | table.blank(column)).all():
            return angles
    return table.scaled(column, DEGREES)


def _angle(text: str) -> float:
    if not (parts := _ANGLE.fullmatch(text := plain(text))):
        return np.nan
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    if max(minutes, seconds) >= 60:
        return np.nan
    sign = -1 if text.startswith("-") or re.search("[sw]", text) else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
