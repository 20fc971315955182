import copy
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test, render_test
from pettingzoo.utils import parallel_to_aec
from traffic_oracles import DISCIPLINES, link_rate, slow_latencies, traces

import femto_gym
from baselines import make_policy
from femto_gym import InputError
from femto_gym.envs.control.features import CELL_FEATURES
from femto_gym.scenarios import UserPool, make_scenario
from femto_gym.traffic import Control, Day, PowerModel, Trace, Traffic

ID = "femto_gym/CellControl-v0"
POOLS = {n: UserPool(make_scenario("3gpp-hetnet", n_stations=n).instance(0)) for n in (2, 3)}
SHORT = {"scenario": POOLS[3], "traffic": Traffic(n_arrivals=60), "control": Control(n_periods=5)}
FULL_RATE, ALONE = 20e6 * 7.4, -np.inf  # of a link at -40 dBm that hears no other
kinds = st.builds(
    Traffic,
    n_arrivals=st.just(5),
    discipline=st.sampled_from(DISCIPLINES),
    interference=st.sampled_from(["busy", "always"]),
    candidate_db=st.sampled_from([20, 5, None]),
)


def play(trace, actions, traffic=None, **control):
    """Returns the environment, the observations by name, the rewards and the last info."""
    env = gym.make(
        ID,
        scenario=POOLS[trace.n_stations],
        traffic=traffic or Traffic(n_arrivals=5),
        control=Control(n_periods=len(actions), **control),
    )
    first = env.reset(options={"trace": trace})[0]
    seen, rewards, ended, truncated, infos = zip(*map(env.step, actions), strict=True)
    assert ended == (False,) * (len(actions) - 1) + (True,) and not any(truncated)
    assert all(each in env.observation_space for each in (first, *seen))
    blocks = np.reshape(seen, (len(actions), trace.n_stations, -1)).transpose(2, 0, 1)
    return env, dict(zip(CELL_FEATURES, blocks, strict=True)), np.array(rewards), infos[-1]


@settings(max_examples=40)
@given(traces(3), kinds, st.integers(0, 6), st.integers(1, 7), st.booleans())
def test_fixed_offsets_give_the_latencies_of_range_expansion(trace, traffic, level, count, whole):
    if whole:  # As in surveys, where offsets then make ties.
        trace = replace(trace, rx_power_dbm=3 * np.round(trace.rx_power_dbm / 3))
    live = gym.make("femto_gym/TrafficAssociation-v0", scenario=POOLS[3], traffic=traffic)
    policy = make_policy("range-expansion", live, bias_db=3 * level)
    observation, _ = live.reset(options={"trace": trace})
    for _ in range(trace.n_files):
        observation = live.step(policy(observation))[0]
    env, _, rewards, info = play(trace, [[1, 1 + level, 1 + level]] * count, traffic)
    assert env.assignment.tolist() == live.assignment.tolist()
    assert env.latency.tolist() == live.latency.tolist()
    assert info["mean_latency"] == pytest.approx(live.latency.mean(), rel=1e-9)
    assert info["p95_latency"] == pytest.approx(np.percentile(live.latency, 95), rel=1e-9)
    cost = 1e3 * live.latency.mean() + 10 * info["energy"] / trace.n_files
    assert (-rewards.sum(), 1e3 * info["cost"]) == pytest.approx((cost, cost), rel=1e-9)


