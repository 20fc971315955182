"""The data that a scenario gives its users, such as their demands."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Keys
from femto_gym.compiled.streams import Streams, held_out_keys
from femto_gym.errors import InputError, call_own, name_of
from femto_gym.problem.limits import checked_user_data


class DrawnData(Mapping[str, Any]):
    """By name: a tuple of values to draw from, or a function of a NumPy generator and a count.

    Each name has random numbers of its own, so it changes no other draw.
    """

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"user_data must map names to values or functions, not {given!r:.80}")
        self._sources = {name: _checked_source(name, each) for name, each in given.items()}

    def __getitem__(self, name: str) -> Any:
        return self._sources[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __hash__(self) -> int:
        return hash(frozenset(self._sources))

    def __repr__(self) -> str:
        return repr(self._sources)

    def draw(self, keys: Keys, count: int) -> dict[str, Any]:
        """By name, (keys, count). A key's values are the same in any batch."""
        drawn = {}
        for name, source in self._sources.items():
            own = np.asarray(keys, np.uint64) ^ np.uint64(zlib.crc32(name.encode()) << 16 | 1)
            if callable(source):
                rows = [_called(name, source, key, count) for key in own.tolist()]
                drawn[name] = np.reshape(rows, (len(own), count))
            else:
                places = Streams(own).uniform(count) * len(source)
                drawn[name] = np.take(source, places.astype(np.int64))
        return drawn


def _checked_source(name: str, source: Any) -> Any:
    if callable(source):
        _called(name, source, 0, 2)
        return source
    values: Any = source if np.iterable(source) else [source]
    if isinstance(source, str) or len(values) == 0:
        raise InputError(f"user_data[{name!r}] must be numbers or a function, not {source!r}")
    return tuple(checked_user_data({name: values}, len(values))[name].tolist())


def _called(name: str, function: Any, key: int, count: int) -> Any:
    what = f"the function {name_of(function)}(rng, {count}) of user_data[{name!r}]"
    values = call_own(what, function, np.random.default_rng(key), count)
    return checked_user_data({name: values}, count)[name]


def for_listed_users(given: Any, n_users: int) -> dict[str, Any]:
    """An array by name, for users that keep their values in every episode.

    An array has an entry for each user, and so has a list of that length. The rest is drawn once.
    """
    sources = DrawnData(given)
    drawn = sources.draw(held_out_keys("user data", 1), n_users)
    data = {name: values[0] for name, values in drawn.items()}
    for name, source in sources.items():
        is_array = hasattr(given[name], "ndim") and np.iterable(given[name])
        if not callable(source) and (len(source) == n_users or is_array):
            data[name] = source
    return checked_user_data(data, n_users)
