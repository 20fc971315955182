"""A row per user and a column per station: telling the stations from the other columns."""

import fnmatch
import re
from collections.abc import Callable, Sequence

import numpy as np

from femto_gym.files.column_names import joined_words
from femto_gym.files.limits import check_links
from femto_gym.files.names import told_apart
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.cells import is_text, plain, split_name
from femto_gym.files.tables.times import holds_moments

Globs = str | Sequence[str] | None

_USER_WORDS = {"user", "username", "userid", "ue", "name", "id", "point", "job", "device", "client"}
# Of a name's words with blanks between them. "Room" counts only alone: "living room" is a station.
_ABOUT_THE_USER = re.compile(
    rf"(.* )?({'|'.join(_USER_WORDS)}|stamp|date|datetime|epoch|utc|year|month|day|hour|long|alt"
    r"|altitude|elevation|coords?|coordinate|height|position|label|class|category|group|index|idx"
    r"|row|no|nr|number|seq|speed|heading|accuracy|temperature|weight|priority|count|size|sample"
    r"|sinr|snr|rsrq|noise|distance|total|mean|average|notes?)|.* [xyz]|unnamed.*|"
    r"|(.* )?(timestamp|lat|latitude|lon|lng|longitude|easting|northing)( .*)?"
    r"|time|ts?|room|floor|building|zone|location|min|max|best"
)


def find_stations(
    table: Table, globs: Globs, unlike: Callable[[list[Column]], dict[Column, str]]
) -> tuple[list[Column], list[str] | None, list[str] | None]:
    """The stations' columns, their names, and the users' names. It says what is skipped.

    Args:
        globs: They narrow the choice; `!GLOB` leaves columns out. A column that is named in full is
            a station whatever it looks like.
        unlike: Given some columns of numbers, why each of those that is no station is none.
    """
    wanted, forced = matching(table, globs)
    free = [c for c in table.columns if c in wanted and c not in forced and not describes_user(c)]
    free = [column for column in free if not _is_mostly_text(column)]
    doubted = unlike(free)
    for reason in dict.fromkeys(doubted.values()):
        names = [column.name for column in doubted if doubted[column] == reason]
        table.warn(f"skipped {some(names)}: {reason} (--columns keeps one)")
    kept = forced | (set(free) - set(doubted))
    if not (stations := [column for column in table.columns if column in kept]):
        row = some([f"{column.name} {quoted(column.text(0))}" for column in table.columns], 30)
        raise table.error(f"no column has a station's numbers (--columns); the first row is {row}")
    check_links(table.source, len(table), len(stations))
    naming = naming_column([column for column in table.columns if column not in kept])
    roles = {column.index: "station" for column in stations}
    table.report(roles | {naming.index: "user"} if naming else roles)
    names = [column.name for column in stations]
    users = told_apart(table.source, "users", naming.texts) if naming else None
    return stations, told_apart(table.source, "stations", names) if table.header else None, users


def _is_mostly_text(column: Column) -> bool:
    """Numbers among one repeated word are no text, but readings among an unknown marker."""
    numbers, words = (~np.isnan(column.readings)).sum(), column.cells[column.is_word]
    return len(words) > numbers and not (numbers and len(set(words)) == 1)


def describes_user(column: Column) -> bool:
    """Whether a column's name is that of an index, a place or a label, or it has times or data."""
    if column.index in column.table.data:
        return True
    words = split_name(column.name)[0]
    # An axis needs its partner: X may be one of the stations from A to X.
    if axis := re.fullmatch(r"(pos|loc|gps|ue|user|coord|)[xyz](\d?|pos|coord)", "".join(words)):
        names = set(map(joined_words, column.table.names))
        return bool(axis[1]) or {f"x{axis[2]}", f"y{axis[2]}"} <= names
    return _ABOUT_THE_USER.fullmatch(" ".join(words)) is not None or holds_moments(column)


def matching(table: Table, globs: Globs) -> tuple[set[Column], set[Column]]:
    """The columns that the globs of `--columns` admit, and those that they name in full."""
    names = {column: plain(column.name) for column in table.columns}
    wanted, forced, unwanted = set[Column](), set[Column](), set[Column]()
    for text in map(plain, [globs] if isinstance(globs, str) else globs or ()):
        for glob in [text] if text in names.values() else re.split(r"\s*,\s*(?![^\[]*\])", text):
            bare = glob.removeprefix("!")
            exact = {c for c, name in names.items() if bare in (name, joined_words(name))}
            found = exact or {c for c, name in names.items() if fnmatch.fnmatchcase(name, bare)}
            if not found:
                raise table.error(f"--columns {glob!r} matches no column of: {table.listing}")
            (unwanted if glob.startswith("!") else wanted).update(found)
            forced |= exact
    return (wanted or set(names)) - unwanted, forced - unwanted


def naming_column(skipped: list[Column]) -> Column | None:
    """The first of these columns that is called a name, or else the first of distinct words."""
    words = {column: set(split_name(column.name)[0]) for column in skipped}
    called = [column for column in skipped if words[column] and words[column] <= _USER_WORDS]
    worded = (column for column in skipped if not words[column] or is_text(column.text(0)))
    return called[0] if called else next((c for c in worded if c.n_distinct == len(c.cells)), None)
