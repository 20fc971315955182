"""From a command's options to the environment and the user's own parts that they name."""

from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

from baselines.cli.control import ControlOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions, flag
from baselines.cli.traffic import TrafficOptions
from baselines.environments import Environment, choose_environment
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
        setting, by_value: The option that has several values, if one has, and an entry for each.
    """

    environment: Environment
    scenario: Scenario
    name: str
    setting: str
    by_value: dict[float, Environment]


def choose(
    network: NetworkOptions,
    motion: MotionOptions,
    live: TrafficOptions,
    cells: ControlOptions,
    env_id: str | None = None,
    seed: int = 0,
    several: bool = False,
) -> Chosen:
    """The entry that the options select, and the scenario that it runs on."""
    flags = {"--mobile": motion.mobile, "--traffic": live.traffic, "--control": cells.control}
    if sum(flags.values()) > 1:
        raise InputError(f"give only one of {' and '.join(filter(flags.get, flags))}")
    form = TableFormat(**{f.name: getattr(network, f.name) for f in fields(TableFormat)})
    setting, by_value = _variants(live, cells, form)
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
    return Chosen(
        environment, scenario, network.name, setting, by_value if len(by_value) > 1 else {}
    )


def first_option(
    network: NetworkOptions, *groups: MotionOptions | TrafficOptions | ControlOptions
) -> str | None:
    """The flag of one option of these groups that was given."""
    given = list(network.given)
    for group in groups:
        given += [
            name
            for name, value in asdict(group).items()
            if value is not None and value is not False
        ]
    return flag(given[0]) if given else None


def fixed_task(
    name: str,
    network: NetworkOptions,
    *groups: MotionOptions | TrafficOptions | ControlOptions,
    **others: Any,
) -> ChosenTask:
    """A named task. It takes none of these groups' options, and none of the others."""
    task, stray = choose_task(name), first_option(network, *groups)
    task.refuse(**{flag(key): value for key, value in others.items()}, **{str(stray): stray})
    return task


def _variants(
    live: TrafficOptions, cells: ControlOptions, form: TableFormat
) -> tuple[str, dict[float, Environment]]:
    controls = cells.variants()
    traffics = (
        replace(live, traffic=True).variants(form, DailyTraffic)
        if controls
        else live.variants(form)
    )
    if len(controls) <= 1:
        control = next(iter(controls), None)
        return "load", {t.load: choose_environment(traffic=t, control=control) for t in traffics}
    if len(traffics) > 1:
        raise InputError("give several values for only one of --load and --energy-weight")
    entries = {
        c.energy_weight: choose_environment(traffic=traffics[0], control=c) for c in controls
    }
    return "energy_weight", entries


def check_id(environment: Environment, env_id: str | None) -> None:
    """An id only picks the version of what the other options select."""
    if env_id is not None and (named := choose_environment(env_id)).name != environment.name:
        flag = named if named.keyword else environment
        raise InputError(f"{env_id} goes {'with' if named.keyword else 'without'} --{flag.name}")


def named_or_own(text: str | None) -> Any:
    """A name as it is, or the part at `module:name`."""
    return load_own(text) if text and ":" in text else text


def load_metrics(arguments: list[str] | None) -> dict[str, Any]:
    """`module:name` and `LABEL=module:name`, by their labels."""
    metrics = {}
    for argument in arguments or ():
        label, _, path = argument.rpartition("=")
        if (label := label or path.rpartition(":")[2]) in metrics:
            raise InputError(f"two metrics are called {label!r}; write LABEL=module:name")
        metrics[label] = load_own(path)
    return metrics
