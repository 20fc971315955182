from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from traffic_oracles import DISCIPLINES, full_times, slow_latencies, traces

import baselines
from baselines.paper.randomized import randomized_plan
from baselines.paper.relaxation import Relaxation
from baselines.rules.traffic import paper
from baselines.rules.traffic.alpha_optimal import alpha_optimal
from baselines.rules.traffic.linear import linear
from baselines.rules.traffic.marginal import marginal
from baselines.rules.traffic.range_expansion import achieved, best_bias, range_expansion
from baselines.rules.traffic.value_function import queue_value, value_function
from femto_gym import Instance
from femto_gym.envs.traffic import TrafficAssociationEnv
from femto_gym.scenarios import UserPool, make_scenario
from femto_gym.traffic import Trace, Traffic, simulate
from femto_gym.traffic.model import DISCIPLINES as NUMBERED

POOL = UserPool(make_scenario("3gpp-hetnet", n_stations=4).instance(0))


def steps(trace, traffic=None):
    """The environment before each step of a random policy."""
    env, rng = TrafficAssociationEnv(POOL, traffic=traffic), np.random.default_rng(0)
    env.reset(options={"trace": trace})
    for _ in range(trace.n_files):
        yield env
        env.step(rng.choice(np.flatnonzero(env.action_masks())))


def choice(rule, env, **options):
    return rule(env.sensors, **options)()[0]


def latency_under(rule, env, **reset):
    env.reset(**reset)
    while env.current_file is not None:
        *_, info = env.step(rule()[0])
        assert not info["invalid_action"]
    return info["mean_latency"]


def pinned_snapshot(env):
    state, times = env.snapshot, full_times(env.trace)[:, env.current_file]
    time = np.full((4, len(state.file) + 1), np.inf)
    time[state.station, np.arange(len(state.file))] = state.time
    time[:, -1] = np.where(env.action_masks(), times, np.inf)
    return Instance(time)


def same_by_lp(instance, ours, theirs):
    """Between two links that leave the makespan as it is, HiGHS cannot see a small difference."""
    time, load = (
        instance.service_time[:, -1],
        np.nan_to_num(instance.service_time[:, :-1], posinf=0).sum(1),
    )
    free = (load + time <= load.max())[[ours, theirs]].all()
    return ours == theirs or (
        free and 0 <= time[theirs] - time[ours] < 0.2 * instance.best_time.mean()
    )


@settings(max_examples=12)
@given(traces(4, 14))
def test_the_papers_methods_choose_as_their_solvers_do_on_the_pinned_snapshot(trace):
    trace = replace(trace, carrier=None, rx_power_dbm=trace.rx_power_dbm / 3 - 50)  # more choice
    for env in steps(trace):
        instance = pinned_snapshot(env)
        # The solvers break ties by index, and the rules by received power.
        order = np.argsort(-trace.rx_power_dbm[:, env.current_file])
        ordered = Instance(instance.service_time[order], macro=order.argmin())
        for name in ("selfish", "greedy"):
            expected = order[baselines.solve(ordered, name).assignment[-1]]
            assert choice(getattr(paper, name), env) == expected, name
        expected = order[baselines.solve(ordered, "sequential-fixing").assignment[-1]]
        assert same_by_lp(instance, choice(paper.sequential_fixing, env), expected)
        relaxation = Relaxation(instance, instance.service_time <= 2 * instance.best_time)
        relaxation.prefer_fast_links()
        share = relaxation.solve() * (relaxation.user == instance.n_users - 1)
        expected = relaxation.station[share.argmax()]
        assert same_by_lp(instance, choice(paper.rounding, env, rho=2), expected)


@settings(max_examples=4)
@given(traces(4, 8))
def test_randomized_draws_with_the_papers_probabilities(trace):
    trace = replace(trace, rx_power_dbm=trace.rx_power_dbm / 3 - 50)
    for file, env in enumerate(steps(trace)):
        if file == trace.n_files - 1:
            drawn = [choice(paper.randomized, env, seed=seed) for seed in range(100)]
            expected = randomized_plan(pinned_snapshot(env)).probabilities[:, -1]
            assert (expected[drawn] > 0).all()
            np.testing.assert_allclose(np.bincount(drawn, minlength=4) / 100, expected, atol=0.17)


@settings(max_examples=15)
@given(traces(4, 10), st.sampled_from(DISCIPLINES))
def test_marginal_is_best_if_no_other_file_comes(trace, discipline):
    traffic = Traffic(discipline=discipline)
    for file, env in enumerate(steps(trace, traffic)):
        if file == trace.n_files - 1:
            totals = {
                station: slow_latencies(trace, [*env.assignment[:-1], station], traffic).sum()
                for station in np.flatnonzero(env.action_masks())
            }
            assert totals[choice(marginal, env)] == pytest.approx(min(totals.values()))


