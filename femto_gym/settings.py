"""Declaring a setting once: its type, range, unit, help, and where it applies.

A settings class is a frozen dataclass under `Settings`, whose fields have a `setting` as their
default. The annotation gives the type and the range, which pydantic checks. The class's docstring,
its JSON, the command's options and the manual's tables all come from these declarations.
"""

import difflib
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import MISSING, Field, field, fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np
from annotated_types import Interval, Len
from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import core_schema

from femto_gym.errors import InputError, check_name

__all__ = ["REQUIRED", "Count", "Interval", "Len", "Positive", "Settings", "Share", "setting"]

REQUIRED: Any = MISSING  # the default of a setting that has none

# A keyword of an environment decides the problems, or what a policy sees of them and may choose,
# or only the form in which a client gets observations and rewards.
PROBLEM, VIEW, CLIENT = "problem", "view", "client"

Positive = Annotated[float, Interval(gt=0)]
Share = Annotated[float, Interval(ge=0, le=1)]
Count = Annotated[int, Interval(ge=1)]

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, arbitrary_types_allowed=True)
_NOUNS = {
    float: "a finite number",
    int: "a whole number",
    bool: "True or False",
    str: "text",
    NoneType: "None",
    Callable: "a function",
}


class Declaration(NamedTuple):
    """What `setting` was told."""

    help: str
    unit: str
    not_with: Collection[str]
    only_with: str | None
    role: str
    flag: str | None


def setting(
    default: Any,
    help: str,
    *,
    unit: str = "",
    not_with: Collection[str] = (),
    only_with: str | None = None,
    role: str = PROBLEM,
    flag: str | None = None,
) -> Any:
    """Declare a field of a settings class.

    Args:
        help: One or more whole sentences.
        not_with: Other settings of the class, or a task's circumstances, beside which a value
            other than the default is refused.
        only_with: Another setting of the class, without which such a value is refused.
        role: `PROBLEM`, `VIEW` or `CLIENT`.
        flag: The command's option, if that is not the setting's name. Empty if it has none.
    """
    declaration = Declaration(help, unit, not_with, only_with, role, flag)
    return field(default=default, metadata={"setting": declaration})


class Setting(NamedTuple):
    """A declared field of a settings class."""

    name: str
    annotation: Any
    default: Any
    declaration: Declaration

    @property
    def flag(self) -> str:
        """The command's option."""
        stated = self.declaration.flag
        return "--" + self.name.replace("_", "-") if stated is None else stated

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"{self.name} ({self.flag})" if self.flag else self.name

    @property
    def role(self) -> str:
        """`PROBLEM`, `VIEW` or `CLIENT`."""
        return self.declaration.role

    @property
    def values(self) -> str:
        """The values that it takes, in words."""
        unit = self.declaration.unit
        return in_words(self.annotation) + (f" ({unit})" if unit else "")

    @property
    def choices(self) -> list[str]:
        """The names that it may be."""
        return _choices(self.annotation)

    def takes(self, *kinds: Any) -> bool:
        """Whether one of the alternatives of its annotation is of one of these kinds."""
        return any(
            (get_origin(kind) or kind) in kinds for kind, _ in _alternatives(self.annotation)
        )

    def checked(self, value: Any) -> Any:
        """The value in plain Python, with tuples for lists. A wrong one is refused."""
        return checked(self.name, self.annotation, value, self.declaration.unit)


def checked(name: str, annotation: Any, value: Any, unit: str = "") -> Any:
    """A value of an annotation in plain Python. A wrong one is refused by its name."""
    if annotation is Any:
        return value
    try:
        return _adapter(annotation).validate_python((_plain(value),))[0]
    except ValidationError:
        if isinstance(value, str) and (choices := _choices(annotation)):
            check_name(name, value, choices)
        shown = repr(value) if len(repr(value)) < 80 else f"this {type(value).__name__}"
        wanted = in_words(annotation) + (f" ({unit})" if unit else "")
        raise InputError(f"{name} must be {wanted}, not {shown}") from None


def declared(kind: Any) -> dict[str, Setting]:
    """The settings of a dataclass, by name."""
    return _declared(kind)


@cache
def _declared(kind: Any) -> dict[str, Setting]:
    return {
        each.name: Setting(each.name, each.type, each.default, each.metadata["setting"])
        for each in fields(kind)
        if "setting" in each.metadata
    }


