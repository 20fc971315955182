"""Rebuild the suites: `python -m benchmarks.build_suites [--keep] [NAME ...]`.

With `--keep`, the stored instances and optima stay, and only missing objectives are added.
"""

import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from baselines.exact import EXACT
from baselines.methods import solve
from femto_gym.compiled.streams import held_out_keys
from femto_gym.errors import check_name
from femto_gym.files.atomic import replacing
from femto_gym.scenarios import make_scenario
from femto_gym.scenarios.base import instance_of
from femto_gym.suites.suite import DETAILS, FOLDER, FORMAT, SUITES, Optima, Suite, load_suite

_PROOF_SECONDS = 120.0


def build_suite(name: str, count: int = 100) -> Suite:
    """Draw a suite's instances from keys that no episode has, and solve them."""
    check_name("suite", name, SUITES)
    scenario = make_scenario(SUITES[name][0], n_users=SUITES[name][1])
    instances = tuple(instance_of(scenario, key) for key in held_out_keys(f"suite {name}", count))
    return with_all_optima(Suite(name, instances, {}))


def with_all_optima(suite: Suite) -> Suite:
    """Solve the instances for each objective that the suite lacks."""
    instances, optima = suite.instances, dict(suite.optima)
    for objective in [name for name in EXACT if name not in optima]:
        best = [solve(each, "optimal", objective, time_limit=_PROOF_SECONDS) for each in instances]
        rows = [(s.assignment, s.value, s.lower_bound, s.proven_optimal) for s in best]
        optima[objective] = Optima(*map(np.array, zip(*rows, strict=True)))
    return Suite(suite.name, instances, optima)


def write_suite(suite: Suite, folder: Path) -> None:
    """Write `NAME.npz` into a folder."""
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "service_time": [instance.service_time for instance in suite.instances],
        "macro": [-1 if instance.macro is None else instance.macro for instance in suite.instances],
    }
    for name in DETAILS:
        if getattr(suite.instances[0], name) is not None:
            arrays[name] = np.array([getattr(each, name) for each in suite.instances], np.float32)
    for objective, optima in suite.optima.items():
        arrays |= {
            f"{objective}_{field.name}": getattr(optima, field.name) for field in fields(Optima)
        }
    with replacing(folder / f"{suite.name}.npz") as temporary:
        np.savez_compressed(temporary, **arrays)


if __name__ == "__main__":
    for wanted in [name for name in sys.argv[1:] if name != "--keep"] or SUITES:
        suite = with_all_optima(load_suite(wanted)) if "--keep" in sys.argv else build_suite(wanted)
        write_suite(suite, FOLDER)
        proven = {objective: int(optima.proven.sum()) for objective, optima in suite.optima.items()}
        print(wanted, "proven:", proven, flush=True)
