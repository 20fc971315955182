"""The `Task` that the arguments of `train`, `compare` and `benchmark` stand for."""

from collections.abc import Collection, Mapping
from typing import Any

from femto_gym.errors import InputError, check_name
from femto_gym.handover.recordings import given_signals
from femto_gym.tasks import TASKS, Task, find_task
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.tasks.named import OPEN_IDS

# The keyword that only an environment has. Cell control also takes `traffic`, so it comes first.
_OWN_KEYWORD = {
    "control": "control",
    "traffic": "traffic",
    "dynamics": "mobile",
    "handover": "handover",
}


def given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are not None."""
    return {name: value for name, value in keywords.items() if value is not None}


def environment_named_by(keywords: Collection[str]) -> str | None:
    """The environment whose own keyword, such as `traffic`, is among these."""
    return next((name for key, name in _OWN_KEYWORD.items() if key in keywords), None)


def open_id(env_id: str) -> tuple[str, dict[str, Any]]:
    """The environment of an id such as `femto_gym/Association-v1`, and that version's keywords."""
    name = str(env_id).removeprefix("femto_gym/")
    if name in TASKS:
        raise InputError(f"{env_id} is a named task; give it as task (--task)")
    check_name("environment", f"femto_gym/{name}", (f"femto_gym/{each}" for each in OPEN_IDS))
    return OPEN_IDS[name]


def task_of(task: Any, keywords: Mapping[str, Any], env_id: str | None = None) -> Task:
    """A task with the keywords that it leaves open, or else the one that the keywords make.

    Args:
        task: A `Task`, a name, a file, or None.
        env_id: An id that gives the environment and the defaults of its version.
    """
    if task is not None:
        return with_open_keywords(find_task(task), keywords, env_id=env_id)
    if env_id is None:
        environment = environment_named_by(keywords)
        if environment is None and given_signals(keywords.get("scenario")) is not None:
            environment = "handover"
        return Task(environment or "association", **keywords)
    environment, defaults = open_id(env_id)
    return Task(environment, **{**defaults, **keywords})


def with_open_keywords(task: Task, keywords: Mapping[str, Any], **refused: Any) -> Task:
    """A task with more keywords. One that it fixes is refused, as is any of `refused` but None."""
    known = {name for kind in KEYWORDS.values() for name in kind.__dataclass_fields__}
    fixed = [name for name in task.fixed_among(keywords) if name in known]
    for name in [*fixed, *given(refused)]:
        whose = "the task" if task.name is None else f"the task {task.name}"
        advice = "; task.replace makes another" if task.name is None else ""
        raise InputError(f"{whose} is fixed, so {name} does not apply{advice}")
    return task.replace(**keywords) if keywords else task


def title_of(task: Task) -> str:
    """What tables call a task: by its name, or else by its scenario."""
    stated = task.settings.scenario or task.environment
    return task.name or (stated if isinstance(stated, str) else type(stated).__name__)
