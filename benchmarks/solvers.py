"""How fast and how good the solvers are, beside plain HiGHS."""

import csv
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import baselines
from baselines.methods import METHODS
from benchmarks.plain_highs import plain_highs
from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from femto_gym import Instance, schedule
from femto_gym.scenarios import from_service_times, make_scenario
from femto_gym.suites import load_suite


def _timed(instance: Instance, method: str) -> tuple[float, float]:
    """The makespan and the seconds of a method, or of `"plain"` HiGHS."""
    found = []
    if method == "plain":
        took = seconds(lambda: found.append(plain_highs(instance, integral=True)))
    else:
        took = seconds(
            lambda: found.append(baselines.solve(instance, method, "makespan").assignment)
        )
    return schedule(instance, found[0]).makespan, took


def against_highs() -> None:
    instances = load_suite("paper-open-80").instances
    fixing = partial(baselines.solve, method="sequential-fixing")
    times = sum(
        in_turns(partial(fixing, each), partial(plain_highs, each, integral=False), rounds=2).sum(
            axis=0
        )
        for each in instances
    )
    report("Sequential fixing, over one cold LP", f"{times[0] / times[1]:.2f} ×")

    _timed(instances[0], "optimal")
    runs = np.array(
        [[_timed(each, m) for m in ("plain", "search", "optimal")] for each in instances]
    )
    (plain, search, optimal), (plain_s, search_s, optimal_s) = (
        runs[..., 0].T,
        runs[..., 1].mean(axis=0),
    )
    report("`search`, `paper-open-80`: mean gap", f"{(search / plain - 1).mean():.3%}")
    figure = f"{plain_s / search_s:.0f} × ({1e3 * search_s:.1f} ms, {1e3 * plain_s:.0f} ms)"
    report("`search`: speed over plain HiGHS", figure)
    report("`optimal`: speed over plain HiGHS", f"{plain_s / optimal_s:.1f} ×")
    same = np.isclose(optimal, plain, rtol=2e-6, atol=0).sum()
    report("`optimal`: same optimum as plain HiGHS", f"{same} of {len(plain)}")
    closed = load_suite("paper-closed-80")
    found = np.array([_timed(each, "search")[0] for each in closed.instances])
    gap = (found / closed.optima["makespan"].lower_bound - 1).mean()
    report("`search`, `paper-closed-80`: mean gap", f"{gap:.3%}")


def rcmax() -> None:
    if "FEMTO_PUBLIC_DATA" not in os.environ:
        report("`search` on the R\\|\\|Cmax benchmark", "skipped: set FEMTO_PUBLIC_DATA")
        return
    folder, gaps = Path(os.environ["FEMTO_PUBLIC_DATA"]) / "rcmax", []
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        instance = from_service_times(folder / row["file"]).network
        value = baselines.solve(instance, "search", "makespan", time_limit=2).value
        gaps.append(value / float(row["optimal_makespan"]) - 1)
    report(f"`search`, 2 s on {len(gaps)} R\\|\\|Cmax files: mean gap", f"{np.mean(gaps):.2%}")


def large() -> None:
    """Each method in a process of its own, whose peak memory includes the interpreter."""
    runs = []
    for method in [name for name in METHODS if METHODS[name].solver]:
        for objective in ("latency",) if method == "optimal" else ("latency", "makespan"):
            command = [sys.executable, "-m", "benchmarks.solvers", method, objective]
            took, megabytes = subprocess.run(
                command, capture_output=True, check=True
            ).stdout.split()
            runs.append((float(took), float(megabytes), f"`{method}`, {objective}"))
    took, _, name = max(runs)
    report("800 users, 60 stations: slowest method but the MILP", f"{took:.2f} s ({name})")
    report("800 users, 60 stations: most memory", f"{max(run[1] for run in runs):.0f} MB")


if __name__ == "__main__":
    big = make_scenario(n_users=800, n_stations=60).draw(np.random.default_rng(0))
    duration = seconds(lambda: baselines.solve(big, *sys.argv[1:]).lower_bound)
    print(duration, peak_megabytes())
