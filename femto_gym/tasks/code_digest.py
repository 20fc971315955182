"""A digest of a user's function or object, which is the same in every process."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any

# From a value to its JSON, if it is a number, a text, an array or one of our settings. Else None.
AsData = Callable[[Any], Any]


def code_digest(code: Any, as_data: AsData) -> str:
    """It covers the source, and the values and the own functions that the code reads by name.

    Those are attributes, default arguments, and enclosing and global variables. A name that begins
    with an underscore is left out, so that it can hold a cache or a counter.
    """
    seen: set[int] = set()

    def content(value: Any, is_given: bool = False) -> Any:
        if isinstance(value, list | tuple):
            return [content(each) for each in value]
        if isinstance(value, Mapping):
            public = [name for name in value if not str(name).startswith("_")]
            return {str(name): content(value[name]) for name in public}
        if (data := as_data(value)) is not None:
            return data
        if isinstance(value, functools.partial):
            return content([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return [value.__name__, content(value.__self__, is_given=True)]
        is_code = is_given or callable(value) or dataclasses.is_dataclass(value)
        if not is_code or id(value) in seen:
            return None
        seen.add(id(value))
        if not inspect.isroutine(value) and not inspect.isclass(value):
            name, attributes = getattr(value, "__name__", None), getattr(value, "__dict__", {})
            return [content(type(value)), content(name), content(attributes)]
        if not is_given and _is_installed(value):
            return value.__qualname__
        return [_source(value), content(_read_by(value))]

    return hashlib.sha256(repr(content(code, is_given=True)).encode()).hexdigest()[:16]


def _is_installed(code: Any) -> bool:
    """Whether a function or a class is a library's, whose upgrades change no task."""
    module = code.__module__ or "builtins"
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_library = module == "builtins" or module.partition(".")[0] in ("femto_gym", "baselines")
    return is_library or file.startswith((sys.prefix, sys.base_prefix))


def _source(code: Any) -> Any:
    """The text of a function or a class. One that was typed at a prompt has only instructions."""
    with suppress(OSError, TypeError):
        text = inspect.getsource(code)
        if code.__name__ != "<lambda>":
            return text
        return text, max(end or 0 for *_, end in code.__code__.co_positions())  # of several there
    if isinstance(code, FunctionType):
        constants = [each for each in code.__code__.co_consts if not inspect.iscode(each)]
        return code.__code__.co_code, code.__code__.co_names, constants
    return code.__qualname__


def _read_by(code: Any) -> list[Any]:
    """The members of a class, or the values from outside its arguments that a function reads."""
    if inspect.isclass(code):
        members = dict(vars(code))
        return [code.__bases__, members, members.get("__call__")]
    if not isinstance(code, FunctionType):
        return []
    names = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    named = {name: code.__globals__[name] for name in names if name in code.__globals__}
    return [code.__defaults__, code.__kwdefaults__, inspect.getclosurevars(code).nonlocals, named]
