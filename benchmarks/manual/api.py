"""The page of every public name, from its signature and its docstring."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from baselines.learning.networks.description import EnvDescription
from femto_gym.envs.association import AssociationEnv
from femto_gym.envs.control import CellControlEnv
from femto_gym.envs.handover import HandoverEnv
from femto_gym.envs.mobile import MobileAssociationEnv
from femto_gym.envs.parallel import ByAgentEnv
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.traffic import TrafficAssociationEnv
from femto_gym.envs.vector import BatchEnv
from femto_gym.settings import Settings

_PACKAGES = (
    "objectives",
    "scenarios",
    "radio",
    "traffic",
    "handover",
    "files",
    "suites",
    "problem",
)
MODULES = ("baselines", "femto_gym", *(f"femto_gym.{name}" for name in _PACKAGES))
_ENVIRONMENTS = (
    *(SingleEnv, BatchEnv, ByAgentEnv, AssociationEnv, MobileAssociationEnv),
    *(TrafficAssociationEnv, CellControlEnv, HandoverEnv),
)


def as_markdown(docstring: str) -> str:
    """A docstring in which the sections `Args` and `Attributes` are lists."""

    def section(found: re.Match[str]) -> str:
        items = re.sub(r"^(\S[^:]*):", r"- **\1:**", textwrap.dedent(found[2]), flags=re.M)
        return f"{found[1]}:\n\n" + re.sub(r"\n +", " ", items)

    return re.sub(r"^(Args|Attributes):\n((?: {4}.*\n?)+)", section, docstring, flags=re.M)


def _call(name: str, function: Any) -> str:
    """The name with its parameters and their defaults."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return name + re.sub(r"<(?:factory|.*? at 0x\w+)>", "...", str(inspect.Signature(parameters)))


def _members(kind: type) -> Iterator[str]:
    """A line for each method and property that the class itself documents."""
    for name in sorted(name for name in vars(kind) if not name.startswith("_")):
        member = getattr(kind, name)
        is_property = isinstance(member, property | cached_property)
        if (is_property or inspect.isroutine(member)) and member.__doc__:
            text = as_markdown(inspect.cleandoc(member.__doc__))
            head = name if is_property else _call(name, member)
            yield f"- **`{head}`** {textwrap.indent(text, '  ').lstrip()}\n"


def _entry(name: str, thing: Any, is_called: bool = True) -> str:
    if not (inspect.isclass(thing) or inspect.isroutine(inspect.unwrap(thing))):
        return f"### `{name}`\n\n{_value(thing)}\n\n"
    signature = textwrap.fill(_call(name, thing), 96, subsequent_indent="    ") if is_called else ""
    call = f"```text\n{signature}\n```\n\n" if is_called else ""
    members = "".join(_members(thing)) if inspect.isclass(thing) else ""
    text = f"### `{name}`\n\n{call}{as_markdown(inspect.getdoc(thing) or '')}\n\n"
    return text + (f"Members:\n\n{members}\n" if members else "")


def _value(thing: Any) -> str:
    """What a public constant holds."""
    if isinstance(thing, Settings):
        return f"`{replace(thing)!r}`"
    if hasattr(thing, "keys") or isinstance(thing, tuple):
        return "It has " + ", ".join(f"`{key!r}`" for key in thing) + "."
    return "A type, for annotations."


def page() -> str:
    """The whole page."""
    text = "# API\n\nIn Python, `help(name)` shows the same.\n\n## Environments\n\n"
    text += "Make them with `gym.make`, `gym.make_vec` or a `Task`. "
    text += "The first three classes are what all single, vector and PettingZoo forms share.\n\n"
    text += "".join(_entry(kind.__name__, kind, is_called=False) for kind in _ENVIRONMENTS)
    text += _entry("EnvDescription", EnvDescription, is_called=False)
    for module in map(importlib.import_module, MODULES):
        text += f"## `{module.__name__}`\n\n"
        for name in sorted(module.__all__, key=str.lower):
            thing = getattr(module, name)
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            text += _entry(name, thing, not is_error and not getattr(thing, "_is_protocol", False))
    return re.sub(r"\n{3,}", "\n\n", text).rstrip() + "\n"
