"""From a command's options to its task, and to the user's own parts that they name."""

from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, fields, replace
from pathlib import Path
from typing import Any, get_args

from baselines.cli.declared import options_for, plain_values, values_for
from baselines.cli.model import data_choices, objective_for
from baselines.cli.network import NetworkOptions
from baselines.cli.options import ADMISSION_HELP, SHARE_HELP, Options, flag, option, panel
from baselines.cli.tables import TRAFFIC_PANEL, TableOptions
from baselines.learning.runs.folder import digest
from baselines.migrations.handovers import released_task
from baselines.solving.own import absolute_path, load_own
from baselines.tasks import recordings
from baselines.tasks.short_way import open_id, with_open_keywords
from femto_gym.errors import InputError, check_kind
from femto_gym.files.notes import log
from femto_gym.handover import Handover
from femto_gym.handover.generator import SCENARIO
from femto_gym.radio import Radio, RandomWaypoint
from femto_gym.scenarios import Dynamics
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.scenarios.world import MOBILE_USERS
from femto_gym.settings import Settings, declared
from femto_gym.tasks import Task, find_task
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.traffic import Control, Traffic

_PANELS = {
    "association": "The paper's task",
    "mobile": "Moving users (--mobile), beside those of the paper's task",
    "traffic": TRAFFIC_PANEL,
    "control": "Cell control (--control), beside those of live traffic",
    "handover": "Handovers (--handover)",
}
_mobile, _traffic, _control, _handover = map(panel, list(_PANELS.values())[1:])
_PARTS = {"mobile": Dynamics, "traffic": Traffic, "control": Control, "handover": Handover}

# Each class of settings, with the heading that its options have in the help.
SETTING_PANELS: list[tuple[str, Any]] = [
    (_PANELS[name], kind) for kinds in (KEYWORDS, _PARTS) for name, kind in kinds.items()
]
OWN_OPTIONS = ("scenario", "n_users", "n_stations", "radio", "arrivals", "profile")
_Declared: Any = options_for(SETTING_PANELS, without=OWN_OPTIONS)


@dataclass(frozen=True)
class SettingOptions(_Declared):  # type: ignore[misc]
    """The environments' keywords, and the fields of their objects of settings."""


@dataclass(frozen=True)
class TaskOptions(Options):
    """The options that select a task or an environment, and those that stand for no one setting."""

    task: str | None = option(
        "Take the environment and its settings from a task: a name that `femto-gym benchmark` "
        "lists, a JSON file, or module:name.",
        metavar="TASK",
    )
    admission: bool = option(ADMISSION_HELP, default=False)
    share: str | None = option(SHARE_HELP, metavar="NAME")
    mobile: bool = _mobile("Let users move, and assign them in each frame.", default=False)
    speed: float | None = _mobile(
        "Users move at this many m/s, give or take half. Default: 1.", min=0
    )
    traffic: bool = _traffic("Assign files that arrive and queue over time.", default=False)
    control: bool = _control("Set the cells' offsets and sleep through a day.", default=False)
    handover: bool = _handover("Decide handovers, with timers and failures.", default=False)
    tick: float | None = _handover(
        "A recording's rows are, or are resampled to be, so many seconds apart."
    )


# The environments that those of the options apply to which no class declares.
_HOMES = {
    "speed": ["mobile"],
    "tick": ["handover"],
    **{each.name: ["traffic", "control"] for each in fields(TableOptions)},
}


