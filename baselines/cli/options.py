"""Options that several commands share, and groups of options as dataclasses."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

from baselines.methods import METHODS
from femto_gym.errors import InputError
from femto_gym.objectives import OBJECTIVES

Objective = Annotated[str, typer.Option(help=f"{', '.join(OBJECTIVES)}, or module:name.")]
Wrapper = Annotated[
    str | None, typer.Option(metavar="MODULE:NAME", help="Your own observation wrapper.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.", min=0)]
Jobs = Annotated[int, typer.Option(help="Processes; -1 takes all cores.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]

METHOD_HELP = (
    f"{', '.join(METHODS)}, or agent:RUN_FOLDER. Options follow an @, as in rounding@rho=3."
)


def numbers(option: str, text: str) -> list[float]:
    """An option's numbers, which commas part."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} needs numbers with commas, not {text!r}") from None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass parameters as options of their own."""
    groups, parameters = {}, list[inspect.Parameter]()
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = group = parameter.annotation
            parameters += inspect.signature(group).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        for name, group in groups.items():
            fields = inspect.signature(group).parameters  # type: ignore[arg-type]
            given[name] = group(**{field: given.pop(field) for field in fields})  # type: ignore[operator]
        command(**given)

    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
