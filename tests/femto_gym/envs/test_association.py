import copy
import importlib
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from oracles import draws, instances, objectives, play

from femto_gym import InputError, Instance, schedule
from femto_gym.envs.placement.placements import FEATURES

ID = "femto_gym/Association-v0"
IDS = [name for name in gym.registry if "Association-" in name and "Traffic" not in name]
OBJECTIVES, OBSERVATIONS = ("latency", "makespan"), ("lookahead", "local", "full")
TOY = Instance([[1, 4, 2], [3, np.inf, 1]])


def on(instance, **keywords):
    env = gym.make(ID, n_stations=instance.n_stations, n_users=instance.n_users, **keywords)
    return env, env.reset(seed=0, options={"instance": instance})[0]


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("scenario", ["paper-open", "paper-closed"])
@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("library", ["gymnasium.utils", "stable_baselines3.common"])
def test_both_checkers_pass(name, scenario, observation, library):
    check_env = importlib.import_module(f"{library}.env_checker").check_env
    env = gym.make(name, scenario=scenario, observation=observation, n_users=12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", module="matplotlib|pyparsing")  # old beside new
        warnings.filterwarnings("ignore", ".*service_time has an unconventional shape")
        draws_too = (library, scenario, observation) == (
            "gymnasium.utils",
            "paper-closed",
            "lookahead",
        )
        check_env(env, skip_render_check=not draws_too)


@pytest.mark.parametrize("name", IDS)
def test_seeds_reproduce_and_copies_go_on_alike(name):
    env, twin = gym.make(name, n_users=9), gym.make(name, n_users=9)
    first = env.reset(seed=3)[0]
    assert not np.array_equal(first, twin.reset(seed=4)[0])
    assert np.array_equal(first, twin.reset(seed=3)[0])
    assert data_equivalence(env.step(1), twin.step(1), exact=True)
    others = [twin, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = [env.step(2), env.reset(), env.step(0)]
    for other in others:
        assert data_equivalence([other.step(2), other.reset(), other.step(0)], expected, exact=True)


@given(instances(4, 12), st.sampled_from(OBJECTIVES), st.sampled_from(OBSERVATIONS), st.booleans())
def test_each_reward_is_the_exact_rise_in_the_objective(instance, objective, observation, arrival):
    order = "arrival" if arrival else "longest-first"
    env, seen = on(instance, objective=objective, observation=observation, user_order=order)
    env.action_space.seed(0)
    total, users = 0.0, []
    for step in range(instance.n_users):
        assert env.observation_space.contains(seen)
        users.append(env.current_user)
        assert env.action_masks().tolist() == instance.permitted[:, users[-1]].tolist()
        seen, reward, terminated, truncated, info = env.step(env.action_space.sample())
        total += reward
        so_far = objectives(instance.service_time, env.assignment)[objective]
        assert total == pytest.approx(-1e3 * so_far, rel=1e-9)
        assert (terminated, truncated) == (step == instance.n_users - 1, False)
    plan = schedule(instance, info["assignment"])
    for name in ("makespan", "mean_latency", "fairness"):
        assert info[name] == pytest.approx(getattr(plan, name), rel=1e-9)
    rank = np.zeros(instance.n_users) if arrival else -instance.best_time
    assert users == rank.argsort(kind="stable").tolist()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_observations_stay_bounded_at_extreme_times(objective):
    rng = np.random.default_rng(0)
    for _ in range(30):
        env, seen = on(Instance(10 ** rng.uniform(-99, 99, (3, 9))), objective=objective)
        for action in rng.integers(3, size=9):
            assert env.observation_space.contains(seen)
            seen = env.step(action)[0]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_features_ignore_the_unit_of_time(objective):
    (instance,) = draws(1, n_users=20)
    scaled = Instance(instance.service_time * 2.0**-30)
    np.testing.assert_array_equal(
        on(instance, objective=objective)[1], on(scaled, objective=objective)[1]
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_shaping_and_scaling_change_every_return_alike(objective):
    returns = []
    for keywords in ({}, {"shaping": True}, {"scale_reward": True}):
        env = gym.make(ID, n_users=15, objective=objective, **keywords)
        returns.append([play(env, lambda _, a=action: a, seed=0)[0] for action in range(3)])
    plain, shaped, scaled = np.array(returns)
    np.testing.assert_allclose(shaped - plain, shaped[0] - plain[0], rtol=1e-6)
    np.testing.assert_allclose(scaled / plain, scaled[0] / plain[0])
    assert shaped[0] > plain[0]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_nothing_of_a_later_user_leaks_online(objective):
    first, second = draws(2, "paper-closed", n_users=20)
    mixed = Instance(np.hstack([first.service_time[:, :8], 1e3 * second.service_time[:, 8:]]))
    keywords = {"objective": objective, "observation": "local", "user_order": "arrival"}
    (env, seen), (other, other_seen) = on(first, **keywords), on(mixed, **keywords)
    assert np.array_equal(seen, other_seen)
    for action in range(7):
        assert data_equivalence(env.step(action % 6), other.step(action % 6), exact=True)
    assert not np.array_equal(env.step(0)[0], other.step(0)[0])
    with pytest.raises(InputError, match="leak"):
        gym.make(ID, scale_reward=True, **keywords)


def test_features_are_what_their_names_say():
    env, _ = on(TOY, user_order="arrival")
    env.step(1)
    blocks = env.step(0)[0].reshape(2, -1).astype(float)  # Loads are 4 and 3; the times 2 and 1.
    with np.errstate(divide="ignore"):
        raw = dict(zip(FEATURES["lookahead"], (blocks / (1 - abs(blocks))).T, strict=True))
    assert raw["slowdown"] == pytest.approx([1, 0])
    assert raw["time"] == pytest.approx([0.5, 0.25])
    assert raw["load"] == pytest.approx([1, 0.75])
    assert raw["extra_rise"] == pytest.approx([4 * (4 - 2) / 3 / 2, 0])
    assert raw["reduced_cost"] == pytest.approx([2 * (4 - 2) / 2, 0])


def test_the_full_observation_has_the_matrix_and_the_assignment():
    env, _ = on(TOY, observation="full")
    seen = env.step(0)[0]
    assert seen["service_time"].tolist() == [[1, 4, 2], [3, 0, 1]]
    assert (seen["assignment"].tolist(), seen["user"]) == ([-1, 0, -1], 0)


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_kept_observations_never_change(observation):
    env = gym.make(ID, n_users=3, observation=observation)
    kept = [env.reset(seed=0), env.action_masks(), env.step(0), env.step(0), env.step(0)]
    copies = copy.deepcopy(kept)
    play(env, lambda _: 1, seed=1)
    assert data_equivalence(kept, copies, exact=True)


def test_a_forbidden_station_falls_back_or_raises():
    env, _ = on(TOY)
    _, reward, _, _, info = env.step(1)
    assert (reward, info["invalid_action"], env.assignment[1]) == (
        pytest.approx(-4000 / 3),
        True,
        0,
    )
    assert (info["action_mask"].dtype, env.action_masks().dtype) == (np.int8, bool)
    env, _ = on(TOY, invalid_action="raise")
    with pytest.raises(InputError, match="station 1 is forbidden to user 1"):
        env.step(1)
    assert not env.step(0)[4]["invalid_action"]


@pytest.mark.parametrize("action", [-1, 2, 0.5, 1.0, "0", None, np.array([0, 1]), 2**70])
def test_an_action_outside_the_space_raises(action):
    with pytest.raises(InputError, match="outside the action space"):
        on(TOY)[0].step(action)


def test_steps_need_a_running_episode():
    env = gym.make(ID, n_users=1, n_stations=1)
    with pytest.raises(gym.error.ResetNeeded, match="no episode has started"):
        env.step(0)
    play(env, lambda _: 0)
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(0)


def test_bad_keywords_and_options_list_what_is_valid():
    for keyword, valid in (
        ("objective", "latency, makespan"),
        ("observation", "lookahead, local, full"),
    ):
        with pytest.raises(InputError, match=valid):
            gym.make(ID, **{keyword: "nope"})
    with pytest.raises(
        InputError, match="has 2 stations and 3 users, but the environment has 6 and 80"
    ):
        gym.make(ID).reset(options={"instance": TOY})


def test_a_scenario_needs_only_its_sizes_and_a_draw():
    class Own:
        n_stations, n_users = 2, 4

        def draw(self, rng):
            return Instance(rng.uniform(1, 2, (2, 4)))

    env = gym.make(ID, scenario=Own())
    assert (
        play(env, lambda _: 0, seed=1)[0]
        == play(env, lambda _: 0, seed=1)[0]
        != play(env, lambda _: 0)[0]
    )


def test_renderings_follow_the_episode():
    env, _ = on(TOY, render_mode="ansi")
    env.step(0)
    assert "1 of 3 users placed" in env.render() and "4000.000 ms" in env.render()
    env = gym.make(ID, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(0)
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (env.render() != before).any()
