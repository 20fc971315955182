"""Which column of a list has which role: as the user says, or else by its name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from femto_gym.errors import InputError, check_name
from femto_gym.files.column_names import joined_words
from femto_gym.files.notes import some
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.quantities import RATE_UNIT

# `ROLE=COLUMN`, several of those, or a mapping from roles to columns.
Roles = str | Sequence[str] | Mapping[str, str | int] | None

_STATION = "site|station|cell|sector|enb|enodeb|gnb|gnodeb|bs|basestation|bts|ap|tower|antenna"
_USER = "user|ue|vehicle|veh|person|device|node|car|taxi|bus|agent|track|trip|trajectory"
_EITHER = f"({_STATION}|{_USER})"
_OF = f"({_EITHER}|gps|pos|position|location|loc|coord)?"
_IDS = "e?cellid|e?ci|cid|nci|e?cgi|bssid|imsi|pci"
_ANTENNA, _DEGREES = "(antenna|ant|sector|cell)?", "(dd|decimal|wgs84)?"
_DIRECTION = "bearing|dir|direction|orientation"
_CLOCKS = "(gps|utc|unix|epoch|sim|simulation|timestep)?(time|timestamp|datetime)(utc)?|t|ts|epoch"
_OTHER_CLOCKS = (
    "(abs|rel|elapsed|local|sys|system|device|log|measurement)(time|timestamp)|elapsed|measuredat"
    "|currenttime|elapsedrealtime|(time|timestamp)(dd|hh|yy).*"
)

# For each role, patterns of a name with its words joined, best first.
_OF_BOTH: dict[str, Sequence[str]] = {
    "latitude": (f"{_OF}(lat|latitude){_DEGREES}n?", ".*[^u]latitude|.*wgs84lat"),
    "longitude": (f"{_OF}(lon|lng|long|longitude){_DEGREES}e?", ".*longitude|.*wgs84lon"),
    "x": (f"{_OF}x(pos|coord|coordinate)?|(utm)?(easting|east)|utmx",),
    "y": (f"{_OF}y(pos|coord|coordinate)?|(utm)?(northing|north)|utmy",),
    "name": ("name|label|(site|station|cell|user|ue)(name|label)?", f"{_EITHER}(name|label)?"),
    "id": ("(site|station|cell|user|ue|point)?id", f"{_EITHER}(id|no|number|index)|{_IDS}"),
    "height": ("(antenna|ant|mast|tower|site|ue|user)?height(agl)?",),
}
_OF_STATIONS: dict[str, Sequence[str]] = {
    "tier": ("tier|(site|station|cell)?(type|kind)|layer",),
    "power": ("(tx|transmit)?power|eirp|ptx", "max(tx)?power|txpwr|pmax"),
    "azimuth": (f"{_ANTENNA}az(i|imut[he]?)?", f".*azimuth|{_ANTENNA}({_DIRECTION})"),
    "tilt": ("(total|antenna|ant)?(down)?tilt(angle)?",),
    "electrical-tilt": ("(e|el|elec|electric|electrical)(down)?tilt|tilt(e|electrical)|ret",),
    "mechanical-tilt": ("(m|mech|mechanical)(down)?tilt|tilt(m|mechanical)",),
    "beamwidth": ("(h|horizontal|azimuth|antenna)?beamwidth(h|horizontal)?|hbw",),
    "quota": ("(user|ue|station|cell)?quota(users|ues)?|max(imum)?(users|ues)",),
    "bandwidth": ("(dl|channel|carrier|cell)?(bandwidth|bw)(dl)?",),
    "backhaul": (f"backhaul(capacity|rate|limit)?({RATE_UNIT})?",),
    **dict.fromkeys(("carrier", "frequency", "operator"), ()),
}
_OF_USERS: dict[str, Sequence[str]] = {
    "packet": ("packet(size|length)?([kmg]i?b|b)?|bits|bytes|payload",),
    "access": ("(closed)?access(list)?|(allowed|permitted)(stations|cells|sites)?|csg",),
    "user": (f"({_USER})(id|name|no|number|index)?|imsi|imei", "id|name"),
    "time": (_CLOCKS, _OTHER_CLOCKS, "(time)?(step|slot)|frame|tick|seconds?"),
}
_PATTERNS = _OF_BOTH | _OF_STATIONS | _OF_USERS
_SHORT = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "band": "carrier"}

ROLES = tuple(_PATTERNS)


@dataclass
class ColumnRoles:
    """The roles of one table's columns, which are known by their indices.

    Attributes:
        given: The user's choices. None says that no column has the role.
        patterns: For each role, those of a name with its words joined, best first.
        used: The columns read so far, with their roles.
    """

    table: Table
    given: dict[str, int | None]
    patterns: Mapping[str, Sequence[str]] = field(default_factory=lambda: _PATTERNS)
    used: dict[int, str] = field(default_factory=dict)

    def candidates(self, role: str) -> list[Column]:
        """The columns that may have a role, from the likeliest."""
        return [column for group in self._groups(role) for column in group]

    def _groups(self, role: str) -> list[list[Column]]:
        if role in self.given:
            index = self.given[role]
            return [] if index is None else [[self.table.columns[index]]]
        free = [column for column in self.table.columns if column.index not in self.given.values()]
        names = {column: joined_words(column.name) for column in free}
        groups = ([c for c in free if re.fullmatch(own, names[c])] for own in self.patterns[role])
        return list(filter(None, groups))

    def take(self, role: str, found: list[Column] | None = None) -> Column | None:
        """The one column with a role, if there is any, which then counts as read.

        Args:
            found: The columns that may have it; by default the likeliest by name.
        """
        found = next(iter(self._groups(role)), []) if found is None else found
        if len(found) > 1:
            doubt = f"{some([column.name for column in found])} could each be the {role}"
            raise self.table.error(f"{doubt}; choose, as in --role {role}={found[0].name}")
        self.used |= {column.index: role for column in found}
        return found[0] if found else None

    @property
    def unused(self) -> list[Column]:
        """The columns that have no role so far."""
        taken = {*self.used, *self.given.values()}
        return [column for column in self.table.columns if column.index not in taken]


def implausible(role: str) -> str:
    """Why a cell is refused, in a column that may only look like one of its role."""
    return f"no plausible {role}; if the column holds something else, set --role {role}=none"


def share_out(roles: Roles, stations: Table, users: Table | None) -> list[dict[str, int | None]]:
    """The user's choices for the list of stations, and for that of users.

    A role of both goes to each list with a column of that name. A column's number is the stations',
    unless the role is written as `users.ROLE`.
    """
    lists, given = {"stations": stations, "users": users}, dict[str, dict[str, int | None]]()
    for written, name in pairs_of(roles):
        owner, _, role = written.lower().replace("_", "-").rpartition(".")
        check_name("role", role := _SHORT.get(role, role), ROLES)
        check_name("list", owner or "stations", lists)
        owner = owner or ("users" if role in _OF_USERS else "")
        owner = owner or ("stations" if role in _OF_STATIONS or name.isdecimal() else "")
        tables = {side: table for side, table in lists.items() if table and owner in ("", side)}
        if not tables:
            raise InputError(f"--role {written} applies only with --users")
        having = [side for side in tables if name.lower() == "none" or tables[side].look_up(name)]
        for side in having or tables:
            given.setdefault(side, {}).update(named_columns({role: name}, tables[side], ROLES))
    return [given.get(side, {}) for side in lists]


def named_columns(roles: Roles, table: Table, valid: Collection[str]) -> dict[str, int | None]:
    """The user's choices for one table."""
    given = {}
    for role, name in pairs_of(roles):
        check_name(f"role in {table.source}", role, valid)
        given[role] = None if name.lower() == "none" else table.find(name).index
    return given


def pairs_of(roles: Roles) -> list[tuple[str, str]]:
    """Each role with its column, as they were written."""
    if isinstance(roles, Mapping):
        return [(str(role), str(name)) for role, name in roles.items()]
    pairs = []
    for text in [roles] if isinstance(roles, str) else roles or ():
        for part in re.split(r",\s*(?=[\w.-]+=)", text):
            role, equals, name = part.partition("=")
            if not equals:
                raise InputError(f"--role takes ROLE=COLUMN, such as x=Easting, not {part!r}")
            pairs.append((role.strip(), name))
    return pairs
