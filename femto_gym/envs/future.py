"""Replacing the future of a problem: an `Instance`, a `Trace`, a `World` or `Signals`.

A problem's *entries* are its users, files, frames or ticks, in the order in which they come.
"""

import copy
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.errors import check_count

T = TypeVar("T")

# The arrays that run over a problem's entries: on which axis, and what stands for an unknown entry.
# The classes go by name, so that one environment does not import all the others.
_ARRAYS: dict[str, dict[str, tuple[int, float]]] = {
    "Instance": {
        **{"service_time": (1, 1.0), "rx_power_dbm": (1, -100.0)},
        **{"user_xy": (0, 0.0), "packet_bits": (0, 1.0)},
    },
    "Trace": {
        **{"arrival_time": (0, 1e50), "bits": (0, 1.0), "user_xy": (0, 0.0)},
        **{"rx_power_dbm": (1, -100.0), "rate": (1, 1.0), "permitted": (1, True)},
    },
    "World": {
        **{"service_time": (0, 1.0), "rx_power_dbm": (0, -100.0), "user_xy": (0, 0.0)},
        **{"off": (0, False), "active": (0, True)},
    },
    "Signals": {
        **{"rsrp_dbm": (0, -100.0), "user_xy": (0, 0.0)},
        **{"active": (0, True), "serving": (0, -1)},
    },
}
_DATA = "user_data."  # and a name, stands for that one of a problem's `user_data`


def _arrays(problem: Any) -> list[tuple[str, Any, int, float]]:
    """Each array's name, the array with its entries on the first axis, its own axis, its blank."""
    kind = next(k.__name__ for k in type(problem).__mro__ if k.__name__ in _ARRAYS)
    found = [(name, getattr(problem, name), *rest) for name, rest in _ARRAYS[kind].items()]
    if kind in ("Instance", "Trace"):  # In the others, the same users are there throughout.
        data = getattr(problem, "user_data", None) or {}
        found += [(_DATA + name, each, 0, 1.0) for name, each in data.items()]
    return [(n, a.swapaxes(0, axis), axis, blank) for n, a, axis, blank in found if a is not None]


def _changed(problem: T, fields: Mapping[str, Any]) -> T:
    """A copy with other fields. Checking them again would take as long as a draw."""
    other, data = object.__new__(type(problem)), {}
    vars(other).update(vars(problem))
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        if name.startswith(_DATA):
            data[name.removeprefix(_DATA)] = value
        else:
            vars(other)[name] = value
    if data:
        vars(other)["user_data"] = data
    return other


def _names(problem: Any, known: int) -> dict[str, Any]:
    names = getattr(problem, "user_names", None)
    return {"user_names": names[:known] + ("",) * (len(names) - known)} if names else {}


def continued(problem: T, known: int, pool: Any, chosen: Ints, **given: Any) -> T:
    """A problem's `known` entries, and then the `chosen` ones of a pool, or `given` values."""
    fields, pooled = _names(problem, known), {name: array for name, array, *_ in _arrays(pool)}
    for name, array, axis, blank in _arrays(problem):
        new = np.empty_like(array)
        new[:known] = array[:known]
        later = given.get(name, pooled[name][chosen] if name in pooled else blank)
        new[known:] = later
        fields[name] = new.swapaxes(0, axis)
    return _changed(problem, fields)


class Concealed:
    """A problem whose entries are placeholders until they are revealed.

    Attributes:
        shown: The same object throughout. Its arrays fill in place, so a method may keep them.
    """

    def __init__(self, truth: Any, known: int, **placeholders: Any) -> None:
        self._truth, self._pairs, self.known = truth, [], 0
        fields = {name: placeholders[name] for name in placeholders.keys() & {"scenario"}}
        for name, array, axis, blank in _arrays(truth):
            self._pairs.append((array, own := np.full_like(array, placeholders.get(name, blank))))
            fields[name] = own.swapaxes(0, axis)
        self.shown = _changed(truth, fields | _names(truth, 0))
        self.reveal(known)

    def reveal(self, known: int) -> slice:
        """Show the first `known` entries. Returns those that are new."""
        new, self.known = slice(self.known, known), known
        for true, own in self._pairs:
            own[new] = true[new]
        vars(self.shown).update(_names(self._truth, known))
        return new


def forked(env: T, seed: int) -> T:
    """A copy of an environment of any form, in which `seed` decides all that is still to come."""
    check_count("seed", seed, least=0)
    original: Any = env
    parts = [*vars(original).values(), *vars(original.batch).values()]
    shared = [each for each in parts if is_dataclass(each)] + original.batch.unchanging()
    shared.append(vars(original).get("observation_space", vars(original).get("observation_spaces")))
    other: Any = copy.deepcopy(env, {id(each): each for each in shared})
    rng, batch = np.random.default_rng(int(seed)), other.batch
    for row in range(batch.count):
        batch.redraw(row, rng)
    batch.seed(np.arange(batch.count), rng.integers(2**63, size=batch.count, dtype=np.uint64))
    result: T = other
    return result
