"""From a command's options to the environment and the user's own parts that they name."""

from contextlib import suppress
from dataclasses import Field, dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

from baselines.cli.control import ControlOptions
from baselines.cli.handover import HandoverOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions
from baselines.cli.options import flag, numbers
from baselines.cli.traffic import TrafficOptions
from baselines.learning.runs.folder import digest
from baselines.solving.own import load_own
from baselines.tasks import Environment, choose_environment
from baselines.tasks.named import ChosenTask, choose_task
from femto_gym.errors import InputError
from femto_gym.scenarios import Scenario
from femto_gym.traffic import DailyTraffic

_SOURCES = {"scenario", "service_times", "rx_power", "stations"}


class Chosen(NamedTuple):
    """What the options select. `name` is the network's, for titles."""

    environment: Environment
    scenario: Scenario
    name: str


@dataclass(frozen=True)
class World:
    """The groups of options that say which environment a command runs, and on which network."""

    network: NetworkOptions
    motion: MotionOptions
    live: TrafficOptions
    cells: ControlOptions
    procedure: HandoverOptions

    @property
    def first_option(self) -> str | None:
        """The flag of one option that was given."""
        return next((flag(name) for group in vars(self).values() for name in group.given), None)

    def fixed_task(self, name: str, **others: Any) -> ChosenTask:
        """A named task. It takes none of these options, and none of the others."""
        task, stray = choose_task(name), self.first_option
        task.refuse(**{flag(key): value for key, value in others.items()}, **{str(stray): stray})
        return task

    def choose(self, env_id: str | None = None, seed: int = 0) -> Chosen:
        """The entry that the options select, and the scenario that it runs on."""
        network, motion, live, cells = self.network, self.motion, self.live, self.cells
        flags = {"--mobile": motion.mobile, "--traffic": live.traffic, "--control": cells.control}
        flags["--handover"] = self.procedure.handover
        if sum(flags.values()) > 1:
            raise InputError(f"give only one of {' and '.join(filter(flags.get, flags))}")
        network, reading = network.parted() if live.arrivals or live.profile else (network, {})
        control, handover = cells.made(), self.procedure.made(live.measurement_error_db)
        live = replace(live, measurement_error_db=None) if handover else live
        traffic = (
            replace(live, traffic=True).made(reading, DailyTraffic)
            if control
            else live.made(reading)
        )
        if traffic or handover:
            environment = choose_environment(traffic=traffic, control=control, handover=handover)
            if not network.given.keys() & _SOURCES:
                network = replace(network, scenario=environment.usual_scenario)
            if handover is None:
                scenario = environment.scenario(motion.load(network, seed)[0], network.n_users)
            else:
                motion.switched_on("mobile")
                scenario = environment.scenario(network.moving(seed, self.procedure.tick))
        else:
            scenario, dynamics = motion.load(network, seed)
            environment = choose_environment(dynamics=dynamics)
        check_id(environment, env_id)
        return Chosen(environment, scenario, network.name)

    @property
    def recorded_files(self) -> list[str]:
        """The digests of the files that hold a recording."""
        network = self.network
        paths = network.service_times, network.rx_power, network.users, self.live.arrivals
        return [digest(Path(path).expanduser().read_bytes()) for path in paths if path]

    def sweep(self, text: str | None) -> tuple[str, dict[Any, Any]]:
        """The setting and its values, from `NAME=VALUE,VALUE` or an option with several values."""
        from baselines.evaluation.sweeping import swept_values

        given = {"load": self.live.load, "energy_weight": self.cells.energy_weight}
        found = [(name, numbers(name, each)) for name, each in given.items()]
        found = [(name, values) for name, values in found if len(set(values or ())) > 1]
        if text is not None:
            name, _, listed = text.partition("=")
            if not name or not listed:
                raise InputError(
                    f"--sweep needs NAME=VALUE,VALUE, as in load=0.4,0.8, not {text!r}"
                )
            found.append((name.lstrip("-").replace("-", "_"), [*map(_value, listed.split(","))]))
        if len(found) > 1:
            names = " and ".join(flag(name) for name, _ in found)
            raise InputError(f"give several values for only one of {names}")
        return (found[0][0], swept_values(*found[0])) if found else ("", {})

    def with_option(self, name: str, value: Any) -> "World | None":
        """The same with another value of an option. None if there is no such option."""
        for part, group in vars(self).items():
            for each in fields(group):
                if flag(each.name) == flag(name):
                    return replace(
                        self, **{part: replace(group, **{each.name: _typed(each, value)})}
                    )
        return None


def _value(text: str) -> Any:
    """A number, a truth value or None, and else the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())


def _typed(option: Field[Any], value: Any) -> Any:
    """A value as the option would have read it."""
    kind: Any = (get_args(option.type) or [option.type])[0]
    if kind in (str, list[str]):
        text = "none" if value is None else str(value)
        return text if kind is str else [text]
    if type(value) is not kind and (kind, type(value)) != (float, int):
        wanted = {bool: "true or false", int: "whole numbers", float: "numbers"}[kind]
        raise InputError(f"{flag(option.name)} takes {wanted}, not {value!r}")
    return kind(value)


def check_id(environment: Environment, env_id: str | None) -> None:
    """An id only picks the version of what the other options select."""
    if env_id is not None and (named := choose_environment(env_id)).name != environment.name:
        flag = named if named.keyword else environment
        raise InputError(f"{env_id} goes {'with' if named.keyword else 'without'} --{flag.name}")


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