@dataclass(frozen=True)
class TaskChoice:
    """All options that say which task a command runs."""

    selection: TaskOptions
    settings: SettingOptions
    network: NetworkOptions
    tables: TableOptions

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "TaskChoice":
        """The choice that has these options, by their fields' names."""
        groups: list[Any] = [each.type for each in fields(cls)]
        names = [{each.name for each in fields(group)} for group in groups]
        for name in given.keys() - set().union(*names):
            raise KeyError(name)
        pairs = zip(groups, names, strict=True)
        return cls(*(group(**{k: given[k] for k in own & given.keys()}) for group, own in pairs))

    @property
    def given(self) -> dict[str, Any]:
        """The options that were set."""
        return {name: x for group in vars(self).values() for name, x in group.given.items()}

    @property
    def paths(self) -> dict[str, Any]:
        """Those that name a file or a `module:name`, in a form that holds from any folder."""
        paths = {name: x for group in vars(self).values() for name, x in group.paths.items()}
        if _is_file(text := self.selection.task or ""):
            paths["task"] = str(Path(text).resolve())
        elif ":" in text:
            paths["task"] = absolute_path(text)
        return paths

    @property
    def recorded_files(self) -> list[str]:
        """The digests of the files that hold a recording."""
        network = self.network
        paths = (
            network.service_times,
            *(network.rx_power or ()),
            network.users,
            self.tables.arrivals,
        )
        return [digest(Path(path).expanduser().read_bytes()) for path in paths if path]

    def resuming(self, folder: Path | None) -> "TaskChoice":
        """The same choice. For work that a folder holds, it may name a task that is retired."""
        if released_task(self.selection.task, folder) is self.selection.task:
            return self
        return self.of(self.given | {"task": "baselines.migrations.handovers:TASK"})

    def title(self, task: Task) -> str:
        """What tables call the task."""
        if text := self.selection.task:
            return task.name or Path(text).name
        return self.network.name(task.kind.scenario or SCENARIO)

    def task(self, seed: int = 0, env_id: str | None = None, suite: str | None = None) -> Task:
        """The task that the options make. `seed` draws the shadowing of listed users."""
        if self.selection.task is not None:
            return self._fixed_task(env_id=env_id, suite=suite)
        environment, given = self._environment(), self.given
        of_id, defaults = (environment, {}) if env_id is None else open_id(env_id)
        if of_id != environment:
            switch = f"without --{environment}" if of_id == "association" else f"with --{of_id}"
            raise InputError(f"{env_id} goes {switch}")
        keywords = defaults | self._keywords(KEYWORDS[environment])
        options = given.pop("admission", False), given.pop("share", None)
        if (objective := objective_for(keywords.get("objective"), *options)) is not None:
            keywords["objective"] = objective
        if suite is not None:
            for name in sorted(given.keys() - keywords.keys()):
                raise InputError(f"a suite is fixed, so {flag(name)} does not apply")
            return Task(environment, suite=suite, **keywords)
        for name in sorted(given.keys() - keywords.keys() - self.network.given.keys()):
            if name not in KEYWORDS and environment not in (homes := _homes_of(name)):
                switches = " or ".join(f"--{home}" for home in homes)
                raise InputError(f"{flag(name)} applies only with {switches}")
        Radio().refuse_with([environment], given)
        task = Task(environment, **keywords, **self._network_and_settings(environment, seed))
        if environment == "mobile" and isinstance(task.scenario, RecordedScenario):
            return _replaying(task, given)
        if environment != "handover" and isinstance(task.scenario, RecordedScenario):
            log.info(f"{self.network.users}: users stand at recorded places; --mobile moves them")
        return task

    def _environment(self) -> str:
        switches = [name for name in KEYWORDS if name in self.selection.given]
        if len(switches) > 1:
            raise InputError(f"give only one of {' and '.join(map(flag, switches))}")
        return switches[0] if switches else "association"

    def _keywords(self, kind: Any) -> dict[str, Any]:
        """The options that are keywords of some environment. `Task` refuses another one's."""
        given = self.settings.given
        texts = {
            name: given[name]
            for other in KEYWORDS.values()
            for name in declared(other) & given.keys()
        }
        return texts | values_for(kind, texts)

    def _network_and_settings(self, environment: str, seed: int) -> dict[str, Any]:
        """The scenario, and the environment's objects of settings, such as `traffic`."""
        kind, network, tables = KEYWORDS[environment], self.network, self.tables
        network, reading = network.parted() if tables.given else (network, {})
        given = self.settings.given | tables.read(reading)
        if (speed := self.selection.speed) is not None:
            if "mobility" in given or network.users is not None:
                raise InputError("--speed does not apply with --mobility, or to recorded movement")
            given["mobility"] = RandomWaypoint(0.5 * speed, 1.5 * speed)
        keywords: dict[str, Any] = {}
        for name, part in _parts_of(environment).items():
            keywords[name] = part(**(values := values_for(part, given)))
            keywords[name].refuse_with(given, values)
        if environment == "handover":
            return keywords | {"scenario": network.moving(seed, self.selection.tick)}
        if network.n_users is not None and "n_users" not in declared(kind):
            return keywords | {"n_users": network.n_users}  # `Task` says what to set instead.
        usual_users = MOBILE_USERS if environment == "mobile" else None
        return keywords | {"scenario": network.load(seed, usual_users, kind.scenario)}

    def _fixed_task(self, **others: Any) -> Task:
        """The task of `--task`. Options give again the code that its file names."""
        given, own_code = self.given, {}
        text = given.pop("task")
        if _is_file(text):
            code = [name for name in self.paths.keys() & given.keys() if ":" in given[name]]
            own_code = {name: load_own(given.pop(name)) for name in code if name != "scenario"}
            data = data_choices(given.get("user_data"))
            if data and all(map(callable, data.values())):
                own_code["user_data"] = data_choices(given.pop("user_data"))
            if "scenario" in code:
                own_code["scenario"] = NetworkOptions(scenario=given.pop("scenario")).load()
        task = Task.load(text, **own_code) if own_code else named_or_own_task(text)
        keywords = {name: x for name, x in self._keywords(task.kind).items() if name in given}
        stray = {flag(name): x for name, x in (given | others).items() if name not in keywords}
        return with_open_keywords(task, keywords, **stray)

    def sweep(self, text: str | None) -> tuple[str, dict[Any, Any]]:
        """The setting and its values, from `NAME=VALUE,VALUE` or a number's option with commas."""
        from baselines.evaluation.sweeping import swept_values

        found = []
        for kind in (*_PARTS.values(), Radio, *KEYWORDS.values()):
            for name, each in declared(kind).items():
                value = self.given.get(name)
                if isinstance(value, str) and each.takes(int, float) and not each.takes(Sequence):
                    found.append((name, tuple(plain_values(value))))
        found = [(name, values) for name, values in dict(found).items() if len(set(values)) > 1]
        if text is not None:
            name, _, listed = text.partition("=")
            if not name or not listed:
                raise InputError(
                    f"--sweep needs NAME=VALUE,VALUE, as in load=0.4,0.8, not {text!r}"
                )
            found.append((name.lstrip("-").replace("-", "_"), tuple(plain_values(listed))))
        if len(found) > 1:
            names = " and ".join(flag(name) for name, _ in found)
            raise InputError(f"give several values for only one of {names}")
        return (found[0][0], swept_values(*found[0])) if found else ("", {})

    def with_option(self, name: str, value: Any) -> "TaskChoice | None":
        """The choice with another value of an option. None if there is no such option."""
        for each in (each for group in vars(self).values() for each in fields(group)):
            if flag(each.name) == flag(name) and each.name != "objective":
                return TaskChoice.of(self.given | {each.name: _typed(each, value)})
        return None


