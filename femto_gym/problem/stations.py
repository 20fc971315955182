"""What an `Instance`, a `Trace` and `Signals` share: checked arrays, and their stations."""

import math
from dataclasses import fields
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from femto_gym.errors import InputError


class OnStations:
    """The base of a frozen dataclass that has these four fields for its stations."""

    station_xy: Any
    station_names: Any
    carrier: Any
    azimuth_deg: Any

    def describe_station(self, station: int) -> str:
        """The station as messages name it."""
        names = self.station_names
        return f"station {station}" + (f" ({names[station]!r})" if names else "")

    def unchecked(self, **changes: Any) -> Self:
        """A copy with other fields, which must be right. Checking takes as long as a draw."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    def _keep(self, name: str, value: Any) -> None:
        """Set a field while the object is being made."""
        object.__setattr__(self, name, value)

    def _keep_stations(self, count: int) -> None:
        self._keep_names("station_names", count)
        self._keep_finite("station_xy", (count, 2))
        self._keep("carrier", carrier_labels(self.carrier, count))
        if self.azimuth_deg is not None:
            degrees = frozen("azimuth_deg", self.azimuth_deg, (count,))
            check_entries("azimuth_deg", degrees, ~np.isinf(degrees), "an angle or None")
            self._keep("azimuth_deg", tuple(None if math.isnan(a) else a for a in degrees.tolist()))

    def _keep_names(self, name: str, count: int) -> None:
        if (names := getattr(self, name)) is not None:
            self._keep(name, tuple(map(str, names)))
            if len(names) != count:
                raise InputError(f"{name} must have {count} entries, not {len(names)}")

    def _keep_finite(self, name: str, shape: tuple[int, ...]) -> None:
        if getattr(self, name) is not None:
            array = frozen(name, getattr(self, name), shape)
            check_entries(name, array, np.isfinite(array), "finite")
            self._keep(name, array)


class Problem(OnStations):
    """The base of such a dataclass that is compared, copied and pickled by its fields."""

    def _fields(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return all(map(_are_equal, self._fields().values(), other._fields().values()))

    def __hash__(self) -> int:
        first_array = next(iter(self._fields().values()))
        return hash(first_array.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies pass through __init__, or their arrays would come back writable.
        return partial(type(self), **self._fields()), ()


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(np.array_equal(one[k], other[k]) for k in one)
    return np.array_equal(one, other)


def frozen(name: str, values: Any, shape: tuple[int, ...] | None = None, kind: type = float) -> Any:
    """A copy of some values, as an array that nobody can change."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array: Any = np.asarray(values, kind)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    # An array over `bytes` cannot be made writable again.
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def check_entries(name: str, array: Any, good: Any, rule: str) -> None:
    """Refuse the first entry of an array that is not `good`."""
    if not good.all():
        index = np.argwhere(~good)[0].tolist()
        raise InputError(f"{name}{index} must be {rule}, not {array[tuple(index)]}")


def carrier_labels(carrier: Any, stations: int) -> tuple[str | float, ...] | None:
    """A label per station as plain names and numbers, or an error that says why it is none."""
    if carrier is None:
        return None
    given = np.asarray(carrier, dtype=object)
    if given.shape != (stations,):
        raise InputError(
            f"carrier must have a label for each of {stations} stations, not shape {given.shape}"
        )
    labels: list[str | float] = []
    for station, label in enumerate(given.tolist()):
        if isinstance(label, str):
            labels.append(str(label))
        elif isinstance(label, Real) and math.isfinite(label):
            labels.append(int(label) if isinstance(label, Integral) else float(label))
        else:
            raise InputError(f"carrier[{station}] must be a name or a finite number, not {label!r}")
    return tuple(labels)
