"""Demands, quotas and utilities in handovers."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from femto_gym import InputError, Task
from femto_gym.handover import A3, Handover, Signals, simulate
from femto_gym.objectives import Utility
from femto_gym.scenarios import HetNetScenario

EXACT = Handover(measurement_error_db=0)
CAPACITY = 44e6  # of a cell whose links are all at the highest efficiency
BUSY = Handover(duration=4, speed_kmh=120, measurement_error_db=5, t310=0.1, demand_bps=8e6)
PRICED = HetNetScenario(n_users=12, user_data={"price": [1.0, 4.0]})


def still(rsrp_dbm, seconds=1.0, **details):
    """Constant signals (cells, users), with each cell on a carrier of its own."""
    rsrp = np.tile(np.array(rsrp_dbm, float), (round(seconds / 0.2) + 1, 1, 1))
    return Signals(rsrp, 0.2, carrier=range(rsrp.shape[1]), **details)


def started(signals, handover=EXACT, **keywords):
    env = Task("handover", scenario=signals, handover=handover, **keywords).make()
    return env, env.reset(seed=0)[0]


def played(env, seed=0):
    env.reset(seed=seed)
    env.action_space.seed(seed)
    steps = [env.step(env.sample_action())]
    while not steps[-1][3]:
        steps.append(env.step(env.sample_action()))
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


def revenue(rate, user):
    return user["price"] * np.sqrt(rate / 1e6)


def test_each_user_is_served_up_to_its_own_demand():
    demands = np.array([4e6, 30e6, 60e6])
    rates = np.array([4e6, 20e6, 20e6])  # The others share what the first leaves of 44 Mbit/s.
    signals = still([[-60] * 3], 2.0, user_data={"demand_bps": demands})
    env, seen = started(signals, agent_rewards="own")
    need = seen.reshape(3, -1)[:, env.feature_names.index("own_need")]
    assert need == pytest.approx(demands / (demands + CAPACITY))
    rewards, infos = played(env)
    assert infos[0]["agent_rewards"] == pytest.approx((rates / demands - 1) / 3)
    assert rewards == pytest.approx((rates / demands - 1).mean())
    assert infos[-1]["mean_throughput"] == pytest.approx(rates.mean())
    assert started(signals, observation="full")[1]["demand_bps"] == pytest.approx(demands)
    for part in (*signals.split(), *env.generator.stretches(), env.fork(0).signals):
        assert np.array_equal(part.user_data["demand_bps"], demands)


def test_two_demands_and_a_demand_of_zero_are_refused():
    signals = still([[-60] * 2], user_data={"demand_bps": [1e6, 2e6]})
    for scenario in (signals, HetNetScenario(user_data={"demand_bps": 2e6})):
        with pytest.raises(InputError, match=r"demand_bps.* does not apply with user_data"):
            Task("handover", scenario=scenario, handover=Handover(demand_bps=5e6))
    with pytest.raises(InputError, match=r"demand_bps.* does not apply with user_data"):
        simulate(signals, handover=Handover(demand_bps=5e6))
    with pytest.raises(InputError, match=r"user_data\['demand_bps'\]\[1\] must be above 0"):
        started(replace(signals, user_data={"demand_bps": [1, 0]}))
    with pytest.raises(InputError, match=r"user_data\['price'\] must have shape \(2,\)"):
        replace(signals, user_data={"price": [1]})


def test_a_user_without_room_is_unserved_until_another_leaves():
    active = np.ones((6, 3), bool)
    active[3:, 0] = False
    rsrp = [[-60] * 3, [-70] * 3, [-np.inf] * 3]
    env, _ = started(still(rsrp, quota=[1, 1, 9], active=active))
    assert not env.action_masks().reshape(3, -1)[:, 1:].any()
    rewards, _ = played(env)
    assert env.assignment.tolist() == [[0, 1, -1]] * 2 + [[-1, 1, 0]] * 3
    assert rewards == pytest.approx([-1 / 3] * 3 + [0] * 2)


def test_a_user_gives_up_a_place_at_which_its_link_has_failed():
    rsrp = [[-60, -60, -90], [-90, -90, -60]]
    env, _ = started(replace(still(rsrp, 4.0, quota=1), carrier=None))
    played(env)
    assert env.assignment[[0, -1]].tolist() == [[0, 1, -1], [0, -1, 1]]
    assert [(e.kind, e.target) for e in env.events] == [("link-failure", -1), ("recovery", -1)]


def test_of_two_users_that_start_towards_one_place_the_first_gets_it():
    signals = still([[-60] * 2, [-70] * 2], quota=[np.inf, 1])
    env, seen = started(signals, invalid_action="raise")
    assert env.feature_names[-5:-3] == ("own_room", "neighbour_1_room")
    assert seen.reshape(2, -1)[0, -5:].tolist() == [1, 0.5, 0, 0, 0]
    seen, *_ = env.step([1, 1])
    assert env.assignment.tolist() == [[1, 0]] and {event.user for event in env.events} == {0}
    assert seen.reshape(2, -1)[1, -5:].tolist() == [1, 0, 0, 0, 0]
    with pytest.raises(InputError, match="cell 1 has reached its quota"):
        env.step([0, 1])
    assert started(signals, observation="full")[1]["room"].tolist() == [2, 1]
    env.reset(options={"signals": still([[-70] * 2, [-60] * 2])})
    assert env.choices[:, 0].tolist() == [1, 0]


def test_a3_passes_over_a_full_cell():
    rsrp = np.tile([[-70.0], [-90], [-90]], (11, 1, 2))
    rsrp[2:, 1], rsrp[2:, 2] = -55, -60
    signals = Signals(rsrp, 0.2, carrier=range(3), quota=[2, 1, 1])
    events = simulate(signals, A3(), replace(EXACT, filter_k=0))
    assert [(e.user, e.target) for e in events if e.kind == "handover"] == [(0, 1), (1, 2)]


@pytest.mark.parametrize("action", ["target", "a3"])
def test_no_cell_ever_has_more_users_than_its_quota(action):
    rng, kinds = np.random.default_rng(0), set()
    for seed in range(25):
        quota = rng.integers(0, 5, 6)
        timers = rng.choice([0.01, 0.05, 0.3], 3)
        handover = replace(
            BUSY, preparation_time=timers[0], execution_time=timers[1], recovery_time=timers[2]
        )
        scenario = HetNetScenario(n_users=12, quota=quota)
        env = Task("handover", scenario=scenario, handover=handover, action=action).make()
        env.reset(seed=seed)
        cells = env.choices[:, 0]
        played(env, seed)
        events = list(env.events)
        for period, at_end in enumerate(env.assignment):
            while events and events[0].time <= 0.2 * (period + 1) + 1e-6:
                event = events.pop(0)
                kinds.add(event.kind)
                if event.kind in ("handover", "ping-pong", "recovery"):
                    cells[event.user] = event.target
                assert (np.bincount(cells[cells >= 0], minlength=6) <= quota).all()
            assert (cells == at_end)[cells >= 0].all()
            cells = at_end.copy()
            assert (np.bincount(cells[cells >= 0], minlength=6) <= quota).all()
    assert kinds >= {"handover", "handover-failure", "recovery"}


def test_the_reward_is_the_mean_utility_less_the_charges():
    data = {"demand_bps": [4e6, 64e6], "price": [3.0, 1.0]}
    signals = still([[-60] * 2, [-70] * 2], 0.4, user_data=data)
    task = Task("handover", scenario=signals, handover=EXACT, objective=Utility(revenue))
    users = task.make_parallel("own")
    users.reset(seed=0)
    assert list(users.step({"user_0": 0, "user_1": 0})[1].values()) == pytest.approx([6, 40**0.5])
    env = task.make()
    env.reset(seed=0)
    first = env.step([0, 0])[1]
    _, second, *_, info = env.step([1, 0])
    # The first user is off the air for 4 of 20 ticks, and leaves the other alone after 5.
    gained = 3 * (0.8 * 4) ** 0.5 + (0.25 * 40 + 0.75 * 44) ** 0.5
    assert [first, second] == pytest.approx([(6 + 40**0.5) / 2, (gained - 6) / 2])
    assert [info["cost"], info["value"]] == pytest.approx([-(first + second) / 2] * 2)
    assert info["mean_utility"] == pytest.approx((6 + 40**0.5 + gained) / 4)


@pytest.mark.parametrize("action", ["target", "a3"])
def test_the_served_share_as_a_utility_gives_the_usual_rewards(action):
    task = Task("handover", scenario=PRICED, handover=BUSY, action=action, agent_rewards="marginal")
    share = Utility(lambda rate, user: rate / user["demand_bps"] - 1)
    (usual, usual_infos), (own, infos) = (
        played(each.make()) for each in (task, task.replace(objective=share))
    )
    assert own == pytest.approx(usual) and infos[-1]["cost"] == pytest.approx(-usual.mean())
    for info, usual_info in zip(infos, usual_infos, strict=True):
        assert info["agent_rewards"] == pytest.approx(12 * usual_info["agent_rewards"])


def test_a_vector_of_episodes_has_the_single_ones_utilities():
    task = Task(
        "handover", scenario=replace(PRICED, quota=3), handover=BUSY, objective=Utility(revenue)
    )
    many, one = task.make_vec(2), task.make()
    many.reset(seed=[0, 5])
    one.reset(seed=5)
    for _ in range(8):
        action = one.sample_action()
        seen, rewards, *_ = many.step(np.array([0 * action, action]))
        own, reward, *_ = one.step(action)
        assert reward == pytest.approx(rewards[1]) and np.array_equal(own, seen[1])
    for changes in ({}, {"observation": "full"}, {"action": "a3"}):
        check_env(task.replace(**changes).make(), skip_render_check=True)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (Utility.alpha_fair(1), "not finite at 0"),
        (Utility(lambda rate, user: user["price"] * np.log(rate)), "not finite at 0"),
        (Utility("sum-rate", share=lambda count: 1 / count), "share does not apply"),
        (Utility("sum-rate", admission=True), "admission does not apply"),
        ("max-min", "max-min does not apply"),
        ("proportional-fair", "proportional-fair does not apply"),
    ],
)
def test_what_handovers_cannot_honour_is_refused_by_name(objective, words):
    with pytest.raises(InputError, match=words):
        Task("handover", scenario=PRICED, objective=objective)


def test_a_user_sees_what_it_would_gain_at_each_choice():
    data = {"price": [1.0, 3.0], "demand_bps": [4 * CAPACITY] * 2}
    signals = still([[-60, -65], [-65, -60]], user_data=data)
    env, seen = started(signals, objective=Utility(revenue))
    assert env.feature_names[-5:-3] == ("own_gain", "neighbour_1_gain")
    # A user has all of its own cell, and would have half of the other.
    gains = np.outer([1, 3], np.sqrt([CAPACITY / 1e6, CAPACITY / 2e6, 0, 0, 0]))
    mean_worth = 2 * np.sqrt(4 * CAPACITY / 1e6)
    assert seen.reshape(2, -1)[:, -5:] == pytest.approx(gains / (gains + mean_worth), rel=1e-4)