def _parts_of(environment: str) -> dict[str, Any]:
    """By keyword, the classes of an environment's objects of settings."""
    defaults = {name: each.default for name, each in declared(KEYWORDS[environment]).items()}
    return {name: type(each) for name, each in defaults.items() if isinstance(each, Settings)}


def _homes_of(name: str) -> list[str]:
    """The environments that an option applies to."""
    having = [e for e in KEYWORDS if any(name in declared(x) for x in _parts_of(e).values())]
    return _HOMES.get(name, having)


def _replaying(task: Task, given: Mapping[str, Any]) -> Task:
    """Unless asked otherwise, an episode fits into the recorded tracks, and nobody idles."""
    if "idle_probability" not in given:
        task = task.replace(dynamics=replace(task.dynamics, idle_probability=0.0))
    fitted = recordings.fitted(task)
    if "n_frames" not in given:
        return fitted
    if (frames := fitted.dynamics.n_frames) < task.dynamics.n_frames:
        log.warning(f"the recording fills {frames} frames; the others will have no users")
    return task


def _is_file(task: str) -> bool:
    return task.lower().endswith(".json")


def named_or_own_task(text: str) -> Task:
    """The task of a name, of a JSON file, or at `module:name`."""
    if _is_file(text) or ":" not in text:
        return find_task(text)
    task: Task = load_own(text)
    check_kind(text, task, Task)
    return task


def _typed(option: Field[Any], value: Any) -> Any:
    """A value as the option would have read it."""
    kind: Any = (get_args(option.type) or [option.type])[0]
    if kind in (str, list[str]):
        text = "none" if value is None else str(value)
        return text if kind is str else [text]
    if type(value) is not kind and (kind, type(value)) != (float, int):
        raise InputError(f"{flag(option.name)} cannot be {value!r}")
    return kind(value)


def named_or_own(text: str | None, usual: str | None = "latency") -> Any:
    """A name as it is, or the part at `module:name`."""
    return load_own(text) if text and ":" in text else text or usual


def own_parts(wrapper: str | None, networks: list[str] | None) -> dict[str, Any]:
    """The wrapper and the networks that the options name, as `Setup` takes them."""
    return {"wrapper": wrapper and load_own(wrapper), "network": [*map(load_own, networks or ())]}


def load_metrics(arguments: list[str] | None) -> dict[str, Any]:
    """`module:name` and `LABEL=module:name`, by their labels."""
    metrics = {}
    for argument in arguments or ():
        label, _, path = argument.rpartition("=")
        if (label := label or path.rpartition(":")[2]) in metrics:
            raise InputError(f"two metrics are called {label!r}; write LABEL=module:name")
        metrics[label] = load_own(path)
    return metrics