def test_a_day_worked_by_hand():
    # Periods of 10 s. The small cell is awake, asleep, asleep, and woken at 30 s, ready at 32 s.
    # Each file is alone in the network, and at the cap it takes the seconds given here.
    times, seconds = [1, 8, 15, 31, 33, 39], np.array([2, 4, 1, 1, 3, 5])
    power = [[-40, -60, -60, -60, -60, -40], [-60, -40, -40, -40, -40, -60]]
    day = Day(times, power, FULL_RATE * seconds, duration=40)
    actions = [[1, 1], [1, 0], [1, 0], [1, 1]]
    env, seen, rewards, info = play(day, actions, wake_time=2, energy_weight=0.5)
    assert env.assignment.tolist() == [0, 1, 0, 0, 1, 0]
    np.testing.assert_allclose(env.latency, seconds)
    # A macro draws 2 · 130 W idle and 2 · (130 + 4.7 · 20) = 448 W busy. Its last file ends 4 s
    # after midnight. A micro draws 78 W asleep, 112 W idle and 2 · (56 + 2.6 · 6.3) = 144.76 W.
    macro = [8 * 260 + 2 * 448, 9 * 260 + 448, 10 * 260, 8 * 260 + (2 + 4) * 448]
    micro = [8 * 112 + 2 * 144.76, 8 * 78 + 2 * 144.76, 10 * 78, 7 * 112 + 3 * 144.76]
    np.testing.assert_allclose([10, 10, 10, 14] * env.periods.power_w.T, [macro, micro])
    assert (info["energy"], info["mean_power"]) == pytest.approx((17229.32, 17229.32 / 44))
    np.testing.assert_allclose(
        -6 * rewards, 1e3 * np.array([4, 3, 0, 9]) + np.add(macro, micro) / 2
    )
    assert (info["asleep"], info["uncovered"]) == (0.5, 0)
    np.testing.assert_allclose(env.periods.latency, [3, 1, np.nan, 3])
    np.testing.assert_allclose(
        seen["utilisation"].T, [[0.2, 0.1, 0, 0.2], [0.2, 0.2, 0, 0.3]], 1e-6
    )
    np.testing.assert_allclose(seen["queue"][:, 1], [1 / 6, 0, 0, 0])
    np.testing.assert_allclose(seen["files"][:, 0], [1 / 101, 1 / 101, 0, 2 / 102], 1e-6)
    np.testing.assert_allclose(seen["throughput"][:2, 1], [0, 2.96 / 3.96], 1e-6)
    np.testing.assert_allclose(seen["neighbour_utilisation"], seen["utilisation"][:, ::-1], 1e-6)
    np.testing.assert_allclose(seen["overlap"][:, 1], (1 / 101) / (1 / 101 + 0.2), 1e-6)
    assert seen["asleep"][:, 1].tolist() == [0, 1, 1, 0]
    assert seen["time"][:, 0].tolist() == [0.25, 0.5, 0.75, 1]


def test_waking_may_span_periods_but_a_cell_that_still_works_has_not_slept():
    times = [0.5, 2.5, 3.5, 5.5, 6.5, 7.5]
    day = Day(times, [[-60] * 6, [-40] * 6], FULL_RATE * np.r_[2, [0.1] * 5], duration=8)
    env, seen, *_ = play(day, [[1, small] for small in (1, 0, 1, 1, 0, 1, 1, 1)], wake_time=2.2)
    assert env.assignment.tolist() == [1, 1, 1, 0, 0, 1]
    assert seen["waking"][:, 1].tolist() == [0, 0, 0, 0, 0, 1, 1, 0]


def test_where_idle_stations_interfere_a_sleeper_falls_silent_with_its_last_file():
    links = Trace([0, 0], [[-70, -60], [-60, -62]], [1, 1])
    small, loud, quiet = (
        link_rate(links, *link) for link in ((1, 0, [0]), (0, 1, [1]), (0, 1, []))
    )
    day = Day([0.5, 1.25], links.rx_power_dbm, [small, 0.25 * loud + 0.1 * quiet], duration=2)
    env, *_ = play(day, [[1, 1], [1, 0]], Traffic(interference="always"))
    np.testing.assert_allclose(env.latency, [1, 0.35])


@settings(max_examples=40)
@given(traces(3), st.sampled_from(DISCIPLINES), st.integers(0, 99))
def test_any_orders_charge_every_file_and_every_joule(trace, discipline, seed):
    actions = np.random.default_rng(seed).integers(-3, 8, (6, 3)).clip((1, 0, 0))
    duration, traffic = trace.arrival_time[-1] + 0.01, Traffic(discipline=discipline)
    day = Day(**vars(trace), duration=duration)
    env, _, rewards, info = play(day, actions, traffic, wake_time=0, uncovered_latency=7)

    chosen = actions[(6 * trace.arrival_time / duration).astype(int)].T
    level = np.where(trace.permitted & (chosen > 0), trace.rx_power_dbm + 3 * chosen, -np.inf)
    covered = level.max(axis=0) > -np.inf
    assert env.assignment.tolist() == np.where(covered, level.argmax(axis=0), -1).tolist()
    latency, stations = np.full(trace.n_files, 7.0), env.assignment[covered]
    if covered.any():
        parts = trace.arrival_time[covered], trace.rx_power_dbm[:, covered], trace.bits[covered]
        latency[covered] = slow_latencies(Trace(*parts, carrier=trace.carrier), stations, traffic)
    np.testing.assert_allclose(env.latency, latency, rtol=1e-7)

    begin, finish = trace.arrival_time[covered], (trace.arrival_time + latency)[covered]
    edges = np.unique(np.r_[np.linspace(0, duration, 7), begin, finish])
    middle, energy = (edges[1:] + edges[:-1]) / 2, 0.0
    for cell, (sleep, idle, busy) in enumerate([(150, 260, 448), *[(78, 112, 144.76)] * 2]):
        held = ((begin < middle[:, None]) & (middle[:, None] < finish))[:, stations == cell]
        awake = actions[(6 * middle / duration).astype(int).clip(max=5), cell] > 0
        resting = np.where(awake, idle, sleep) * (middle < duration)
        energy += np.where(held.any(axis=1), busy, resting) @ np.diff(edges)
    assert (info["energy"], info["uncovered"]) == pytest.approx((energy, (~covered).sum()), 1e-7)
    assert -rewards.sum() == pytest.approx(1e3 * latency.mean() + 10 * energy / len(latency), 1e-7)


