"""Utilities, shares, quotas and admission, against right answers and against enumeration."""

import itertools
import json

import numpy as np
import pytest
from oracles import ROOT

import baselines
from baselines.exact import counts, makespan, slots, utilities
from baselines.exact.completion import complete
from baselines.solving.solvers import Bounded
from femto_gym import InputError, Instance
from femto_gym.objectives import Utility, as_objective
from femto_gym.problem.limits import seating

SNAPSHOTS = json.loads((ROOT / "tests" / "cases" / "own_model.json").read_text())["snapshots"]


def own(rate, user):
    return user["weight"] * np.sqrt(rate / 1e6)


def wavy(rate, user):
    return np.sin(rate / 1e6 * user["weight"])


def capped(rate, user):
    return user["weight"] * np.minimum(rate, user["demand_bps"])


def drawn(rng, stations=3, users=5, holds=True):
    while True:
        rates = rng.lognormal(16, 1, (stations, users)) * (rng.random((stations, users)) < 0.75)
        rates[rng.integers(stations, size=users), np.arange(users)] = rng.lognormal(16, 1, users)
        data = {"demand_bps": rng.lognormal(15, 1, users), "weight": rng.integers(1, 6, users)}
        quota = rng.choice([0, *rng.integers(1, 2 * users // stations + 1, 4), np.inf], stations)
        instance = Instance.from_rates(rates, quota=quota, user_data=data)
        if not holds or seating(instance.permitted, instance.quota).min() >= 0:
            return instance


def every_assignment(instance, admission=False):
    options = [[-1] * admission + np.flatnonzero(x).tolist() for x in instance.permitted.T]
    every = np.array(list(itertools.product(*options)))
    held = (every[:, :, None] == np.arange(instance.n_stations)).sum(axis=1)
    return every if instance.quota is None else every[(held <= instance.quota).all(axis=1)]


@pytest.mark.parametrize("case", SNAPSHOTS)
def test_the_right_answers(case):
    data = {name: case[name] for name in ("demand_bps", "weight")}
    instance = Instance.from_rates(case["rate_bps"], quota=case["quota"], user_data=data)
    for title, best in case["optimum"].items():
        name, _, admission = title.partition(", ")
        objective = name
        if name == "own" or admission:
            objective = Utility(own if name == "own" else name, admission=bool(admission))
        found = baselines.solve(instance, "optimal", objective)
        assert abs(found.value) == pytest.approx(best, rel=1e-6) and found.proven_optimal, title
    assert baselines.lp_bound(instance) == pytest.approx(case["lp_bound"], rel=1e-6)
    if "greedy" in case:
        assert baselines.solve(instance, "greedy").assignment.tolist() == case["greedy"]


@pytest.mark.parametrize("searches", [True, False])
def test_the_optimum_of_a_random_utility_is_that_of_enumeration(searches, monkeypatch):
    if not searches:  # The MILP then has to find the optimum, after one round of prices.
        monkeypatch.setattr(counts, "_ROUNDS", 1)
        monkeypatch.setattr(utilities, "_EFFORT_BEFORE_A_PROOF", 1)
    rng = np.random.default_rng(searches)
    steep = Utility.alpha_fair(8).function
    functions = ["sum-rate", "satisfied", own, wavy, capped, "max-min", steep]
    for turn in range(70):
        function = functions[turn % 7]
        admission = bool(rng.integers(2)) and turn % 7 < 5
        shares = rng.uniform(0.1, 1, 6)
        share = shares.__getitem__ if rng.integers(2) else None
        goal, instance = (
            Utility(function, share=share, admission=admission),
            drawn(rng, 3, 5, not admission),
        )
        best = min(goal.value(instance, each) for each in every_assignment(instance, admission))
        found, quick = (baselines.solve(instance, name, goal) for name in ("optimal", "search"))
        assert found.value == pytest.approx(best, rel=1e-6, abs=0) and found.proven_optimal, turn
        assert quick.lower_bound <= best + 1e-9 * abs(best), turn


@pytest.mark.parametrize("name", ["latency", "proportional-fair", "makespan"])
def test_the_optimum_of_a_time_under_quotas_is_that_of_enumeration(name, monkeypatch):
    rng, goal = np.random.default_rng(2), as_objective(name)
    for turn in range(30):
        if turn == 15:  # The flow and the MILP now have to find it.
            monkeypatch.setattr(slots, "_MOST_DENSE_USERS", 0)
            monkeypatch.setattr(
                makespan, "search_makespan", lambda t, *x: Bounded(seating(t < np.inf, x[-1]), 0.0)
            )
        instance = drawn(rng)
        best = min(goal.value(instance, each) for each in every_assignment(instance))
        found = baselines.solve(instance, "optimal", name)
        assert found.value == pytest.approx(best, rel=1e-6) and found.proven_optimal, turn


@pytest.mark.parametrize("name", ["latency", "proportional-fair"])
def test_the_flow_keeps_quotas_as_the_dense_solver_does(name, monkeypatch):
    rng = np.random.default_rng(3)
    instances = [drawn(rng, 14, 70) for _ in range(8)]
    dense = [baselines.solve(each, "optimal", name).value for each in instances]
    monkeypatch.setattr(slots, "_MOST_DENSE_USERS", 0)
    for instance, best in zip(instances, dense, strict=True):
        assert baselines.solve(instance, "optimal", name).value == pytest.approx(best, rel=1e-9)
        assert baselines.solve(instance, "optimal", name, time_limit=1e-9).lower_bound <= best


def test_a_completion_keeps_the_placed_and_the_refused_users():
    rng, goal = np.random.default_rng(4), Utility("sum-rate", admission=True)
    for _ in range(20):
        instance, waiting = drawn(rng, holds=False), rng.random(5) < 0.5
        every = every_assignment(instance, admission=True)
        begun = np.where(waiting, -1, rng.choice(every))
        best = min(goal.value(instance, x) for x in every[(every == begun)[:, ~waiting].all(1)])
        completed = complete(instance, goal, begun, waiting, "optimal")
        assert (completed == begun)[~waiting].all()
        assert goal.value(instance, completed) == pytest.approx(best)


def test_a_solution_with_refused_users_survives_its_file_and_an_outage(tmp_path):
    instance = drawn(np.random.default_rng(5), 4, 12)
    found = baselines.solve(instance, "optimal", Utility("sum-rate", admission=True))
    found.save(tmp_path / "found.npz")
    loaded = baselines.load_solution(tmp_path / "found.npz")
    assert loaded.assignment.tolist() == found.assignment.tolist() and -1 in loaded.assignment
    assert (loaded.value, loaded.proven_optimal) == (found.value, True)
    moved = found.assignment == found.assignment.max()
    mended = baselines.repair(found, int(found.assignment.max()))
    assert ((mended.assignment != found.assignment) == moved).all()


@pytest.mark.parametrize("name", ["satisfied", "sum-rate", "max-min"])
def test_a_time_limit_gives_a_valid_bound_and_a_seed_the_same_answer(name):
    instance = drawn(np.random.default_rng(6), 5, 25)
    best = baselines.solve(instance, "optimal", name).value
    hurried = baselines.solve(instance, "optimal", name, time_limit=1e-9)
    assert hurried.lower_bound <= best <= hurried.value and not hurried.proven_optimal
    first, again = (baselines.solve(instance, "search", name, seed=3) for _ in range(2))
    assert first.assignment.tolist() == again.assignment.tolist()


def test_a_utility_beyond_the_stated_size_is_refused():
    large = Instance(np.random.default_rng(7).uniform(1, 2, (6, 420)))
    with pytest.raises(InputError, match=r"too large to prove .* 1,000,000; use search"):
        baselines.solve(large, "optimal", "sum-rate")
    assert baselines.solve(large, "optimal", "sum-rate", time_limit=0.01).lower_bound > -np.inf
    with pytest.raises(InputError, match=r"too large to search .* 10,000,000"):
        baselines.solve(Instance(np.ones((6, 5000))), "search", "sum-rate")
