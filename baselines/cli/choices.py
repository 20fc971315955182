"""From a command's options to the environment and the user's own parts that they name."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple

from baselines.cli.control import ControlOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions
from baselines.cli.options import flag
from baselines.cli.traffic import TrafficOptions
from baselines.environments import Environment, choose_environment
from baselines.environments.control import CellControl
from baselines.environments.named import ChosenTask, choose_task
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files import TableFormat
from femto_gym.scenarios import Scenario
from femto_gym.traffic import DailyTraffic

_SOURCES = {"scenario", "service_times", "rx_power", "stations"}


class Chosen(NamedTuple):
    """What the options select.

    Attributes:
        name: The network's, for titles.
        by_value: An entry for each value of the option `setting`, which may have several.
    """

    scenario: Scenario
    name: str
    setting: str
    by_value: dict[float, Environment]

    @property
    def environment(self) -> Environment:
        return next(iter(self.by_value.values()))


@dataclass(frozen=True)
class World:
    """The groups of options that say which environment a command runs, and on which network."""

    network: NetworkOptions
    motion: MotionOptions
    live: TrafficOptions
    cells: ControlOptions

    @property
    def first_option(self) -> str | None:
        """The flag of one option that was given."""
        return next((flag(name) for group in vars(self).values() for name in group.given), None)

    def fixed_task(self, name: str, **others: Any) -> ChosenTask:
        """A named task. It takes none of these options, and none of the others."""
        task, stray = choose_task(name), self.first_option
        task.refuse(**{flag(key): value for key, value in others.items()}, **{str(stray): stray})
        return task

    def choose(self, env_id: str | None = None, seed: int = 0, several: bool = False) -> Chosen:
        """The entry that the options select, and the scenario that it runs on."""
        network, motion, live, cells = self.network, self.motion, self.live, self.cells
        flags = {"--mobile": motion.mobile, "--traffic": live.traffic, "--control": cells.control}
        if sum(flags.values()) > 1:
            raise InputError(f"give only one of {' and '.join(filter(flags.get, flags))}")
        setting, by_value = self._variants()
        if len(by_value) > 1 and not several:
            raise InputError(f"only compare takes several {setting.replace('_', ' ')}s")
        if environment := next(iter(by_value.values()), None):
            if not network.given.keys() & _SOURCES:
                network = replace(network, scenario=environment.usual_scenario)
            if network.scenario and (live.arrivals or live.profile):  # They were for those tables.
                network = replace(network, **asdict(TableFormat()))
            scenario = environment.scenario(motion.load(network, seed)[0], network.n_users)
        else:
            scenario, dynamics = motion.load(network, seed)
            environment = choose_environment(dynamics=dynamics)
        check_id(environment, env_id)
        return Chosen(scenario, network.name, setting, by_value or {0.0: environment})

    def _variants(self) -> tuple[str, dict[float, Environment]]:
        form = TableFormat(**{f.name: getattr(self.network, f.name) for f in fields(TableFormat)})
        if not (controls := self.cells.variants()):
            return "load", {t.load: choose_environment(traffic=t) for t in self.live.variants(form)}
        traffics = replace(self.live, traffic=True).variants(form, DailyTraffic)
        if len(controls) == 1:
            return "load", {t.load: CellControl(controls[0], t) for t in traffics}
        if len(traffics) > 1:
            raise InputError("give several values for only one of --load and --energy-weight")
        return "energy_weight", {c.energy_weight: CellControl(c, traffics[0]) for c in controls}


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