def test_with_all_small_cells_asleep_their_own_users_are_uncovered():
    day = Day([0.1, 0.2], [[-40, ALONE], [ALONE, -40]], [FULL_RATE] * 2, duration=2)
    env, seen, rewards, info = play(day, [[1, 0]], energy_weight=0)
    assert env.assignment.tolist() == [0, -1] and info["uncovered"] == 1
    assert rewards.sum() == pytest.approx(-1e3 * (1 + 10) / 2)
    assert (seen["uncovered"][0] > 0).tolist() == [False, True]


def test_no_observation_shows_a_later_file():
    day = gym.make(ID, **SHORT).batch.generator.trace(0)
    early = day.arrival_time < 0.6 * day.duration
    other = Day(
        day.arrival_time,
        np.where(early, day.rx_power_dbm, day.rx_power_dbm[::-1]),
        np.where(early, day.bits, 1e5),
        duration=day.duration,
    )
    own, changed = (play(each, [[1, 3, 0], [2, 0, 4]] * 2 + [[1] * 3])[1] for each in (day, other))
    assert all((own[name][:3] == changed[name][:3]).all() for name in CELL_FEATURES)
    assert (own["throughput"][3] != changed["throughput"][3]).any()


@pytest.mark.parametrize("action", ["discrete", "box"])
def test_the_checkers_pass_without_a_warning(action):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    def parallel(**keywords):
        return femto_gym.parallel_control_env(**SHORT, action=action, **keywords)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", module="matplotlib|pyparsing")  # old beside new
        check_env(gym.make(ID, **SHORT, action=action))
        check_for_sb3(gym.make(ID, **SHORT, action=action))
        parallel_api_test(parallel(), num_cycles=12)
        parallel_seed_test(parallel)
        render_test(lambda render_mode=None: parallel_to_aec(parallel(render_mode=render_mode)))


@pytest.mark.parametrize(("action", "threads"), [("discrete", 1), ("box", 2)])
def test_the_vector_environment_equals_single_ones(action, threads):
    native = gym.make_vec(ID, 3, **SHORT, action=action, threads=threads)
    singles = gym.make_vec(ID, 3, vectorization_mode="sync", **SHORT, action=action)
    assert data_equivalence(native.reset(seed=4), singles.reset(seed=4), exact=True)
    singles.action_space.seed(0)
    for _ in range(13):
        actions = singles.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)
    assert native.call("trace") == singles.call("trace")


def test_real_actions_are_equal_parts_of_their_range():
    env = gym.make(ID, **SHORT, action="box")
    env.reset(seed=0)
    env.step([1, -1, -0.76]), env.step(np.float32([0.01, -0.74, 0.74]))
    assert env.periods.asleep.tolist() == [[False, True, True], [False] * 3]
    assert env.periods.offset_db.tolist() == [[18, 0, 0], [9, 0, 15]]


def test_the_cells_as_agents_play_the_same_day_and_their_own_rewards_add_up():
    central = gym.make(ID, **SHORT)
    shared, own = (femto_gym.parallel_control_env(**SHORT, reward=r) for r in ("shared", "own"))
    central.reset(seed=1), shared.reset(seed=1), own.reset(seed=1)
    for action in np.random.default_rng(0).integers(3, size=(5, 3)):
        observation, reward, over, _, info = central.step(action)
        actions = dict(zip(own.agents, action, strict=True))
        seen, rewards, ended, _, infos = shared.step(actions)
        assert set(rewards.values()) == {reward} and set(ended.values()) == {over}
        assert sum(own.step(actions)[1].values()) == pytest.approx(reward)
        blocks = np.ravel([each["observation"] for each in seen.values()])
        assert blocks.tolist() == observation.tolist() == shared.state().tolist()
        assert [each["invalid_action"] for each in infos.values()] == [action[0] == 0, False, False]
    assert infos["cell_2"]["energy"] == info["energy"] > 0 and not shared.agents
    with pytest.raises(ResetNeeded):
        shared.step(actions)
    shared.reset()
    with pytest.raises(InputError, match="action 8 of cell_1 is outside the action space"):
        shared.step(actions | {"cell_1": 8})
    with pytest.raises(InputError, match="cell_1 has no action"):
        shared.step({"cell_0": 1})


