"""The simple rules, and quotas under every method."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from oracles import draws

import baselines
from baselines.methods import METHODS, bind
from femto_gym import InputError, Instance
from femto_gym.objectives import Utility
from femto_gym.problem.limits import users_held
from femto_gym.radio import Radio
from femto_gym.traffic import Traffic

SOLVERS = [name for name, method in METHODS.items() if method.solver]
NEVER_STRAND = ("rounding", "sequential-fixing", "search", "optimal")
REFUSING = Utility("sum-rate", admission=True)


def stations(instance, method, objective="latency"):
    return baselines.solve(instance, method, objective).assignment.tolist()


def with_quotas(count):
    rng = np.random.default_rng(0)
    for instance in draws(count, n_users=10, n_stations=4):
        dropped = (rng.random((4, 10)) < 0.3) & (instance.service_time > instance.best_time)
        time = np.where(dropped, np.inf, instance.service_time)
        quota = rng.permutation([rng.choice([0, 1, 3]), 2, 4, rng.choice([3, 4, 6, np.inf])])
        yield replace(instance, service_time=time, quota=quota)


def spread(instance, assignment):
    return instance.rates(assignment).std()


@pytest.mark.parametrize("method", SOLVERS)
def test_no_method_breaks_a_quota(method):
    answers = 0
    aims = ["latency", "makespan", REFUSING, spread]
    for instance, objective in zip(with_quotas(24), itertools.cycle(aims), strict=False):
        if not METHODS[method].obeys(objective):
            continue
        try:
            assignment = np.array(stations(instance, method, objective))
        except InputError as error:
            if not METHODS[method].quotas or (
                objective is REFUSING and not METHODS[method].admission
            ):
                assert f"the method {method} cannot" in str(error)
            elif users_held(instance.permitted, instance.quota) < 10 and objective is not REFUSING:
                assert "quota holds only" in str(error)
            else:
                assert f"{method} left no station" in str(error) and method not in NEVER_STRAND
                assert objective is not REFUSING
            continue
        answers += 1
        room = instance.quota - np.bincount(assignment + 1, minlength=5)[1:]
        assert (room >= 0).all() and (assignment.min() >= 0 or objective is REFUSING)
        if "objective" not in bind(method, objective, {}).solver.keywords:
            assert not instance.permitted[room > 0][:, assignment < 0].any()
    assert answers >= 3 or not METHODS[method].quotas


@pytest.mark.parametrize("method", ["selfish", "greedy", "rounding", "optimal"])
def test_a_repair_leaves_the_others_their_places(method):
    rates = [[9, 9, 1, 1], [8, 8, 2, 2], [1, 1, 1, 1]]
    instance = Instance.from_rates(rates, None, quota=[2, 2, 2])
    solution = baselines.solve(instance, lambda _: [0, 0, 1, 1])
    assert baselines.repair(solution, 0, method).assignment.tolist() == [2, 2, 1, 1]


def test_an_own_solver_that_breaks_a_quota_and_a_rule_that_strands_a_user_are_named():
    instance = Instance.from_rates([[9, 9], [1, 0]], quota=1)
    with pytest.raises(InputError, match=r"<lambda> gave a wrong answer: .* quota is 1"):
        baselines.solve(instance, lambda _: [0, 0])
    with pytest.raises(InputError, match="selfish left no station with room for user 1"):
        baselines.solve(instance, "selfish")
    assert stations(instance, "selfish", REFUSING) == [0, -1]
    assert stations(instance, lambda _: [-1, 0], REFUSING) == [-1, 0]


def test_reduced_lists_that_cannot_hold_the_users_give_way_to_all_links():
    instance = Instance.from_rates([[100, 90], [1, 2]], None, quota=1)
    assert stations(instance, "greedy") == stations(instance, "rounding") == [0, 1]
    assert sorted(stations(instance, "randomized")) == [0, 1]


def test_max_sinr_counts_each_bands_interference():
    power = [[-60.0, -60], [-61, -90], [-80, -80]]
    instance = Instance(np.ones((3, 2)), rx_power_dbm=power, carrier=["a", "a", "b"], radio=Radio())
    assert stations(instance, "max-sinr") == [2, 0]
    assert stations(replace(instance, carrier=None), "max-sinr") == [0, 0]


def test_nearest_minds_the_wrap_and_takes_the_faster_sector():
    places = {"station_xy": [[0, 0], [70, 0], [70, 0]], "user_xy": [[95, 0]]}
    instance = Instance([[1], [3], [2]], **places)
    assert stations(instance, "nearest") == [2]
    assert stations(replace(instance, wrap_xy=[[100, 0], [-100, 0]]), "nearest") == [0]


@pytest.mark.parametrize("method", ["max-sinr", "nearest"])
def test_a_rule_that_lacks_its_data_says_so(method):
    with pytest.raises(InputError, match=f"the method {method} needs"):
        baselines.solve(Instance([[1.0]]), method)


def test_least_loaded_counts_users_and_breaks_ties_by_the_link():
    instance = Instance([[2, 9, 1, 1, 9], [1, 1, 2, np.inf, 1]])
    assert stations(instance, "least-loaded") == [1, 0, 0, 0, 1]


def test_deferred_acceptance_is_stable():
    for instance in with_quotas(30):
        assignment = np.array(stations(instance, "deferred-acceptance", REFUSING))
        rate = instance.rate_bps
        own = np.where(assignment >= 0, rate[assignment, np.arange(10)], 0)
        for station, user in np.argwhere(rate > own):
            kept = own[assignment == station]
            assert len(kept) == instance.quota[station] and (kept >= rate[station, user]).all()


def test_in_live_traffic_they_take_the_highest_sinr_and_the_fewest_files():
    env = gym.make("femto_gym/TrafficAssociation-v0", traffic=Traffic(n_arrivals=60))
    names = ("max-sinr", "least-loaded", "selfish")
    highest, emptiest, fastest = (baselines.make_policy(name, env) for name in names)
    (seen, _), sensors, differences = env.reset(seed=0), env.unwrapped.sensors, 0
    for _ in range(60):
        files, candidates = sensors.queues.stations["files"][0], sensors.masks[0]
        assert candidates[emptiest(seen)] and files[emptiest(seen)] == files[candidates].min()
        assert highest(seen) == fastest(seen)
        differences += highest(seen) != emptiest(seen)
        seen = env.step(highest(seen))[0]
    assert differences
