import highspy
import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import brute_force, case, draws, instance_of, instances
from scipy.optimize import linear_sum_assignment

import baselines
from baselines.exact import branching, makespan
from baselines.exact.common_divisor import common_divisor
from baselines.solving.solvers import Bounded
from femto_gym import InputError, Instance
from femto_gym.scenarios import from_service_times

OBJECTIVES = ("latency", "makespan")


@pytest.fixture
def no_head_start(monkeypatch):
    """The search nearly always finds the optimum, which would leave the MILP untested."""
    monkeypatch.setattr(
        makespan, "search_makespan", lambda time, *_: Bounded(time.argmin(axis=0), 0.0)
    )


@pytest.mark.parametrize("record", case("instances"), ids=lambda record: record["name"])
def test_the_independent_optima(record):
    for objective, name in (("makespan", "optimal_makespan"), ("latency", "optimal_mean_latency")):
        solution = baselines.solve(instance_of(record), "optimal", objective)
        assert solution.proven_optimal
        assert solution.value == pytest.approx(record[name], rel=1e-9)
        assert solution.lower_bound == pytest.approx(record[name], rel=1e-6)


def test_the_matrix_that_crashes_scipys_highs():
    record = case("solver_trap")
    solution = baselines.solve(instance_of(record), "optimal", "makespan")
    assert solution.proven_optimal and solution.value == pytest.approx(record["optimal_makespan"])


@given(instances(), st.sampled_from([1, 1e-9, 1e6]))
def test_both_optima_equal_brute_force_at_any_scale(instance, scale):
    for objective in OBJECTIVES:
        solution = baselines.solve(Instance(instance.service_time * scale), "optimal", objective)
        assert solution.proven_optimal
        assert solution.value / scale == pytest.approx(brute_force(instance, objective), rel=1e-6)


@pytest.mark.parametrize("most_links", [0, 2000])
@settings(max_examples=150)
@given(instances(3, 7), st.sampled_from([1, 1e-9, 1e6]))
def test_each_proof_alone_equals_brute_force(
    no_head_start, monkeypatch, most_links, instance, scale
):
    """The MILP, or else branch and bound."""
    monkeypatch.setattr(branching, "_MOST_LINKS", most_links)
    if most_links:
        monkeypatch.setattr(makespan, "solve_under", None)
    solution = baselines.solve(Instance(instance.service_time * scale), "optimal", "makespan")
    assert solution.proven_optimal
    assert solution.value / scale == pytest.approx(brute_force(instance, "makespan"), rel=1e-6)


@pytest.mark.parametrize("scenario", ["paper-open", "paper-closed", "3gpp-hetnet"])
def test_growing_the_slots_loses_nothing(scenario):
    for instance in draws(10, scenario):
        every_slot = (instance.service_time[:, None] * np.arange(1, 81)[:, None]).reshape(-1, 80)
        expected = every_slot[linear_sum_assignment(every_slot)].sum() / 80
        assert baselines.solve(instance, "optimal").value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("time_limit", [1e-6, 0.3])
def test_a_time_out_keeps_a_valid_bound_and_claims_no_proof(time_limit):
    rng = np.random.default_rng(0)
    hard = Instance(rng.uniform(10, 100, 60) + rng.uniform(0, 2, (12, 60)))
    solution = baselines.solve(hard, "optimal", "makespan", time_limit=time_limit)
    assert not solution.proven_optimal
    assert (
        hard.best_time.sum() / 12
        <= solution.lower_bound
        < baselines.solve(hard, "search", "makespan").value
    )


def test_the_solver_can_be_swapped(no_head_start):
    (instance,) = draws(1, n_users=8, n_stations=3)
    for solver in (*pulp.listSolvers(onlyAvailable=True), pulp.HiGHS(msg=False, gapRel=0)):
        solution = baselines.solve(instance, "optimal", "makespan", solver=solver)
        assert solution.proven_optimal
        assert solution.value == pytest.approx(brute_force(instance, "makespan"))
    with pytest.raises(InputError, match=r"choose from: .*HiGHS"):
        baselines.solve(instance, "optimal", "makespan", solver="nope")


def test_other_users_of_highs_keep_their_thread_count():
    def own_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.maximize(highs.addIntegral(0, 4))
        return highs.getModelStatus()

    highspy.Highs.resetGlobalScheduler(True)
    try:
        for _ in range(2):
            for method in ("rounding", "sequential-fixing", "optimal"):
                solution = baselines.solve(instance_of(case("instances")[1]), method, "makespan")
            assert solution.proven_optimal
            assert own_solve() == highspy.HighsModelStatus.kOptimal
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize(
    ("times", "divisor"),
    [([6, 9, np.inf, 15], 3), ([4e-9, 6e-9, 7e-9], 1e-9), ([1, 2**0.5], 0), ([1, 2 + 1e-9], 0)],
)
def test_the_common_divisor(times, divisor):
    assert common_divisor(np.array(times)) == pytest.approx(divisor, abs=0)


@given(instances(4, 6))
def test_search_brackets_the_optimum(instance):
    solution, optimum = (
        baselines.solve(instance, "search", "makespan"),
        brute_force(instance, "makespan"),
    )
    assert solution.lower_bound <= optimum * (1 + 1e-9)
    assert optimum * (1 - 1e-9) <= solution.value <= optimum * 1.01


def test_search_is_deterministic_and_gains_from_effort():
    (instance,) = draws(1, n_users=200, n_stations=20)
    quick, again, long = (
        baselines.solve(instance, "search", "makespan", effort=e) for e in (0.01, 0.01, 1)
    )
    assert quick.assignment.tolist() == again.assignment.tolist()
    assert long.lower_bound <= long.value < quick.value


def test_search_comes_close_to_the_published_optima(public_data):
    rows = [
        line.split(",") for line in (public_data / "rcmax" / "optima.csv").read_text().split()[1:]
    ]
    gaps = []
    for name, _, _, optimum in rows:
        instance = from_service_times(public_data / "rcmax" / name).network
        solution = baselines.solve(instance, "search", "makespan")
        assert solution.lower_bound <= int(optimum) * (1 + 1e-12)
        gaps.append(solution.value / int(optimum) - 1)
    assert min(gaps) >= 0 and np.mean(gaps) <= 0.015


class Stalling(pulp.LpSolver):
    """As CBC does, it calls a programme infeasible when its time is up."""

    name, limits = "GLPK_STAND_IN", []

    def available(self):
        return True

    def actualSolve(self, problem, **_):
        self.limits.append(self.timeLimit)
        self.clock[0] += self.timeLimit or 5
        return -1


@pytest.mark.parametrize(
    ("time_limit", "own"), [(2.5, {}), (None, {"timeLimit": 3}), (None, {"options": ["sec 1"]})]
)
def test_a_solver_that_may_have_timed_out_proves_nothing(
    no_head_start, monkeypatch, time_limit, own
):
    instance, solver = (
        Instance(np.random.default_rng(0).uniform([[1], [2]], [[2], [3]], (2, 8))),
        Stalling(**own),
    )
    solver.clock = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: solver.clock[0])
    monkeypatch.setattr(pulp.LpProblem, "solve", lambda problem, s: s.actualSolve(problem))
    solution = baselines.solve(
        instance, "optimal", "makespan", time_limit=time_limit, solver=solver
    )
    assert solution.lower_bound <= brute_force(instance, "makespan") < solution.value
    assert solver.limits[-1] == (2 if time_limit else own.get("timeLimit"))  # whole, for GLPK
