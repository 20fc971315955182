"""`Task`: one frozen object for an environment, its settings and its problems."""

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from femto_gym.errors import InputError, check_count, check_format, check_kind, check_name
from femto_gym.files.atomic import write_text
from femto_gym.objectives import Utility
from femto_gym.settings import PROBLEM, declared, unknown_setting
from femto_gym.suites import SUITES
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.tasks.stored import GivenCode, brief, from_json, to_json

FORMAT = 1
MOST_PROBLEMS = 100_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Task:
    """An environment with all its settings, and with test and validation problems of its own.

    Each keyword is also an attribute, as in `task.traffic`. A task *fixes* the keywords that make
    its problems, and any other that it states. A method may set the rest, such as the observation.

    Args:
        environment: `"association"`, `"mobile"`, `"traffic"`, `"control"` or `"handover"`.
        n_problems: How many test problems it has, and how many validation problems.
        suite: Stored instances that are its test problems. They set the scenario.
        about: A line that lists of tasks show.
        keywords: Those of `gym.make` for that environment.

    Attributes:
        keywords: Those that were stated.
        settings: All keywords of the environment, checked.
        scenario: The scenario object, of the size and with the radio that the keywords ask for.
        name: The one that it is registered under, or None.
    """

    environment: str
    keywords: Mapping[str, Any]
    settings: Any
    scenario: Any
    n_problems: int
    suite: str | None
    about: str
    name: str | None = field(default=None)

    def __init__(
        self,
        /,
        environment: str,
        *,
        n_problems: int = 100,
        suite: str | None = None,
        about: str = "",
        **keywords: Any,
    ) -> None:
        check_name("environment", environment, KEYWORDS)
        check_count("n_problems", n_problems, most=MOST_PROBLEMS)
        check_kind("about", about, str)
        stated = _stated(KEYWORDS[environment], keywords)
        settings = KEYWORDS[environment](**stated, **_suite_keywords(suite, environment, stated))
        vars(self).update(
            environment=environment,
            keywords={name: getattr(settings, name) for name in stated},
            settings=settings,
            scenario=settings.made_scenario(),
            n_problems=int(n_problems),
            suite=suite,
            about=about,
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "settings":
            raise AttributeError(name)
        return getattr(self.settings, name)

    def make(self) -> Any:
        """A Gymnasium environment."""
        return self._class("Env")(task=self)

    def make_vec(self, num_envs: int, **vector_keywords: Any) -> Any:
        """A vector environment. It takes `autoreset_mode`, `threads` and `max_episode_steps`."""
        return self._class("VectorEnv")(num_envs, task=self, **vector_keywords)

    def make_parallel(self, reward: str | None = None) -> Any:
        """A PettingZoo environment, for a moving network, cell control or handovers.

        Args:
            reward: `"shared"`, or one of the environment's rewards for each agent, such as `"own"`.
        """
        return import_module("femto_gym.envs.parallel").ByAgentEnv(self, reward)

    def _class(self, suffix: str) -> Any:
        module = import_module(f"femto_gym.envs.{self.environment}")
        return getattr(module, self.settings.env_class + suffix)

    def replace(self, **changes: Any) -> Self:
        """A task with other values of arguments. The name stays if none of them is fixed."""
        own = self._arguments
        if self.suite is not None and changes.keys() & _OF_SUITE:
            own |= {"suite": None, "scenario": self.settings.scenario, "n_users": self.n_users}
        own["environment"] = self.environment
        other = type(self)(**own | dict(self.keywords) | changes)
        if self.name is not None and not self.fixed_among(changes):
            vars(other)["name"] = self.name
        return other

    def on(self, scenario: Any) -> Self:
        """The same task on another scenario object, at that scenario's own size."""
        if scenario is self.scenario:
            return self
        return self.replace(scenario=scenario, n_users=None, n_stations=None)

    @property
    def kind(self) -> Any:
        """The class of `settings`."""
        return type(self.settings)

    @property
    def method_names(self) -> list[str]:
        """The keywords that change no problem. A method may choose those that are not stated."""
        return [name for name, each in declared(self.kind).items() if each.role != PROBLEM]

    def leaving_open(self, names: Collection[str]) -> Self:
        """The task without its statements on these of the `method_names`."""
        kept = {name: value for name, value in self.keywords.items() if name not in names}
        other = type(self)(self.environment, **self._arguments, **kept)
        vars(other)["name"] = self.name
        return other

    @property
    def _arguments(self) -> dict[str, Any]:
        return {"n_problems": self.n_problems, "suite": self.suite, "about": self.about}

    def fixed_among(self, changes: Mapping[str, Any]) -> list[str]:
        """The names of those changes that would alter what the task fixes."""
        left_open = set(self.method_names) - self.keywords.keys()
        return [
            name
            for name, value in changes.items()
            if name not in left_open and brief(value) != brief(self._value_of(name))
        ]

    def _value_of(self, name: str) -> Any:
        return self.settings.scenario if name == "scenario" else getattr(self, name, None)

    def to_json(self) -> dict[str, Any]:
        """The content of the task's file. It states every setting that the task fixes."""
        fixed = [name for name, each in declared(self.kind).items() if each.role == PROBLEM]
        names = [name for name in fixed if self.suite is None or name not in _OF_SUITE]
        values = {name: getattr(self.settings, name) for name in (*names, *self.keywords)}
        return {"environment": self.environment, **self._arguments, **to_json(values)}

    def brief(self) -> dict[str, Any]:
        """What tells the task from any other: as JSON, its settings that differ from the defaults.

        Arrays and a user's own code stand there as digests.
        """
        changed = {name: getattr(self, name) for name in self.settings.changed_settings()}
        changed = {name: x for name, x in changed.items() if name not in ("n_users", "n_stations")}
        return {"environment": self.environment, **brief(changed | {"scenario": self.scenario})}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the task as JSON. Your own code stands there as its name and a digest.

        The file holds a survey, a cell list or a recording whole. Your own function or object
        stands in it as its name, its plain parameters and a digest. The digest covers its source
        and the values that it reads, except those whose names begin with `_`.
        """
        content = {"format": FORMAT, **self.to_json()}
        write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str], **own_code: Any) -> Self:
        """Read a task's file. This runs no code.

        Args:
            own_code: Each function or object of your own that the file names, under its setting's
                name, as in `objective=revenue`. It must be the code that the file was saved with.
                Where several stand under one name, as the tiers' `path_loss` may, give a list.
        """
        try:
            content = json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
            if not isinstance(content, dict) or "environment" not in content:
                raise InputError("it is no task: it lacks the setting 'environment'")
            check_format("it", content.pop("format", FORMAT), FORMAT)
            code = GivenCode(own_code)
            task = cls(**from_json(content, code))
            code.check_all_used()
            if isinstance(given := own_code.get("objective"), Utility) and given != task.objective:
                raise InputError(f"its objective is {task.objective.name}, and not {given.name}")
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from None
        return task

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Task):
            return NotImplemented
        alike = (self.n_problems, self.suite) == (other.n_problems, other.suite)
        return alike and self.brief() == other.brief()

    def __hash__(self) -> int:
        return hash((self.environment, self.n_problems, self.suite))

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __repr__(self) -> str:
        stated = {**self.keywords, "n_problems": self.n_problems}
        if self.suite is not None:
            stated["suite"] = self.suite
        listed = ", ".join(f"{name}={value!r}" for name, value in stated.items())
        return f"Task({self.environment!r}, {listed})"


_PARTS_OF_A_MODEL = {
    "quota": "the scenario, as in HetNetScenario(quota=4)",
    "user_data": "the scenario, as in HetNetScenario(user_data={'demand_bps': 1e6})",
    "admission": "the objective, as in Utility('sum-rate', admission=True)",
    "share": "the objective, as in Utility('sum-rate', share=function)",
}
_OF_SUITE = {"scenario", "n_users", "n_stations", "radio"}


def _stated(kind: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords without those that say nothing. One of another environment is refused."""
    stated, declarations = {}, declared(kind)
    for name, value in keywords.items():
        if name in declarations:
            if value is not None or declarations[name].role != PROBLEM:
                stated[name] = value
        elif any(name in declared(other) for other in KEYWORDS.values()):
            # An environment with only one objective, observation or order takes that one's name.
            if value is not None and value != getattr(kind, name, None):
                only = f"it has only {getattr(kind, name)!r}" if hasattr(kind, name) else ""
                cause = kind.hints.get(name, only)
                shown = f"{name} does not apply to {kind.env_class}"
                raise InputError(f"{shown}: {cause}" if cause else shown)
        elif name in _PARTS_OF_A_MODEL:
            raise InputError(
                f"{name} is no keyword of a task; give it to {_PARTS_OF_A_MODEL[name]}"
            )
        else:
            raise unknown_setting(name, kind.env_class, [*declarations, "n_problems"])
    return stated


def _suite_keywords(suite: str | None, environment: str, stated: dict[str, Any]) -> dict[str, Any]:
    """The scenario and the size that a suite stands for."""
    if suite is None:
        return {}
    check_name("suite", suite, SUITES)
    if environment != "association":
        raise InputError(f"a suite has fixed instances, so it does not apply to {environment}")
    for name in sorted(_OF_SUITE & stated.keys()):
        raise InputError(f"a suite is fixed, so {name} does not apply")
    return dict(zip(("scenario", "n_users"), SUITES[suite], strict=True))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the setting {name!r} is given twice")
    return dict(pairs)
