"""The exact solvers on large networks, and beside OR-Tools."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.optimize import linear_sum_assignment

import baselines
from baselines.exact import slots
from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from femto_gym import Instance
from femto_gym.scenarios import make_scenario
from femto_gym.suites import load_suite


def _draw(scenario: str, n_stations: int, n_users: int, seed: int = 0) -> Instance:
    made = make_scenario(scenario, n_stations=n_stations, n_users=n_users)
    return made.draw(np.random.default_rng(seed))


def _dense_assignment(instance: Instance) -> None:
    place_from_last = np.arange(1, instance.n_users + 1)
    linear_sum_assignment(
        (instance.service_time.T[:, :, None] * place_from_last).reshape(instance.n_users, -1)
    )


def many_users() -> None:
    for objective in ("latency", "proportional-fair"):
        for scenario in ("paper-open", "3gpp-hetnet"):
            above, below = sum(
                np.median(
                    in_turns(
                        partial(
                            baselines.solve, _draw(scenario, 6, 4000, seed), "optimal", objective
                        ),
                        partial(_dense_assignment, _draw(scenario, 6, 400, seed)),
                        rounds=3,
                    ),
                    axis=0,
                )
                for seed in range(5)
            )
            what = f"`optimal`, {objective}, `{scenario}`: 4,000 users over a dense 400"
            report(what, f"{above / below:.1f} × ({1e3 * above / 5:.0f} ms)")


def many_stations() -> None:
    """Each side in a process of its own, whose peak memory includes the draw."""
    (own, own_mb, value), (dense, dense_mb, dense_value) = (
        map(
            float, subprocess.check_output([sys.executable, "-m", "benchmarks.exact", side]).split()
        )
        for side in ("flow", "dense")
    )
    if not np.isclose(value, dense_value, rtol=1e-9, atol=0):
        raise RuntimeError(f"the two optima differ: {value} and {dense_value}")
    what = "`optimal`, latency, 600 stations and 10,000 users"
    report(f"{what}: time, over dense assignments", f"{own / dense:.2f} × ({own:.1f} s)")
    report(f"{what}: memory", f"{own_mb:.0f} MB (dense: {dense_mb:.0f} MB)")


def against_cp_sat() -> None:
    """OR-Tools runs in a process of its own, since it brings another copy of HiGHS."""
    if find_spec("ortools") is None:
        report("`optimal`: speed over CP-SAT", "skipped: pip install ortools")
        return
    suite, own, theirs, same = load_suite("paper-open-80"), 0.0, 0.0, 0
    baselines.solve(suite.instances[0], "optimal", "makespan")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "benchmarks.cp_sat"], text=True, **pipes) as rival:
        for index, instance in enumerate(suite.instances):
            print(index, file=rival.stdin, flush=True)
            took, value = map(float, rival.stdout.readline().split())
            own += seconds(partial(baselines.solve, instance, "optimal", "makespan"))
            theirs += took
            same += np.isclose(value, suite.optima["makespan"].value[index], rtol=1e-5, atol=0)
    figure = f"{theirs / own:.1f} × ({10 * own:.0f} ms, {10 * theirs:.0f} ms; {same} optima agree)"
    report("`optimal`, makespan: speed over CP-SAT on one thread", figure)


if __name__ == "__main__":
    baselines.solve(_draw("paper-open", 6, 300), "optimal")
    if sys.argv[1] == "dense":
        slots._MOST_DENSE_USERS = sys.maxsize  # noqa: SLF001
    large, found = _draw("paper-open", 600, 10_000), []
    print(
        seconds(lambda: found.append(baselines.solve(large, "optimal"))),
        peak_megabytes(),
        found[0].value,
    )
