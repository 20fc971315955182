"""The handover environment: its steps against `simulate` and against algebra, and its clients."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import play
from pettingzoo.test import parallel_api_test, parallel_seed_test

import femto_gym
from femto_gym import InputError
from femto_gym.handover import A3, Handover, Signals, simulate

ID = "femto_gym/Handover-v0"
BRIEF = Handover(duration=3, speed_kmh=(30, 120), demand_bps=2e7, outage_rate=0.1)
SMALL = {"n_stations": 4, "n_users": 6, "handover": BRIEF}
EXACT = {"measurement_error_db": 0, "filter_k": 0}


def steady(rsrp_dbm, seconds=1.0, **more):
    """(cells, users), all the time."""
    return Signals(np.tile(rsrp_dbm, (2, 1, 1)), tick=seconds, **more)


def on(signals, **handover):
    keywords = {k: handover.pop(k) for k in ("action", "agent_rewards") if k in handover}
    env = gym.make(ID, scenario=signals, handover=Handover(**EXACT | handover), **keywords)
    env.reset(options={"signals": signals})
    return env


def efficiency(sinr):
    return min(0.6 * np.log2(1 + sinr), 4.4) * (sinr >= 0.1)


def wander(env, seed=0):
    env.action_space.seed(seed)
    return lambda _: env.sample_action() * (env.action_space.np_random.random() < 0.3)


@pytest.mark.parametrize("observation", ["local", "full"])
@pytest.mark.parametrize("action", ["target", "a3"])
def test_both_checkers_pass(action, observation):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    env = gym.make(ID, action=action, observation=observation, render_mode="rgb_array", **SMALL)
    check_env(env)
    sb3_check(env, warn=False)
    seen, over = env.reset(seed=1)[0], False
    while not over:
        assert env.observation_space.contains(seen)
        seen, _, terminated, over, _ = env.step(env.action_space.sample())
    assert not terminated and len(env.assignment) == 15


@pytest.mark.parametrize(("action", "agent"), [("target", "user_5"), ("a3", "cell_3")])
def test_pettingzoo_has_an_agent_per_user_or_cell(action, agent):
    parallel_api_test(env := femto_gym.parallel_handover_env(action=action, **SMALL))
    parallel_seed_test(lambda: femto_gym.parallel_handover_env(action=action, **SMALL))
    assert env.possible_agents[-1] == agent
    own, central = (
        femto_gym.parallel_handover_env(action=action, reward="own", **SMALL),
        gym.make(ID, action=action, **SMALL),
    )
    own.reset(seed=2), central.reset(seed=2)
    while own.agents:
        actions = central.sample_action()
        rewards = own.step(dict(zip(own.agents, actions, strict=True)))[1]
        assert sum(rewards.values()) == pytest.approx(central.step(actions)[1])


def test_stock_maskable_ppo_trains_on_it():
    from sb3_contrib import MaskablePPO

    env = gym.make(ID, invalid_action="raise", **SMALL)
    model = MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0)
    before = model.policy.action_net.weight.clone()
    assert not model.learn(64).policy.action_net.weight.equal(before)


def test_a3_inside_gives_the_events_of_simulate():
    env = gym.make(ID, action="a3", **SMALL | {"n_users": 24})
    offset, time = BRIEF.offsets_db.index(2), BRIEF.times_to_trigger.index(0.16)
    info = play(env, lambda _: np.full(4, offset * 3 + time), seed=4)[1]
    assert env.events == simulate(env.signals, A3(2, 0.16), BRIEF) and len(env.events) > 5
    kinds = env.events.to_frame()["kind"].value_counts()
    done, failed = kinds["handover"] + kinds.get("ping-pong", 0), kinds["handover-failure"]
    assert (info["handovers"], info["handover_failures"]) == (done, failed)
    assert info["handover_failure_rate"] == failed / (done + failed)
    assert info["handover_rate"] == pytest.approx(done / (24 * 3))


def test_a_cell_shares_its_band_equally_and_passes_on_what_a_user_does_not_need():
    snr_db = np.array([40.0, 10.0, 0.0, -11.0])
    env = on(steady([snr_db - 123]), demand_bps=9e6, q_out_db=-20, q_in_db=-19)
    rate = 10e6 * np.array([*map(efficiency, 10 ** (snr_db / 10))])
    share = (1 - 9e6 / rate[0]) / 2  # The first needs a fifth, and the last can use nothing.
    got = np.array([9e6, share * rate[1], share * rate[2], 0])
    total, info = play(env, lambda _: np.zeros(4, int), options={"signals": env.signals})
    assert got[1] < 9e6 and info["unserved"] == pytest.approx(1 - got.mean() / 9e6, rel=1e-5)
    assert info["mean_throughput"] == pytest.approx(got.mean(), rel=1e-5)
    assert info["p5_throughput"] == pytest.approx(np.percentile(got, 5), rel=1e-5)
    assert total == pytest.approx(-5 * info["cost"]) and info["cost"] == pytest.approx(
        info["unserved"]
    )


@pytest.mark.parametrize("carrier", [None, ("a", "b")])
def test_a_cell_interferes_with_data_in_proportion_to_its_load(carrier):
    over_noise = np.array([[1e2, 1e-9], [50, 1e6]])
    signals = steady(10 * np.log10(over_noise) - 123, carrier=carrier)
    env = on(signals, demand_bps=22e6)  # The second cell's user needs half of its band.
    sinr = 1e2 / (1 + 50 * 0.5 * (carrier is None))
    assert env.step([0, 0])[1] == pytest.approx(
        -max(1 - 10e6 * efficiency(sinr) / 22e6, 0) / 2, 1e-4
    )


def test_a_handover_costs_its_interruption_and_its_charge():
    env = on(steady([[-80.0], [-81.0]]), handover_cost=0.3)
    assert env.action_masks().tolist() == [True, True, False, False, False]
    assert env.step([1])[1] == pytest.approx(-(0.04 + 0.3) / 0.2)
    assert env.choices.tolist() == [[1, 0, -1, -1, -1]]
    rewards = [env.step([choice])[1:] for choice in (1, 2, 0, 0)]
    assert [each[-1]["invalid_action"] for each in rewards] == [False, True, False, False]
    assert [(e.time, e.kind) for e in env.events][1::2] == [(0.09, "handover"), (0.29, "ping-pong")]
    info = rewards[-1][-1]
    assert (info["ping_pong_rate"], info["interruption_time"]) == pytest.approx((0.5, 0.08))


@pytest.mark.parametrize(("periods", "kind"), [(4, "ping-pong"), (5, "handover")])
def test_only_a_stay_of_less_than_a_second_is_a_ping_pong(periods, kind):
    env = on(steady([[-80.0], [-81.0]], seconds=2))
    for choice in [1] + [0] * (periods - 1):
        seen = dict(zip(env.feature_names, env.step([choice])[0], strict=True))
    env.step([1])
    assert env.events[-1][::2] == (pytest.approx(0.09 + 0.2 * periods), kind, 0)
    assert seen["neighbour_1_last_cell"] == (kind == "ping-pong")


def test_the_figures_count_a_user_only_while_it_is_present():
    """Both lack a third of their demand. One stays for 2 s and hands over, the other for 1 s."""
    rsrp = np.tile([[-60.0, -np.inf], [-61.0, -np.inf], [-np.inf, -60.0]], (21, 1, 1))
    active = np.arange(21)[:, None] < [10, 5]
    signals = Signals(rsrp, 0.2, active=active, carrier=("a", "b", "c"))
    env = on(signals, demand_bps=66e6)
    steps = [env.step([int(period == 7), 0]) for period in range(20)]
    rewards, info = [step[1] for step in steps], steps[-1][4]
    assert rewards[:7] + rewards[10:] == pytest.approx([-1 / 3] * 7 + [0] * 10)
    unserved = (2.96 / 3 + 0.04) / 3
    expected = {"unserved": unserved, "cost": unserved + 0.2 / 3, "handover_rate": 1 / 3}
    expected |= {"mean_throughput": 44e6 * (0.98 + 1) / 2, "interruption_time": 0.04 / 2}
    assert {name: info[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("action", ["target", "a3"])
def test_a_user_with_no_permitted_cell_is_unserved_and_takes_no_band(action):
    permitted = [[False, True], [False, False]]
    signals = steady([[-60.0, -60], [-130, -130]], seconds=3, permitted=permitted)
    env = on(signals, demand_bps=40e6, action=action, agent_rewards="own")
    info = play(env, lambda _: [0, 0], options={"signals": signals})[1]
    assert (info["cost"], info["unserved"], info["mean_throughput"]) == (0.5, 0.5, 20e6)
    assert env.events == [] and (env.assignment == [-1, 0]).all()
    assert info["agent_rewards"].tolist() == ([-0.5, 0] if action == "target" else [0, 0])


def test_a_failure_costs_its_recovery_and_masks_the_user_meanwhile():
    env = on(steady([[-80.0], [-95.0]]), failure_cost=2)
    assert env.step([1])[1] == pytest.approx(-(0.15 + 2) / 0.2) and env.action_masks().sum() == 1
    assert env.step([0])[1] == pytest.approx(-0.14 / 0.2) and env.action_masks().sum() == 2


def test_the_marginal_reward_adds_what_a_user_takes_from_the_others():
    env = on(steady([[-60.0, -60.0]]), demand_bps=33e6, agent_rewards="marginal")
    # Each needs 3/4 of the band and gets 1/2. Without the other, it would lack nothing.
    assert env.step([0, 0])[4]["agent_rewards"] == pytest.approx([-(1 / 3 + 1 / 3) / 2] * 2)


def test_the_features_have_their_stated_values():
    rsrp = np.array([[[-80.0, -60], [-90, -np.inf]], [[-85, -60], [-88, -np.inf]]])
    xy = np.array([[(0, 0), (9, 9)], [(1.4, 0), (9, 9)]])
    signals = Signals(rsrp, 0.2, is_macro=[True, False], station_xy=np.eye(2), user_xy=xy)
    env = on(signals, demand_bps=11e6)
    seen = dict(zip(env.feature_names, env.step([0, 0])[0], strict=False))
    own, other = (
        10 * np.log10(np.linspace(*10 ** (rsrp[:, c, 0] / 10), 21)[1:].mean()) for c in (0, 1)
    )
    need = 1.1 / efficiency(10 ** (other / 10) / (10**-12.3 + 10 ** (own / 10) * 0.5))
    expected = {"connected": 1, "speed": 0.2, "unserved": 0, "stay_time": 0.2 / 1.2, "t310": 0}
    expected |= {"own_margin": (own - other) / 15, "own_others": 1 / 5, "own_others_need": 1 / 5}
    expected |= {"neighbour_1_margin": (other - own) / 15, "neighbour_1_small_cell": 1}
    expected |= {"neighbour_1_need": need / (1 + need), "neighbour_1_share": 1 / need}
    expected |= {"neighbour_1_others": 0, "neighbour_2_margin": 0, "neighbour_2_share": 0}
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=2e-3)


def test_a_vector_row_is_a_single_episode_on_any_number_of_threads():
    single, vector = gym.make(ID, **SMALL), gym.make_vec(ID, 3, threads=2, **SMALL)
    assert data_equivalence(single.reset(seed=7)[0], vector.reset(seed=5)[0][2])
    vector = pickle.loads(pickle.dumps(vector))
    for _ in range(15):
        action = single.sample_action()
        one, many = single.step(action), vector.step(np.array([action] * 3))
        assert data_equivalence(one[0], many[0][2]) and one[1] == many[1][2]
    assert many[3].all() and many[4]["cost"][2] == one[4]["cost"]
    assert vector.call("events")[2] == single.events


@pytest.mark.parametrize("given", [False, True])
def test_a_fork_keeps_the_past_and_draws_another_future(given):
    env = gym.make(ID, **SMALL)
    env.reset(seed=0)
    signals = env.signals
    seen, act = env.reset(options={"signals": signals})[0] if given else None, wander(env)
    for _ in range(6):
        seen = env.step(act(seen))[0]
    first, again, other = env.fork(1), env.fork(1), env.fork(2)
    assert data_equivalence(first.batch.observe()[0], seen) and first.events == env.events
    assert np.array_equal(first.signals.rsrp_dbm[:7], signals.rsrp_dbm[:7])
    with np.errstate(invalid="ignore"):
        change = abs(first.signals.rsrp_dbm[7:] - signals.rsrp_dbm[7:])
    assert 0 < np.nanmedian(change[0]) < np.nanmedian(change[-1])
    stepped = [each.step(np.zeros(6, int))[0] for each in (first, again, other)]
    assert data_equivalence(*stepped[:2]) and not data_equivalence(*stepped[1:])
    assert env.signals is signals and len(env.assignment) == 6


def test_smaller_signals_of_any_length_play_in_the_default_environment():
    env, signals = gym.make(ID), steady([[-80.0], [-90.0]], seconds=40)
    total, info = play(env, lambda _: np.zeros(84, int), options={"signals": signals})
    assert (total, len(env.assignment), info["mean_throughput"]) == (0, 200, 1e6)
    assert env.assignment[0, :2].tolist() == [0, -1]
    with pytest.raises(InputError, match=r"5 cells and 1 users, but the environment has 4 and 6"):
        gym.make(ID, **SMALL).reset(options={"signals": steady([[-80.0]] * 5)})


def test_the_seed_decides_the_errors_of_given_signals_unless_they_have_their_own():
    env = gym.make(ID, **SMALL)
    for own, differ in ((None, True), (3, False)):
        signals = steady([[-80.0], [-81.0]], seed=own, is_exact=True)
        seen = [env.reset(seed=seed, options={"signals": signals})[0] for seed in (0, 0, 1)]
        assert data_equivalence(*seen[:2]) and data_equivalence(*seen[1:]) != differ


def test_a_closed_cell_interferes_and_is_never_offered():
    env = on(steady([[-90.0], [-80.0]], seconds=2, permitted=[[True], [False]]))
    play(env, lambda _: [0], options={"signals": env.signals})
    assert env.choices.tolist() == [[0, -1, -1, -1, -1]]
    assert [(e.kind, e.target) for e in env.events] == [("link-failure", -1), ("recovery", 0)]


def test_text_and_pictures_follow_the_episode():
    for signals in (None, steady([[-80.0], [-81.0]], station_names=["north", "south"])):
        size = SMALL if signals is None else {"scenario": signals}
        text, picture = (gym.make(ID, render_mode=mode, **size) for mode in ("ansi", "rgb_array"))
        text.reset(seed=0), picture.reset(seed=0)
        before = picture.render()
        for env in (text, picture):
            env.step(np.ones(env.n_users, int))
        assert text.render().startswith("0.2 s: ") and (picture.render() != before).any()
    assert "1 handovers" in text.render() and "south" in text.render()
