"""Programme (7) in OR-Tools' CP-SAT. For each index of `paper-open-80` that it reads, it prints the
seconds and the makespan."""

import sys
import time

import numpy as np
from ortools.sat.python import cp_model

from femto_gym import Instance, schedule
from femto_gym.arrays import Ints
from femto_gym.suites import load_suite

_TICKS = 1e6  # in the selfish makespan, which no useful link exceeds


def cp_sat(instance: Instance) -> Ints:
    """Build and solve on one thread."""
    selfish = schedule(instance, instance.service_time.argmin(axis=0)).makespan
    ticks = (instance.service_time * _TICKS / selfish).round()
    links = [tuple(link) for link in np.argwhere(ticks <= _TICKS).tolist()]
    model = cp_model.CpModel()
    makespan = model.new_int_var(0, int(2 * _TICKS), "T")
    taken = {link: model.new_bool_var("") for link in links}
    for user in range(instance.n_users):
        model.add_exactly_one(taken[link] for link in links if link[1] == user)
    for station in range(instance.n_stations):
        model.add(
            sum(int(ticks[link]) * taken[link] for link in links if link[0] == station) <= makespan
        )
    model.minimize(makespan)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    if solver.solve(model) != cp_model.OPTIMAL:
        raise RuntimeError(f"CP-SAT ended with {solver.status_name()}")
    assignment = np.zeros(instance.n_users, np.int64)
    for (station, user), chosen in taken.items():
        assignment[user] += station * solver.value(chosen)
    return assignment


if __name__ == "__main__":
    for line in sys.stdin:
        played, start = load_suite("paper-open-80").instances[int(line)], time.perf_counter()
        stations = cp_sat(played)
        print(time.perf_counter() - start, schedule(played, stations).makespan, flush=True)