@pytest.mark.parametrize("discipline", ["fcfs", "spt", "srpt", "ps"])
def test_a_queues_value_is_what_its_files_add_in_simulation(discipline):
    rng, runs, later = np.random.default_rng(0), 3000, 60
    sizes = np.array([1.0] if discipline == "ps" else [0.4, 0.9, 1.7])
    rates = np.full(len(sizes), 0.5 / sizes.sum())
    present = np.array([0.3, 0.6, 0.8] if discipline == "ps" else [0.5, 0.7, 1.2])
    # Runs follow each other at long intervals, each with and without the present files.
    times = np.c_[np.zeros((runs, 3)), rng.exponential(1 / rates.sum(), (runs, later)).cumsum(1)]
    times += 1000 * np.arange(runs)[:, None]
    service = np.c_[np.tile(present, (runs, 1)), rng.choice(sizes, (runs, later))]
    totals = []
    for kept in (slice(None), slice(3, None)):
        count, traffic = times[:, kept].size, Traffic(discipline=discipline, interference="always")
        trace = Trace(times[:, kept].ravel(), None, service[:, kept].ravel(), rate=[[1] * count])
        latency = simulate(trace, np.zeros(count), traffic, make_scenario("paper-open").radio)
        totals.append(latency.reshape(runs, -1).sum(axis=1))
    added = totals[0] - totals[1]
    value = queue_value(NUMBERED.index(discipline), present, rates, sizes)
    assert abs(value - added.mean()) < 3 * added.std() / runs**0.5 < 0.06 * value


def test_alpha_optimal_leaves_a_station_once_its_load_outweighs_its_rate():
    trace = Trace(np.zeros(6), None, np.ones(6), rate=np.outer([10, 5, 0, 0], np.ones(6)))
    env = TrafficAssociationEnv(POOL, traffic=Traffic(interference="always"))
    rule = alpha_optimal(env.sensors, alpha=2, memory=10)
    for _ in range(2):  # The second episode starts from no load again.
        latency_under(rule, env, options={"trace": trace})
        assert env.assignment.tolist()[:5] == [0, 0, 0, 0, 1]  # 10 · 0.9^(2k) < 5 from k = 4


def test_range_expansion_is_the_strongest_candidate_after_the_bias():
    env = TrafficAssociationEnv("paper-closed", traffic=Traffic(n_arrivals=200))
    for bias in (-25, 0, 9):
        latency = latency_under(range_expansion(env.sensors, bias_db=bias), env, seed=0)
        power = np.where(env.trace.permitted, env.trace.rx_power_dbm, -np.inf)
        power[power < power.max(axis=0) - 20] = -np.inf
        assert np.array_equal(
            env.assignment, (power + bias * np.c_[[0, 1, 1, 1, 1, 1]]).argmax(axis=0)
        )
        assert achieved([env.trace], env.traffic, env.radio, bias) == pytest.approx([latency])


def test_the_best_bias_is_the_best_of_all_even_if_it_is_negative():
    env = TrafficAssociationEnv("paper-open", traffic=Traffic(n_arrivals=300))
    drawn = [env.generator.trace(key) for key in range(6)]
    costs = {b: np.log(achieved(drawn, env.traffic, env.radio, b)).mean() for b in range(-21, 22)}
    assert best_bias(drawn, env.traffic, env.radio) == min(costs, key=costs.get) < 0


def test_other_rules_contain_range_expansion():
    env = TrafficAssociationEnv(traffic=Traffic(n_arrivals=200))
    expected = latency_under(range_expansion(env.sensors, bias_db=9), env, seed=0)
    rules = [rule(env.sensors, bias_db=9, window_db=0) for rule in (marginal, value_function)]
    rules.append(linear(env.sensors, weights={"weakness": -10 * np.log10(2), "macro": -9}))
    assert [latency_under(rule, env, seed=0) for rule in rules] == [expected] * 3


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_with_no_file_expected_the_value_function_is_marginal(discipline):
    traffic = Traffic(interference="always", discipline=discipline, n_arrivals=150)
    env = TrafficAssociationEnv(traffic=replace(traffic, sizes="exponential"))
    rules = [value_function(env.sensors, load_factor=factor) for factor in (0, 1)]
    blind, expecting = (latency_under(rule, env, seed=0) for rule in rules)
    assert blind == latency_under(marginal(env.sensors), env, seed=0) != expecting
