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
from femto_gym.tasks import TASKS

Objective = Annotated[str, typer.Option(help=f"{', '.join(OBJECTIVES)}, or module:name.")]
OpenObjective = Annotated[
    str | None, typer.Option(help=f"{', '.join(OBJECTIVES)}, or module:name. Default: latency.")
]
Task = Annotated[
    str | None, typer.Option(help=f"A named task, which fixes the rest: {', '.join(TASKS)}.")
]
Wrapper = Annotated[
    str | None, typer.Option(metavar="MODULE:NAME", help="Your own observation wrapper.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.", min=0)]
Jobs = Annotated[int, typer.Option(help="Processes; -1 takes all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]

METHOD_HELP = (
    f"{', '.join(METHODS)}, or agent:RUN_FOLDER. Options follow an @, as in rounding@rho=3."
)
_METHODS_HELP = (
    f"{METHOD_HELP} Also your own policy as module:name, or solver as "
    "solver:module:name. LABEL=METHOD names one, and those of one label are pooled. "
    "Repeat it, or list names with commas."
)
Methods = Annotated[
    list[str] | None, typer.Option("--method", "--methods", "-m", help=_METHODS_HELP)
]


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
