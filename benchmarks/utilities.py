"""`search` and `optimal` for utilities, against the programme over counts in plain HiGHS.

python -m benchmarks.utilities 30 --instances 5
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy.sparse import coo_array

import baselines
from femto_gym import Instance
from femto_gym.arrays import Floats
from femto_gym.objectives import Utility
from femto_gym.scenarios import make_scenario


def weighted_root(rate: Floats, user: Any) -> Any:
    return user["weight"] * np.sqrt(rate / 1e6)


def revenue(rate: Floats, user: Any) -> Any:
    return user["weight"] * (rate >= user["demand_bps"]) * user["demand_bps"] / 1e6


UTILITIES = [
    Utility("sum-rate"),
    Utility("satisfied"),
    Utility(weighted_root),
    Utility(revenue, admission=True),
]


def drawn(n_users: int, seed: int) -> Instance:
    """The paper's open network. Demands lie around the rate of an equal share of a best link."""
    rng = np.random.default_rng(seed)
    instance = make_scenario("paper-open", n_users=n_users).draw(rng)
    usual = np.median(instance.rate_bps.max(axis=0)) * instance.n_stations / n_users
    demand, weight = usual * rng.choice([0.5, 1, 2], n_users), rng.choice([1, 2, 5], n_users)
    return replace(instance, user_data={"demand_bps": demand, "weight": weight})


def plain_highs(instance: Instance, goal: Utility, time_limit: float) -> float:
    """The best sum to a gap of 1e-6, from every count and link. NaN if the time runs out."""
    stations, users = instance.service_time.shape
    table = goal.table(instance, np.arange(1, users + 1))
    count, station, user = np.nonzero(np.isfinite(table))
    refusal = goal.of_refusal(instance) if goal.admission else np.zeros(users)
    y, x = np.arange(users * stations), users * stations + np.arange(len(user))
    pair, rows = count * stations + station, np.cumsum([0, users, len(y), stations, len(x)])
    blocks = [
        (user, x, 1),  # one place for each user
        (rows[1] + pair, x, 1),  # Σ x = k y
        (rows[1] + y, y, -(y // stations + 1)),
        (rows[2] + y % stations, y, 1),  # one count for each station
        (rows[3] + x - len(y), x, 1),  # x ≤ y
        (rows[3] + x - len(y), pair, -1),
    ]
    row, column, entry = np.hstack([np.broadcast_arrays(*block) for block in blocks])
    matrix, model = coo_array((1.0 * entry, (row, column))).tocsc(), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.r_[np.zeros(len(y)), refusal[user] - table[count, station, user]]
    model.col_lower_, model.col_upper_ = np.zeros(model.num_col_), np.ones(model.num_col_)
    model.row_lower_ = np.repeat([0 if goal.admission else 1, 0, -np.inf, -np.inf], np.diff(rows))
    model.row_upper_ = np.repeat([1.0, 0, 1, 0], np.diff(rows))
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    kinds = highspy.HighsVarType
    model.integrality_ = [kinds.kInteger] * len(y) + [kinds.kContinuous] * len(x)
    highs = highspy.Highs()
    for option in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 1e-6)):
        highs.setOptionValue(*option)
    highs.setOptionValue("time_limit", time_limit)
    highs.passModel(model)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        return np.nan
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus().name}")
    return float(refusal.sum() - highs.getInfo().objective_function_value)


def with_cpu_seconds(work: Callable[[], float]) -> tuple[float, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def sum_by(method: str, instance: Instance, goal: Utility) -> float:
    found = baselines.solve(instance, method, goal)
    if method == "optimal" and not found.proven_optimal:
        raise RuntimeError("optimal gave no proof")
    return -found.value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("users", type=int)
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--time-limit", type=float, default=600.0, help="of plain HiGHS")
    given = parser.parse_args()
    instances = [drawn(given.users, given.first_seed + n) for n in range(given.instances)]
    plain = partial(plain_highs, time_limit=given.time_limit)
    solvers = plain, partial(sum_by, "optimal"), partial(sum_by, "search")
    for each in solvers:  # to load the libraries
        each(drawn(12, 0), UTILITIES[0])
    print(
        "| Utility | Plain HiGHS | `optimal` | `search` | Its gap | Least speed-ups | Time-outs |"
    )
    for goal in UTILITIES:
        runs = [[with_cpu_seconds(partial(f, x, goal)) for f in solvers] for x in instances]
        sums, seconds = np.transpose(runs, (2, 1, 0))
        stopped = np.isnan(sums[0])
        np.testing.assert_allclose(sums[1, ~stopped], sums[0, ~stopped], rtol=2e-6)
        times = " | ".join(f"{1e3 * each.mean():,.0f} ms" for each in seconds)
        least = " and ".join(f"{(seconds[0] / each).min():.0f}" for each in seconds[1:])
        gap = (1 - sums[2] / sums[1]).mean()
        print(f"| {goal.name} | {times} | {gap:.2%} | {least} | {stopped.sum()} |", flush=True)


if __name__ == "__main__":
    main()
