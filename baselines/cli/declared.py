"""The command's options for declared settings, and the values that their texts stand for."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import make_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.cli.options import Options, option
from baselines.solving.own import load_own
from femto_gym.errors import InputError
from femto_gym.files.tables import read_table
from femto_gym.radio import RateTable
from femto_gym.settings import CLIENT, Setting, Settings, declared


def options_for(
    panels: Sequence[tuple[str | None, type[Settings]]],
    without: Collection[str] = (),
    more_help: Callable[[str], str] = lambda name: "",
) -> Any:
    """A group of options, with one for each setting of these classes that can be typed.

    Classes that have a setting of one name share its option, which has the help of the first.

    Args:
        panels: Each class, with the heading that its options stand under in the help.
        without: The settings that have options of their own.
        more_help: From a setting's name to the end of its help.
    """
    found: dict[str, tuple[str | None, Setting]] = {}
    for panel, kind in panels:
        for name, each in declared(kind).items():
            if name not in without and can_be_typed(each):
                found.setdefault(name, (panel, each))
    fields: list[Any] = []
    for name, (panel, first) in found.items():
        text = help_of(first) + more_help(name)
        shown = {"rich_help_panel": panel, "show_default": False}
        if first.annotation is bool:
            switch = f"{first.flag}/--no-{first.flag.removeprefix('--')}"
            fields.append((name, bool | None, option(text, switch, **shown)))
        else:
            flags = first.flag, *_SYNONYMS.get(name, ())
            metavar = "NAME" if first.takes(Callable, Any) else "VALUE"
            fields.append((name, str | None, option(text, *flags, metavar=metavar, **shown)))
    return make_dataclass("DeclaredOptions", fields, bases=(Options,), frozen=True)


_SYNONYMS = {"steps": ["--timesteps"]}  # Stable-Baselines3's word


def can_be_typed(setting: Setting) -> bool:
    """Settings that are objects have options for their fields. A client's are for Python."""
    holds_settings = isinstance(setting.default, Settings) and not setting.takes(Callable)
    return setting.role != CLIENT and setting.flag != "" and not holds_settings


def help_of(setting: Setting) -> str:
    """A setting's help, with its unit, its choices and its default."""
    unit, default = setting.declaration.unit, setting.default
    text = setting.declaration.help + (f" In {unit}." if unit else "")
    if (choices := setting.choices) and any(f"`{each}`" not in text for each in choices):
        text += f" Choices: {', '.join(choices)}."
    if isinstance(default, tuple) and default:
        return f"{text} Default: {','.join(f'{each:g}' for each in default)}."
    if isinstance(default, str | int | float):
        return f"{text} Default: {default:{'g' if isinstance(default, float) else ''}}."
    return text


def values_for(kind: type[Settings], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given options that are settings of a class, as that class takes them."""
    settings = declared(kind)
    return {name: _value(settings[name], text) for name, text in given.items() if name in settings}


def _value(setting: Setting, text: Any) -> Any:
    if not isinstance(text, str) or setting.annotation is str:
        return text
    if setting.takes(RateTable) and (text.lower().endswith(".csv") or Path(text).is_file()):
        return _read_rate_table(text)
    if ":" in text and setting.takes(Callable, Any):
        return load_own(text)
    values = plain_values(text)
    if setting.takes(Sequence) and (len(values) > 1 or not setting.takes(float)):
        return values
    if len(set(values)) > 1:
        raise InputError(f"only compare takes several values for {setting.flag}, not {text!r}")
    return values[0]


def _read_rate_table(path: str) -> RateTable:
    table = read_table(path)
    columns = table.find("sinr_db"), table.find("efficiency")
    for column in columns:
        column.refuse(np.isnan(column.values), "it must be a number")
    try:
        return RateTable(*(column.values.tolist() for column in columns))
    except InputError as error:
        raise table.error(str(error)) from None


def plain_values(text: str) -> list[Any]:
    """What commas part: numbers, truth values, None, and else text."""
    return [_plain(part.strip()) for part in text.split(",")]


def _plain(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
