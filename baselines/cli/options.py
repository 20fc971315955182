"""Options that several commands share, and groups of options as dataclasses."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from baselines.solving.own import absolute_path
from femto_gym.errors import InputError
from femto_gym.objectives import OBJECTIVES
from femto_gym.radio import Radio
from femto_gym.settings import declared

OBJECTIVE_HELP = (
    f"Aim at {', '.join(OBJECTIVES)}, alpha-fair@alpha=2, or your module:name. Default: latency."
)
ADMISSION_HELP = "Let an objective that is a Utility, such as sum-rate, refuse users."
SHARE_HELP = "Under a Utility, the function module:name gives a user's share among K users."
Objective = Annotated[str | None, typer.Option(help=OBJECTIVE_HELP)]
_own = functools.partial(typer.Option, metavar="MODULE:NAME")
Wrapper = Annotated[str | None, _own(help="Put this wrapper around your policies' environment.")]
Networks = Annotated[
    list[str] | None,
    _own("--network", help="Name the neural network of a run of yours. You may repeat this."),
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.", min=0, metavar="N")]
Jobs = Annotated[int, typer.Option(help="Use so many processes, or -1 for all.", metavar="N")]
Split = Annotated[
    str | None,
    typer.Option(help="Play the validation or the test problems. Default: test only for a suite."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over this Dask scheduler.")
]
Wide = Annotated[bool, typer.Option("--wide", help="Print all columns and notes of the tables.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]

METHOD_HELP = (
    "Use a method that --help-all lists, or a trained agent:RUN_FOLDER. Options follow an @, as in "
    "rounding@rho=3."
)
_METHODS_HELP = (
    f"{METHOD_HELP} Your policy is module:name, and your solver is solver:module:name. "
    "LABEL=METHOD sets a label. Repeat this, or list names with commas."
)
_methods = typer.Option("--method", "--methods", "-m", help=_METHODS_HELP, metavar="NAME")
Methods = Annotated[list[str] | None, _methods]


def option(text: str, *flags: str, default: Any = None, **more: Any) -> Any:
    """The default of a field or a parameter, which `with_groups` turns into Typer's option."""
    return field(default=default, metadata={"flags": flags, "help": text, **more})


def panel(title: str) -> Callable[..., Any]:
    """`option` under a heading of the help."""
    return functools.partial(option, rich_help_panel=title, show_default=False)


def _for_typer(name: str, given: Field[Any]) -> Any:
    more = dict(given.metadata)
    # Typer would give a switch that is off by default a second option, --no-...
    usual = [flag(name)] if given.default is False else []
    return typer.Option(*(more.pop("flags") or usual), **more)


def flag(name: str) -> str:
    """The option for a field."""
    radio = declared(Radio)
    return radio[name].flag if name in radio else "--" + name.replace("_", "-")


def numbers(name: str, text: str | None) -> Any:
    """The numbers of a field's option, which commas part."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag(name)} needs numbers with commas, not {text!r}") from None


@dataclass(frozen=True)
class Options:
    """A group of options. One that was not given has its default, which is mostly None."""

    @property
    def given(self) -> dict[str, Any]:
        """The options that were set."""
        values = {each.name: (getattr(self, each.name), each.default) for each in fields(self)}
        return {name: value for name, (value, default) in values.items() if value is not default}

    @property
    def paths(self) -> dict[str, Any]:
        """The options that name a file or a `module:name`, in a form that holds from any folder."""
        kinds = {each.name: each.metadata.get("metavar") for each in fields(self)}
        return {
            name: _resolved(text) if kinds[name] == "FILE" else absolute_path(text)
            for name, text in self.given.items()
            if kinds[name] == "FILE" or (kinds[name] == "NAME" and ":" in text)
        }


def _resolved(files: str | list[str]) -> Any:
    return [*map(_resolved, files)] if isinstance(files, list) else str(Path(files).resolve())


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a command's `option`s, and the fields of its dataclass parameters as options."""
    own = inspect.signature(command).parameters.values()
    shape = [(each.name, each.annotation, each.default) for each in own]

    def inner(kind: Any) -> list[Any]:
        return [(each.name, each.type, each) for each in fields(kind)]

    def flattened(entries: list[Any]) -> Iterator[inspect.Parameter]:
        for name, kind, default in entries:
            if is_dataclass(kind):
                yield from flattened(inner(kind))
                continue
            if isinstance(default, Field):
                kind, default = Annotated[kind, _for_typer(name, default)], default.default
            only = inspect.Parameter.KEYWORD_ONLY
            yield inspect.Parameter(name, only, default=default, annotation=kind)

    def value(given: dict[str, Any], name: str, kind: Any, _: Any) -> Any:
        group: Any = is_dataclass(kind) and kind
        return group(*(value(given, *each) for each in inner(kind))) if group else given[name]

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        command(*(value(given, *entry) for entry in shape))

    cast(Any, flat).__signature__ = inspect.Signature(list(flattened(shape)))
    flat.__annotations__ = {each.name: each.annotation for each in flattened(shape)}
    return flat
