"""Which rows are one user, in a table with a row per reading."""

import re

import numpy as np

from femto_gym.files.carriers import operator_column, technology_column
from femto_gym.files.labels import first_seen
from femto_gym.files.survey.pairs import Pair
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import joined_words, meaning

_ID = "(id|name|index|no|number)?"
_POINTS = f"((measurement|test|reference|grid)?point|job){_ID}"
_SPOTS = f"(location|position|spot|sample|scan){_ID}"
_DEVICES = f"(user|username|ue|device|client|imsi|imei|phone|vehicle){_ID}"
_MOMENTS = "(gps|utc|local|unix|system|abs)?(date|day|time|datetime|timestamp|epoch|utc|t|ts)(utc)?"
_COORDINATES = "(gps|ue|user|pos|rx)?(lat|latitude|lon|lng|long|longitude|x|y|z)"


def user_columns(table: Table, pair: Pair) -> list[int] | None:
    """The columns in which a user's rows agree. With none each row is a user; None is a doubt."""
    cells, taken = list(pair.cells), {*pair.cells, pair.signal, *pair.carriers}
    names, rows = list(map(joined_words, table.names)), len(table.lines)

    def called(pattern: str) -> list[int]:
        found = (c for c, name in enumerate(names) if re.fullmatch(pattern, name))
        return [column for column in found if column not in taken and not table.blank(column).all()]

    def groups(columns: list[int]) -> int:
        return _count_groups(table, columns)

    devices, moments, places = called(_DEVICES), called(_MOMENTS), called(_COORDINATES)
    # A "location" with one or two values is indoors or out, or GPS or network.
    spots = [c for c in called(_SPOTS) if groups([c]) > 2 or not (moments or places)]
    if spots := called(_POINTS) or spots:
        return _fewest(table, spots + devices)
    one_at_a_time = bool(moments) and groups(devices + moments) == rows
    if (
        one_at_a_time
        and places
        and groups(devices + places + cells) > 1.5 * groups(devices + places)
    ):
        return _fewest(table, devices + places)  # A scanner goes through the cells at each place.
    if devices:
        moves = bool(places) and groups(devices + places) > groups(devices)
        # A phone's serving cells follow each other, and are not heard together.
        in_turn = one_at_a_time and groups(devices + cells) < rows
        return _fewest(table, devices + (moments + places if moves or in_turn else []))
    if moments or places:
        return _fewest(table, moments + places)
    known = {operator_column(table), technology_column(table), *taken}
    unknown = (c for c, name in enumerate(table.names) if c not in known and not meaning(name).role)
    return None if any(groups([column]) < rows for column in unknown) else []


def _count_groups(table: Table, columns: list[int]) -> int:
    return len(first_seen(np.transpose([table.distinct(column)[1] for column in columns]))[0])


def _fewest(table: Table, columns: list[int]) -> list[int]:
    """Without the columns that tell no further rows apart."""
    kept, groups = list[int](), 1
    for column in columns:
        if (more := _count_groups(table, [*kept, column])) > groups:
            kept, groups = [*kept, column], more
    return kept or columns[:1]
