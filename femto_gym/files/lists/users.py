"""What a list says of its users: packets, closed access, and movement."""

import re

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.column_names import joined_words, meaning
from femto_gym.files.data_columns import DataChoices, read_data
from femto_gym.files.lists.places import Places
from femto_gym.files.lists.roles import ColumnRoles, implausible
from femto_gym.files.notes import quoted
from femto_gym.files.tables import Column, Table, group_rows
from femto_gym.files.tables.cells import MISSING, plain
from femto_gym.files.tables.quantities import read_bits, read_users
from femto_gym.files.tables.times import date_column, read_moments
from femto_gym.radio.mobility import Tracks

_OPEN = MISSING | {"all", "*"}


def packet_bits(people: Places) -> Floats:
    """Packet sizes, with NaN where none is given. The header must say bits or bytes."""
    if (column := people.roles.take("packet")) is None:
        return np.full(len(people.points), np.nan)
    bits = read_bits(column)
    column.refuse((bits < 1e-3) | (bits > 1e15), implausible("packet"))
    return bits


def unlisted(people: Places, stations: Places) -> Bools | None:
    """(stations, users): which stations a user's closed-access list leaves out."""
    if (column := people.roles.take("access")) is None:
        return None
    known, count = dict[str, list[int]](), len(stations.points)
    labels = [each.texts for each in stations.label_columns()[:2]]
    for names in labels or [list(map(str, range(count)))]:
        for station, name in enumerate(names):
            known.setdefault(plain(name), []).append(station)
    left_out = np.zeros((count, len(people.points)), bool)
    for user, text in enumerate(map(plain, column.texts)):
        left_out[:, user] = text == "none" or text not in _OPEN
        for part in re.split(r"\s*[;|,]\s*", text) if text not in _OPEN else ():
            for name in [part] if part in known else part.split():
                if name not in known:
                    raise InputError(f"{column.place(user)}: no station is called {quoted(name)}")
                left_out[known[name], user] = False
    return left_out


def is_recording(roles: ColumnRoles) -> bool:
    """Whether a list has users at several times, or the user has named its column of times."""
    if not roles.candidates("time"):
        return False
    user = _user_column(roles)
    return "time" in roles.given or (user is not None and user.n_distinct < len(roles.table))


def _user_column(roles: ColumnRoles) -> Column | None:
    """The column that the user names, or else the likeliest in which a name comes again."""
    role = next((role for role in ("user", "name", "id") if role in roles.given), "user")
    found = roles.candidates(role)
    if role not in roles.given:
        found = [c for c in found if any(c.distinct[0]) and not _is_site(c, roles)]
        found = found or _taking_turns(roles)
    return next((c for c in found if c.n_distinct < len(roles.table)), found[0] if found else None)


def _is_site(column: Column, roles: ColumnRoles) -> bool:
    """A phone's log calls its cell's site a node. Unlike users, sites are seldom there together."""
    if not joined_words(column.name).startswith("node") or not _has_signals(roles.table):
        return False
    return _together(column, roles.candidates("time")[0]) < 1.2


def _has_signals(table: Table) -> bool:
    return any(meaning(name).role == "signal" for name in table.names)


def _taking_turns(roles: ColumnRoles) -> list[Column]:
    """In a list of positions, the columns of any id that tell apart the rows of each time."""
    table, time = roles.table, roles.candidates("time")[0]
    if _has_signals(table) or 1.2 * time.n_distinct > len(table):
        return []
    ids = [c for c in table.columns if joined_words(c.name).endswith(("id", "name"))]
    ids = [c for c in ids if not meaning(c.name).role and 2 * c.n_distinct <= len(table)]
    return [c for c in ids if _together(c, time) == len(table) / time.n_distinct]


def _together(column: Column, time: Column) -> float:
    """How many different values a column has at one time, on average."""
    return len(group_rows([time.distinct[1], column.distinct[1]])[0]) / time.n_distinct


def moments_and_users(roles: ColumnRoles, unit: str | None) -> tuple[Floats, Ints, list[str]]:
    """Each row's time and user, and the users' names. Without a column of users, there is one."""
    user, time = _user_column(roles), roles.candidates("time")[0]
    for role, column in (("time", time), ("date", date_column(time)), ("user", user)):
        roles.take(role, [column] if column else [])
    names, user_of = read_users(user) if user else (["0"], np.zeros(len(roles.table), np.int64))
    return read_moments(time, unit).elapsed, user_of, names


def read_tracks(people: Places, xy: Floats, unit: str | None, data: DataChoices) -> Tracks:
    """A track per user, from rows in any order. Without a column of users, all are one's."""
    table, (time, user_of, names) = people.table, moments_and_users(people.roles, unit)
    order: Ints = np.lexsort((time, user_of))
    again = (np.diff(user_of[order]) == 0) & (np.diff(time[order]) == 0)
    earlier, later = order[:-1][again], order[1:][again]
    if (apart := np.hypot(*(xy[later] - xy[earlier]).T) > 50).sum() > 0.1 * len(order):
        place = f"{table.counted} {table.lines[later[apart][0]]}"
        options = "--role user=COLUMN,time=COLUMN; or make each row a user with --role time=none"
        raise table.error(f"in {place}, one user is in two places at once. Set {options}")
    order = order[np.append(~again, True)]
    starts = np.searchsorted(user_of[order], np.arange(len(names) + 1))
    return Tracks(tuple(names), starts, time[order], xy[order], read_data(table, data, user_of))
