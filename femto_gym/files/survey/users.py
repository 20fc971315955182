"""Which rows are one user, in a table with a row per reading."""

from femto_gym.errors import InputError
from femto_gym.files.carriers import OPERATOR, TECHNOLOGY, columns_called
from femto_gym.files.column_names import meaning
from femto_gym.files.survey.by_column import long_options
from femto_gym.files.survey.pairs import Pair
from femto_gym.files.tables import Column, Table, group_rows

_ID = "(id|name|index|no|number)?"
_POINTS = f"((measurement|test|reference|grid)?point|job){_ID}"
_SPOTS = f"(location|position|spot|sample|scan){_ID}"
_DEVICES = f"(user|username|ue|device|client|imsi|imei|phone|vehicle){_ID}"
_MOMENTS = "(gps|utc|local|unix|system|abs)?(date|day|time|datetime|timestamp|epoch|utc|t|ts)(utc)?"
_COORDINATES = "(gps|ue|user|pos|rx)?(lat|latitude|lon|lng|long|longitude|x|y|z)"


def user_columns(table: Table, pair: Pair) -> list[Column]:
    """The columns in which a user's rows agree. With none each row is a user."""
    taken = [*pair.cells, pair.signal, *pair.carriers]
    points, spots, devices, moments, places = (
        [column for column in columns_called(table, pattern) if column not in taken]
        for pattern in (_POINTS, _SPOTS, _DEVICES, _MOMENTS, _COORDINATES)
    )
    # A "location" with one or two values is indoors or out, or GPS or network.
    spots = points or [each for each in spots if each.n_distinct > 2 or not (moments or places)]
    if spots:
        return _fewest(spots + devices)
    one_at_a_time = bool(moments) and _groups(devices + moments) == len(table)
    stops = _groups(devices + places) if one_at_a_time and places else 0
    if stops and _groups(devices + places + pair.cells) > 1.5 * stops:
        return _fewest(devices + places)  # A scanner goes through the cells at each place.
    if devices:
        moves = bool(places) and _groups(devices + places) > _groups(devices)
        # A phone's serving cells follow each other, and are not heard together.
        in_turn = one_at_a_time and _groups(devices + pair.cells) < len(table)
        return _fewest(devices + moments + places if moves or in_turn else devices)
    if moments or places:
        return _fewest(moments + places)
    taken += columns_called(table, f"{OPERATOR}|{TECHNOLOGY}")
    unknown = (each for each in table.columns if each not in taken and not meaning(each.name).role)
    if any(column.name and column.n_distinct < len(table) for column in unknown):
        raise which_is_which(table)
    return []


def which_is_which(table: Table) -> InputError:
    """The refusal of a table that seems to have a row per user and cell."""
    options = long_options(table)
    options += " (--user-column none makes each row a user)" if "user" in options else ""
    return table.error(f"say which of {table.listing} is which, with {options}")


def _groups(columns: list[Column]) -> int:
    """How many different rows these columns have."""
    return len(group_rows([column.distinct[1] for column in columns])[0])


def _fewest(columns: list[Column]) -> list[Column]:
    """These columns without those that tell no further rows apart."""
    kept, groups = columns[:1], columns[0].n_distinct
    for column in columns[1:]:
        if (more := _groups([*kept, column])) > groups:
            kept, groups = [*kept, column] if groups > 1 else [column], more
    return kept
