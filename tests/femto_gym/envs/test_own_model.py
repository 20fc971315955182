"""Quotas, user data and utilities in the environments that place users."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import femto_gym
from femto_gym import InputError, Instance, Task
from femto_gym.envs.seal import Seal
from femto_gym.objectives import Utility
from femto_gym.problem.limits import users_held
from femto_gym.scenarios import Dynamics, PaperScenario

DATA = {"demand_bps": [2e6, 8e6, 30e6], "price": [1, 2, 5]}
ONLINE = {"observation": "local", "user_order": "arrival"}
QUOTA = [np.inf, 2, 1, 2]


def revenue(rate, user):
    return user["price"] * np.minimum(rate, user["demand_bps"]) / 1e6 - 1


def with_overhead(count):
    return 0.9 ** np.sqrt(count) / count


UTILITIES = [
    Utility("sum-rate"),
    Utility("max-min", share=with_overhead),
    Utility.alpha_fair(1),
    Utility("satisfied", admission=True),
    Utility(revenue, share=with_overhead, admission=True),
]


def scenario(quota=QUOTA, **keywords):
    return PaperScenario(n_stations=4, n_users=9, quota=quota, user_data=DATA, **keywords)


def blocks(env, observation):
    columns = observation.reshape(env.action_space.n, -1).T
    return dict(zip(env.feature_names, columns, strict=True))


def tight_instances(count):
    rng = np.random.default_rng(0)
    while count:
        rates = rng.uniform(1e6, 9e7, (4, 6)) * (rng.random((4, 6)) < 0.55)
        quota = rng.integers(0, 4, 4).astype(float)
        if rates.any(axis=0).all() and users_held(rates > 0, quota) == 6:
            count -= 1
            yield Instance.from_rates(rates, quota=quota)


def spread(instance, assignment):
    return float(np.ptp(instance.rates(assignment)))


@pytest.mark.parametrize("objective", ["latency", "sum-rate", spread])
def test_the_mask_has_exactly_the_stations_that_strand_nobody(objective):
    env = gym.make("femto_gym/Association-v1", n_stations=4, n_users=6, objective=objective)
    everything, rng = (
        np.array(list(itertools.product(range(4), repeat=6))),
        np.random.default_rng(1),
    )
    counts = (everything[:, :, None] == np.arange(4)).sum(axis=1)
    for instance in tight_instances(40):
        linked = instance.permitted[everything, np.arange(6)].all(axis=1)
        possible = everything[linked & (counts <= instance.quota).all(axis=1)]
        observation, _ = env.reset(options={"instance": instance})
        for _ in range(6):
            user, mask, action = env.current_user, env.action_masks(), rng.integers(4)
            assert np.flatnonzero(mask).tolist() == np.unique(possible[:, user]).tolist()
            assert blocks(env, observation)["permitted"].tolist() == mask.tolist()
            observation, *_, info = env.step(action)
            fastest = np.where(mask, instance.service_time[:, user], np.inf).argmin()
            assert env.assignment[user] == (action if mask[action] else fastest)
            assert info["invalid_action"] == (not mask[action])
            possible = possible[possible[:, user] == env.assignment[user]]


def test_quotas_that_cannot_hold_the_users_or_would_leak_them_are_refused():
    with pytest.raises(InputError, match="quota holds only 8 of the 9"):
        Task("association", scenario=scenario(2)).make()
    closed = scenario([6, 9, 9, 9], listing_probability=0.7)
    Task("association", scenario=closed).make()
    with pytest.raises(InputError, match=r"quota.*leak"):
        Task("association", scenario=closed, **ONLINE).make()
    env = Task("association", n_stations=2, n_users=2, **ONLINE).make()
    with pytest.raises(InputError, match=r"quota.*leak"):
        env.reset(options={"instance": Instance([[1, 1], [1, np.inf]], quota=1)})
    env = Task("association", n_stations=2, n_users=2, invalid_action="raise").make()
    env.reset(options={"instance": Instance([[2, 1], [3, np.inf]], quota=1)})
    with pytest.raises(InputError, match="its quota is used up, or later users need"):
        env.step(0)


@pytest.mark.parametrize("utility", UTILITIES, ids=lambda each: each.name)
@pytest.mark.parametrize("view", [{}, ONLINE, {"observation": "full"}], ids=str)
def test_the_rewards_of_a_vector_add_up_to_the_utility(utility, view):
    quota = [2, 2, 0, 2] if utility.admission else QUOTA
    task = Task("association", scenario=scenario(quota), objective=utility, **view)
    envs, env, rng = task.make_vec(5), task.make(), np.random.default_rng(0)
    assert env.action_space.n == 4 + utility.admission
    envs.reset(seed=3)
    env.reset(seed=4)
    returns = np.zeros(5)
    for placed in range(1, 10):
        actions = rng.integers(env.action_space.n, size=5)
        seen, rewards, *_, infos = envs.step(actions)
        own, reward, *_ = env.step(actions[1])
        returns += rewards
        assert seen in envs.observation_space and reward == pytest.approx(rewards[1])
        row = {name: each[1] for name, each in seen.items()} if isinstance(own, dict) else seen[1]
        np.testing.assert_equal(own, row)
        assert envs.waiting.sum(axis=1).tolist() == [9 - placed] * 5
        done = np.flatnonzero(~env.waiting)
        so_far = utility.value(env.instance.select_users(done), env.assignment[done])
        assert returns[1] == pytest.approx(-so_far)
    for row, instance in enumerate(envs.instance):
        plan = femto_gym.schedule(instance, infos["assignment"][row], admission=utility.admission)
        assert infos["value"][row] == pytest.approx(plan.value(utility))
        assert returns[row] == pytest.approx(-plan.value(utility))
        for name in ("mean_latency", "makespan", "fairness"):
            assert infos[name][row] == pytest.approx(getattr(plan, name))
    assert (infos["assignment"] < 0).any() == utility.admission


def test_the_features_show_places_gains_and_data_after_the_usual_ones():
    goal = Utility("sum-rate", admission=True)
    small = PaperScenario(n_stations=2, n_users=3, quota=2, user_data={"demand_bps": 1e6})
    env = Task("association", scenario=small, objective=goal, **ONLINE).make()
    assert env.feature_names[:16] == Task("association", **ONLINE).make().feature_names
    rates, demands = [[8e6, 12e6, 1e6], [2e6, 4e6, 1e6]], {"demand_bps": [1e6, 3e6, 1e6]}
    env.reset(options={"instance": Instance.from_rates(rates, quota=[3, 1], user_data=demands)})
    seen = blocks(env, env.step(0)[0])
    assert seen["refuses"].tolist() == [0, 0, 1] and seen["permitted"].all()
    raw = {name: each[:2] / (1 - abs(each[:2]) + 1e-9) for name, each in seen.items()}
    typical = (8 + 12) / 2
    assert raw["places_left"] * 4 == pytest.approx([2, 1], rel=1e-5)
    assert raw["gain"] * typical / 2 == pytest.approx([6, 4], rel=1e-5)
    assert raw["gain_2"] * typical / 2 == pytest.approx([4, 4], rel=1e-5)
    assert raw["loss"] * typical / 2 == pytest.approx([4, 0], rel=1e-5)
    assert raw["relative_data_demand_bps"] == pytest.approx([3 / 6, 3 / 4], rel=1e-5)
    with pytest.raises(InputError, match=r"lacks user_data\['demand_bps'\]"):
        env.reset(options={"instance": Instance.from_rates(rates)})


def test_nothing_of_a_later_user_shows_online_or_under_the_seal():
    task = Task("association", scenario=scenario(), objective=UTILITIES[-1], **ONLINE)
    truth, shown, instance = task.make(), task.make(), task.scenario.instance(5)
    seal = Seal(truth, shown, {"instance": instance})
    seal.judging = True
    shown.reset()
    for step in range(8):
        assert (shown.instance.user_data["demand_bps"][step + 1 :] == 1).all()
        seen, fork = shown.step(step % 5)[0], truth.fork(step)
        np.testing.assert_array_equal(shown.batch.observe()[0], seen)
        np.testing.assert_array_equal(fork.batch.observe()[0], seen)
        for _ in range(8 - step):
            info = fork.step(fork.sample_action())[4]
        assert info["value"] == pytest.approx(task.objective.value(fork.instance, fork.assignment))


def test_max_slowdown_hides_no_link_from_a_quota_or_an_own_objective():
    instance = Instance([[1.0, 50.0], [90.0, 1.0]])
    for objective, quota, open_ in (
        ("latency", None, 1),
        ("latency", 2, 2),
        ("sum-rate", None, 2),
        (spread, None, 2),
    ):
        env = gym.make("femto_gym/Association-v1", n_stations=2, n_users=2, objective=objective)
        env.reset(options={"instance": replace(instance, quota=quota)})
        assert env.action_masks().sum() == open_


@pytest.mark.parametrize("objective", ["latency", UTILITIES[-1]], ids=["latency", "admission"])
def test_a_moving_network_keeps_quotas_and_its_users_data(objective):
    dynamics = Dynamics(n_frames=6, idle_probability=0.2, return_probability=0.7)
    keywords = {"objective": objective, "dynamics": dynamics, "observation": "full"}
    env = Task("mobile", scenario=scenario([2, 2, 1, 1]), **keywords).make()
    (seen, _), over, admission = env.reset(seed=1), False, objective != "latency"
    prices, total, uncovered = env.batch.worlds[0].user_data["price"], 0.0, 0
    while not over:
        instance = env.instance
        assert seen["price"].tolist() == prices[seen["user_id"]].tolist()
        assert seen["price"][: instance.n_users].tolist() == instance.user_data["price"].tolist()
        assert seen["quota"].tolist() == [2, 2, 1, 1]
        seen, reward, _, over, info = env.step(env.sample_action())
        total += reward
        if info["frame"] >= 0:
            stations = info["assignment"][: instance.n_users]
            plan = femto_gym.schedule(instance, stations, admission=admission)
            assert total == pytest.approx(-plan.value(objective) * (1 if admission else 1e3))
            assert info["served"] == (stations >= 0).sum()
            total, uncovered = 0.0, uncovered + info["uncovered"]
    assert (uncovered == 0) == admission


@pytest.mark.parametrize("utility", [UTILITIES[0], UTILITIES[-1]], ids=lambda each: each.name)
def test_a_contested_place_goes_to_the_best_link_and_each_user_gets_its_utility(utility):
    dynamics = Dynamics(n_frames=4, idle_probability=0, failure_probability=0)
    users = Task(
        "mobile", scenario=scenario(), objective=utility, dynamics=dynamics
    ).make_parallel()
    seen, _ = users.reset(seed=0)
    while users.agents:
        instance, wishes = users.instance, np.array([1] * 7 + [2, 3 + utility.admission])
        assert seen["user_0"] in users.observation_space("user_0")
        seen, rewards, _, _, infos = users.step(dict(zip(users.agents, wishes, strict=True)))
        stations = np.array([info["station"] for info in infos.values()])
        winners = np.sort(instance.service_time[1, :7].argsort()[:2])
        assert np.flatnonzero(stations == 1).tolist() == winners.tolist()
        assert stations[7:].tolist() == [2, -1 if utility.admission else 3]
        assert not any(info["invalid_action"] for info in infos.values())
        own = utility.utilities(instance.rates(stations, utility.share), instance.user_data)
        assert list(rewards.values()) == pytest.approx(own)


def test_lookahead_counts_the_waiting_rivals_for_a_station():
    small = PaperScenario(n_stations=2, n_users=4, quota=4)
    env = Task("association", scenario=small, user_order="arrival").make()
    instance = Instance([[4.0, 2.0, 3.0, 8.0], [6.0, 9.0, 4.0, 1.0]], quota=4)
    seen = blocks(env, env.reset(options={"instance": instance})[0])
    raw = {name: each / (1 - abs(each) + 1e-9) for name, each in seen.items()}
    assert raw["faster"] * 2 == pytest.approx([2, 2], rel=1e-5)
    assert raw["behind"] == pytest.approx([2, 6], rel=1e-5)
    assert raw["keener"] * 4 == pytest.approx([1, 2], rel=1e-5)
