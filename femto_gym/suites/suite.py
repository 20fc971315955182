"""The suites' table and their files."""

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from types import MappingProxyType

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import check_format, check_name
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import make_scenario

FORMAT = 1
FOLDER = Path(__file__).parent

# Each suite's scenario and number of users.
SUITES = MappingProxyType(
    {
        "paper-open-30": ("paper-open", 30),
        "paper-open-80": ("paper-open", 80),
        "paper-closed-30": ("paper-closed", 30),
        "paper-closed-80": ("paper-closed", 80),
        "3gpp-hetnet-80": ("3gpp-hetnet", 80),
        "job-correlated-20": ("job-correlated", 20),
    }
)

DETAILS = ("station_xy", "user_xy", "rx_power_dbm")  # stored as float32


@dataclass(frozen=True, eq=False)
class Optima:
    """The best known answers for one objective, an entry per instance. Values are in seconds.

    Attributes:
        proven: Whether `value` is the optimum. If not, that lies from `lower_bound` to `value`.
    """

    assignment: Ints
    value: Floats
    lower_bound: Floats
    proven: Bools


@dataclass(frozen=True, eq=False)
class Suite:
    """Instances, and their `Optima` by objective."""

    name: str
    instances: tuple[Instance, ...]
    optima: dict[str, Optima]


@cache
def load_suite(name: str) -> Suite:
    """One of `SUITES`."""
    check_name("suite", name, SUITES)
    return read_suite(FOLDER / f"{name}.npz")


def read_suite(path: Path) -> Suite:
    """Read a suite's file, which `benchmarks/build_suites.py` writes."""
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    check_format(path, int(arrays["format"]), FORMAT)
    for array in arrays.values():
        array.flags.writeable = False
    radio = getattr(make_scenario(SUITES[path.stem][0]), "radio", None)
    instances = []
    for index, macro in enumerate(arrays["macro"].tolist()):
        stored = {
            name: arrays[name][index] for name in ("service_time", *DETAILS) if name in arrays
        }
        instances.append(Instance(macro=None if macro < 0 else macro, radio=radio, **stored))
    optima = {
        objective: Optima(*(arrays[f"{objective}_{field.name}"] for field in fields(Optima)))
        for objective in (name.removesuffix("_proven") for name in arrays if "_proven" in name)
    }
    return Suite(path.stem, tuple(instances), optima)
