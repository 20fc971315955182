"""The names of stations and users: making them differ, and finding a station by its name."""

from collections import Counter
from collections.abc import Sequence

from femto_gym.errors import InputError
from femto_gym.files.notes import log, some
from femto_gym.files.tables.cells import plain, split_name


def told_apart(source: str, kind: str, names: Sequence[str]) -> list[str]:
    """Names that differ: a repeated one is numbered, as `7#1` and `7#2`."""
    counts, seen, taken = Counter(names), Counter[str](), set(names)
    if repeated := [name or "(blank)" for name, count in counts.items() if count > 1]:
        log.info(f"{source}: numbered the {kind} that share a name: {some(repeated, 4)}")
    distinct = list(names)
    for at, name in enumerate(names):
        while (counts[name] > 1 or not name) and distinct[at] in taken:
            seen[name] += 1
            distinct[at] = f"{name}#{seen[name]}"
    return distinct


def find_macro(names: Sequence[str] | None, count: int, macro: int | str | None) -> int | None:
    """The macro's index. By default it is the station called "macro"; "none" says there is none."""
    if macro is None:
        called = [i for i, name in enumerate(names or ()) if split_name(name)[0] == ("macro",)]
        return called[0] if len(called) == 1 else None
    return None if plain(str(macro)) == "none" else station_index(names, count, macro)


def station_index(names: Sequence[str] | None, count: int, station: int | str) -> int:
    """The index of a station that is given by its name, or else by its index."""
    labels = [plain(name) for name in names or ()]
    if isinstance(station, str) and plain(station) in labels:
        return labels.index(plain(station))
    if str(station).isdecimal() and int(station) < count:
        return int(station)
    choices = f" or one of: {some(names, 30)}" if names else ""
    raise InputError(f"{station!r} is no station; give an index from 0 to {count - 1}{choices}")