class Settings:
    """The base of a frozen dataclass of settings. A subclass's `__post_init__` calls this one."""

    def __init_subclass__(cls) -> None:
        lines = [
            f"        {name}: {value.metadata['setting'].help}\n"
            for name, value in vars(cls).items()
            if isinstance(value, Field) and "setting" in value.metadata
        ]
        if lines and cls.__doc__:
            cls.__doc__ = f"{cls.__doc__.rstrip()}\n\n    Attributes:\n{''.join(lines)}    "

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """As the value of another setting, an object of this class has already been checked."""
        return core_schema.is_instance_schema(cls)

    def __post_init__(self) -> None:
        for name, each in declared(type(self)).items():
            if (value := getattr(self, name)) is not each.default:
                self._keep(name, each.checked(value))
        changed = self.changed_settings()
        self.refuse_with(changed)
        for each in changed.values():
            needed = each.declaration.only_with
            if needed is not None and needed not in changed:
                raise InputError(f"{each.title} applies only with {needed}")

    def _keep(self, name: str, value: Any) -> None:
        """Set a field while the object is being made."""
        object.__setattr__(self, name, value)

    def _none_for_infinity(self, *names: str) -> None:
        """Store an infinite limit as None, since JSON has no infinity."""
        for name in names:
            if isinstance(value := getattr(self, name), float) and math.isinf(value):
                self._keep(name, None)

    def changed_settings(self) -> dict[str, Setting]:
        """The settings that do not have their defaults."""
        return {
            name: each
            for name, each in declared(type(self)).items()
            if getattr(self, name) is not each.default and getattr(self, name) != each.default
        }

    def refuse_with(self, circumstances: Collection[str], given: Collection[str] = ()) -> None:
        """Refuse a changed or a `given` setting that these circumstances would leave unused."""
        changed = self.changed_settings()
        for name, each in declared(type(self)).items():
            clashes = [other for other in each.declaration.not_with if other in circumstances]
            if clashes and (name in changed or name in given):
                raise InputError(f"{each.title} does not apply with {clashes[0]}")


def unknown_setting(name: str, owner: str, known: Collection[str]) -> InputError:
    """The error for a name that `owner` does not have. It offers the nearest one, or lists all."""
    nearest = difflib.get_close_matches(name, known, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"it has: {', '.join(known)}"
    return InputError(f"unknown setting {name!r} of {owner}; {advice}")


def in_words(annotation: Any) -> str:
    """The values of an annotation, as in "a finite number from 0 to 1, or None"."""
    return ", or ".join(_one_in_words(*each) for each in _alternatives(annotation))


def _one_in_words(kind: Any, limits: Sequence[Any]) -> str:
    origin = get_origin(kind) or kind
    if origin is Literal:
        return " or ".join(map(repr, get_args(kind)))
    if origin is tuple:
        return f"{len(get_args(kind))} values, each {in_words(get_args(kind)[0])}"
    if origin is Sequence:
        count = "".join(_count_in_words(each) for each in limits)
        return f"a list of {count}values, each {in_words(get_args(kind)[0])}"
    article = "an" if origin.__name__[0] in "AEIOU" else "a"
    noun = _NOUNS.get(origin, f"{article} {origin.__name__}")
    return noun + "".join(_range_in_words(each) for each in limits)


def _count_in_words(count: Len) -> str:
    if count.max_length is None:
        return f"{count.min_length} or more "
    return f"{count.min_length} to {count.max_length} "


def _range_in_words(limits: Any) -> str:
    def number(value: float) -> str:
        return f"{value:,}" if isinstance(value, int) else f"{value:g}"

    if limits.ge is not None and limits.le is not None:
        return f" from {number(limits.ge)} to {number(limits.le)}"
    words = {"above": limits.gt, "of at least": limits.ge, "under": limits.lt, "up to": limits.le}
    return " and".join(f" {word} {number(x)}" for word, x in words.items() if x is not None)


def _choices(annotation: Any) -> list[str]:
    listed = [kind for kind, _ in _alternatives(annotation) if get_origin(kind) is Literal]
    return [name for kind in listed for name in get_args(kind) if isinstance(name, str)]


def _alternatives(annotation: Any, limits: Sequence[Any] = ()) -> Iterator[tuple[Any, Any]]:
    """Each type of a union, with its limits."""
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0], get_args(annotation)[1:])
    elif get_origin(annotation) in (Union, UnionType):
        for each in get_args(annotation):
            yield from _alternatives(each)
    else:
        yield annotation, limits


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    """It checks a tuple of one value, since pydantic takes no `config` for a bare dataclass."""
    return TypeAdapter(tuple[annotation], config=_STRICT)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(map(_plain, value))
    return value
