import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import brute_force, case, draws, instance_of, instances
from scipy.optimize import linprog

import baselines
from baselines.paper.rounding import round_shares
from femto_gym import InputError, Instance

CASES = pytest.mark.parametrize("record", case("instances"), ids=lambda record: record["name"])

# Mean makespans in ms from an independent implementation, over 1,500 draws.
EXPECTED = {
    30: (3.85, 4.73, 5.67, 5.64, 6.55, 7.67),
    50: (6.23, 7.08, 8.06, 8.11, 9.75, 12.79),
    80: (9.76, 10.61, 11.53, 11.65, 14.41, 20.34),
}


def makespan(instance, method, **options):
    return baselines.solve(instance, method, "makespan", **options).value


@CASES
def test_the_independent_answers(record):
    instance = instance_of(record)
    plan = baselines.solve(instance, "selfish").schedule
    assert {name: getattr(plan, name) for name in record["selfish"]} == pytest.approx(
        record["selfish"]
    )
    assert baselines.solve(instance, "greedy").assignment.tolist() == record["greedy_assignment"]
    assert baselines.lp_bound(instance) == pytest.approx(record["lp_bound"], rel=1e-9)
    expected_load = baselines.randomized_plan(instance).expected_load.max()
    assert expected_load == pytest.approx(record["randomized_max_expected_load"], rel=1e-9)


@pytest.mark.parametrize("record", case("counterexamples"), ids=lambda record: record["claim"])
def test_the_three_claims_that_fail(record):
    instance = instance_of(record)
    value = makespan(
        instance, record["method"], **{k: record[k] for k in ("rho", "gamma") if k in record}
    )
    assert value == pytest.approx(record["makespan"])
    assert makespan(instance, "optimal") == pytest.approx(record["optimal_makespan"])
    assert value > record["claimed_ratio"] * record["optimal_makespan"]


@pytest.mark.parametrize("n_users", EXPECTED)
def test_mean_makespans_match_an_independent_implementation(n_users):
    methods = ("sequential-fixing", "rounding", "greedy", "randomized", "selfish")
    rows = [
        [baselines.lp_bound(each), *(makespan(each, m) for m in methods)]
        for each in draws(300, n_users=n_users)
    ]
    means = 1e3 * np.mean(rows, axis=0)
    np.testing.assert_allclose(means, EXPECTED[n_users], rtol=0.1)
    assert means[1] / means[0] == pytest.approx(
        EXPECTED[n_users][1] / EXPECTED[n_users][0], rel=0.025
    )


@given(instances(), st.sampled_from([1, 2, 5]))
def test_theorem_one_holds_against_the_reduced_problem(instance, rho):
    time = instance.service_time
    reduced = Instance(np.where(time / instance.best_time <= rho, time, np.inf))
    assert makespan(instance, "rounding", rho=rho) <= (rho + 1) * brute_force(
        reduced, "makespan"
    ) * (1 + 1e-9)


@given(instances(5, 20), st.integers(0, 99))
def test_rounding_adds_at_most_one_user_to_a_fractional_load(instance, seed):
    share = np.random.default_rng(seed).random(instance.service_time.shape) * instance.permitted
    share /= share.sum(axis=0)
    time = np.where(instance.permitted, instance.service_time, 0)
    assignment = round_shares(instance.service_time, share)
    load = np.bincount(
        assignment, time[assignment, np.arange(instance.n_users)], instance.n_stations
    )
    assert (load <= ((share * time).sum(axis=1) + time.max(axis=1)) * (1 + 1e-6)).all()


@given(instances(closed=False))
def test_theorem_two_holds_under_open_access_without_a_threshold(instance):
    kappa = (instance.service_time / instance.best_time).max()
    assert makespan(instance, "greedy", gamma=np.inf) <= 2 * kappa * brute_force(
        instance, "makespan"
    )


@given(instances(5, 12))
def test_theorem_three_holds(instance):
    plan = baselines.randomized_plan(instance)
    np.testing.assert_allclose(plan.probabilities.sum(axis=0), 1)
    assert not plan.probabilities[~instance.permitted].any()
    time = np.where(instance.permitted, instance.service_time, 0)
    np.testing.assert_allclose((plan.probabilities * time).sum(axis=1), plan.expected_load)
    assert plan.expected_load.max() <= plan.upper_bound * (1 + 1e-12)


def test_randomized_draws_follow_its_probabilities():
    plan, rng = baselines.randomized_plan(draws(1, n_users=20)[0]), np.random.default_rng(0)
    samples = np.array([plan.sample(rng) for _ in range(3000)])
    frequency = (samples[:, None] == np.arange(6)[:, None]).mean(axis=0)
    assert ((plan.probabilities > 0.1) & (plan.probabilities < 0.9)).any()
    np.testing.assert_allclose(frequency, plan.probabilities, atol=0.035)


@given(instances())
def test_the_lp_bound_is_a_bound(instance):
    assert baselines.lp_bound(instance) <= brute_force(instance, "makespan") * (1 + 1e-9)


def algorithm_one(time, reading):
    """Sequential fixing with one cold LP per fixed share."""
    stations, users = time.shape
    bounds = np.array([[0.0, 1.0]] * time.size + [[0, np.inf]])
    loads = np.c_[np.kron(np.eye(stations), np.ones(users)) * time.ravel(), -np.ones(stations)]
    once = np.c_[np.tile(np.eye(users), stations), np.zeros(users)]
    cost = np.r_[1e-6 * time.ravel(), 1]
    while True:
        x = linprog(cost, loads, np.zeros(stations), once, np.ones(users), bounds).x[:-1]
        distance = np.minimum(x, 1 - x)
        if distance.max() < 1e-7:
            return x.reshape(time.shape).argmax(axis=0)
        open_ = bounds[:-1, 0] < bounds[:-1, 1] if reading == "printed" else distance > 1e-7
        nearest = np.where(open_, distance, np.inf).argmin()
        bounds[nearest] = round(x[nearest])


@pytest.mark.parametrize("reading", ["printed", "prose"])
def test_sequential_fixing_is_algorithm_one(reading):
    rng, same = np.random.default_rng(0), 0
    for _ in range(12):
        time = rng.uniform(1, 3, (2, 7))
        ours = baselines.solve(Instance(time), "sequential-fixing", reading=reading).assignment
        same += ours.tolist() == algorithm_one(time, reading).tolist()
    assert same >= (12 if reading == "printed" else 8)  # The prose leaves ties between shares open.


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("rounding", {"rho": 0.5}, "rho must be a number of at least 1"),
        ("greedy", {"gamma": np.nan}, "gamma must be"),
        ("randomized", {"threshold": -1}, "threshold must be"),
        ("sequential-fixing", {"reading": "x"}, "printed, prose"),
        ("greedy", {"rho": 5}, "no option 'rho'; its options are: gamma"),
        ("gredy", {}, "selfish, greedy, rounding"),
    ],
)
def test_bad_options_are_named(method, options, message):
    with pytest.raises(InputError, match=message):
        baselines.solve(Instance([[1.0]]), method, **options)
