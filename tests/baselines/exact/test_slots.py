import time

import numpy as np
import pytest
from hypothesis import given, settings
from oracles import brute_force, case, draws, instance_of, instances
from scipy.optimize import linear_sum_assignment

import baselines
from baselines.exact import flow, slots

FAIR = "proportional-fair"
OBJECTIVES = pytest.mark.parametrize("objective", ["latency", FAIR])


@pytest.fixture(params=["dense", "flow"])
def either_solver(request, monkeypatch):
    if request.param == "flow":
        monkeypatch.setattr(slots, "_MOST_DENSE_USERS", 0)


def every_slot(instance, objective):
    """The optimum from one plain linear assignment over all slots."""
    time, k = instance.service_time[:, None], np.arange(1, instance.n_users + 1)[:, None]
    crowding = k * np.log(k) - (k - 1) * np.log(np.maximum(k - 1, 1))
    cost = np.log(time) + crowding if objective == FAIR else time * k
    cost = cost.reshape(-1, instance.n_users)
    mean = cost[linear_sum_assignment(cost)].mean()
    return np.exp(mean) if objective == FAIR else mean


@pytest.mark.parametrize("record", case("proportional_fair"))
def test_the_independent_fair_optima(record, either_solver):
    solution = baselines.solve(instance_of(record), "optimal", FAIR)
    assert solution.proven_optimal and solution.value == pytest.approx(record["optimum"], rel=1e-9)
    selfish = baselines.solve(instance_of(record), "selfish", FAIR)
    assert selfish.value == pytest.approx(record["selfish"], rel=1e-9)


@OBJECTIVES
@given(instances())
def test_the_optimum_equals_brute_force(objective, either_solver, instance):
    solution = baselines.solve(instance, "optimal", objective)
    assert solution.proven_optimal
    assert solution.value == pytest.approx(brute_force(instance, objective), rel=1e-9)


@OBJECTIVES
@pytest.mark.parametrize(("first_links", "sweeps"), [(1, 1), (2, 150), (6, 150)])
@settings(max_examples=80)
@given(instances(9, 40))
def test_the_flow_finds_the_links_that_it_left_out(objective, first_links, sweeps, instance):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (
            ("MOST_DENSE_USERS", 0),
            ("FIRST_LINKS", first_links),
            ("SWEEPS", sweeps),
        ):
            patch.setattr(slots, f"_{name}", value)
        found = baselines.solve(instance, "optimal", objective).value
    assert found == pytest.approx(every_slot(instance, objective), rel=1e-9)


@OBJECTIVES
@pytest.mark.parametrize("looks", [1, 40, 153, 170])
@pytest.mark.parametrize("method", ["optimal", "search"])
def test_a_time_limit_ends_the_work_with_a_valid_bound(objective, looks, method, monkeypatch):
    """The clock is one that moves by a second at each look."""
    (instance,) = draws(1, "job-correlated", n_users=300, n_stations=9)
    optimum, calls, balance = (
        baselines.solve(instance, "optimal", objective).value,
        [],
        flow.balance,
    )
    slots._compile()
    monkeypatch.setattr(time, "perf_counter", iter(range(10**6)).__next__)
    monkeypatch.setattr(flow, "balance", lambda graph, _: calls.append(1) or balance(graph, 1))
    solution = baselines.solve(instance, method, objective, time_limit=looks)
    assert len(calls) <= max(looks - 150, 0)
    assert solution.lower_bound <= optimum <= solution.value * (1 + 1e-12)
    assert not solution.proven_optimal or solution.value <= optimum * (1 + 1e-6)
    assert looks < 150 or solution.value < 1.05 * solution.lower_bound
    assert looks > 1 or not solution.proven_optimal