def test_a_macro_that_is_told_to_sleep_stays_awake_or_is_refused():
    env, strict = (gym.make(ID, **SHORT, invalid_action=each) for each in ("fallback", "raise"))
    assert np.flatnonzero(env.reset(seed=0)[1]["action_mask"] == 0).tolist() == [0]
    assert env.step([0, 0, 0])[4]["invalid_action"] and not env.step([1, 0, 0])[4]["invalid_action"]
    assert env.periods.asleep.tolist() == [[False, True, True]] * 2
    strict.reset(seed=0)
    with pytest.raises(InputError, match="station 0 is a macro, and never sleeps"):
        strict.step([0, 1, 1])


@pytest.mark.parametrize(
    ("kind", "action", "cause"),
    [
        ("discrete", [1, 8, 1], "action 8 of cell 1 is outside the action space: .* 0 to 7"),
        ("discrete", [1, 1, -1], "action -1 of cell 2"),
        ("discrete", [1.0, 1, 1], r"whole numbers of shape \(3,\), not float64"),
        ("discrete", 1, r"shape \(3,\), not int64 of shape \(\)"),
        ("discrete", [1, [1], 1], "whole numbers"),
        ("box", [0, 1.01, 0], "action 1.01 of cell 1 is outside the action space: .* -1 to 1"),
        ("box", [0, 0, np.nan], "action nan of cell 2"),
        ("box", None, "numbers of shape"),
    ],
)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(kind, action, cause):
    env = gym.make(ID, **SHORT, action=kind)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert len(env.periods.files) == 0


def test_a_vector_environment_names_the_cell_and_the_environment():
    envs = gym.make_vec(ID, 2, **SHORT)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="action 9 of cell 2 in environment 1"):
        envs.step([[1, 1, 1], [1, 1, 9]])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Control(energy_weight=-1), "energy_weight must be .* from 0 to .*, not -1"),
        (lambda: Control(wake_time=np.nan), "wake_time must be a finite number"),
        (lambda: Control(uncovered_latency=0), "uncovered_latency must be .* from 1e-09"),
        (lambda: Control(offsets_db=[]), "offsets_db must be a list of 1 to 64"),
        (lambda: Control(offsets_db=[3, 0]), "ascending order"),
        (lambda: Control(small_cell_power="nano"), "unknown small_cell_power 'nano'"),
        (lambda: PowerModel(-1, 2, 0, 1), "idle_w must be .* from 0"),
        (lambda: PowerModel(5, 2, 6, 1), "sleep_w, 6, is above its idle_w"),
        (lambda: Traffic(profile=[]), "at least one number"),
        (lambda: Traffic(profile=[1, -2]), "row 1 of the profile: the load is -2"),
        (
            lambda: gym.make(ID, traffic=Traffic(profile=[1], profile_time=5)),
            "profile_time.* does not apply",
        ),
        (lambda: gym.make(ID, control={"energy_weight": 1}), "control must be a Control"),
        (lambda: gym.make(ID, action="real"), "unknown action 'real'"),
        (lambda: gym.make_vec(ID, 100_000), "too many"),
        (lambda: Day([3], [[-50]], [1], duration=2), "after the day's duration"),
    ],
)
def test_bad_settings_name_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_copies_specs_and_traces_replay_a_day():
    env = gym.make(ID, **SHORT | {"scenario": "3gpp-hetnet", "n_stations": 3})
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=2), env.step([1, 0, 5])
    again.reset(options={"trace": pickle.loads(pickle.dumps(env.trace))}), again.step([1, 0, 5])
    others = again, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for _ in range(4):
        outcome = env.step([2, 4, 0])
        assert all(data_equivalence(each.step([2, 4, 0]), outcome, exact=True) for each in others)


def test_text_and_pictures_show_who_sleeps():
    text, picture = (gym.make(ID, **SHORT, render_mode=mode) for mode in ("ansi", "rgb_array"))
    frames = []
    for last in (0, 3):
        for env in (text, picture):
            env.reset(seed=0), env.step([1, 0, last])
        frames.append((picture.render() == (40, 60, 110)).all(axis=2).sum())
    lines = text.render().splitlines()
    assert lines[0].startswith("04:48") and "asleep" in lines[2] and "+6 dB" in lines[3]
    assert frames[0] == pytest.approx(2 * frames[1], rel=0.1)
