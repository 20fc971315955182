"""The `-v1` defaults, and the keywords that fit an environment to its client."""

from functools import partial

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import objectives, play
from pettingzoo.test import render_test
from pettingzoo.utils import parallel_to_aec

import femto_gym
from femto_gym import InputError, Instance
from femto_gym.envs.placement import placements
from femto_gym.radio import InH, RandomWaypoint
from femto_gym.scenarios import Dynamics, HetNetScenario, Tier, UserPool

V0, V1 = "femto_gym/Association-v0", "femto_gym/Association-v1"
MOBILE = "femto_gym/MobileAssociation-v1"
IDS = [V0, V1, "femto_gym/MobileAssociation-v0", MOBILE]
IDLE = Dynamics(n_frames=6, idle_probability=0.3, return_probability=0.4)


def test_v1_masks_slow_links_and_keeps_the_instance_and_the_return():
    instance = Instance([[1, 4], [10, 41], [11, np.inf]])
    env = gym.make(V1, n_stations=3, n_users=2, user_order="arrival")
    env.reset(options={"instance": instance})
    assert env.action_masks().tolist() == [True, True, False] and env.instance is instance
    first, second = env.step(1), env.step(1)
    assert (first[4]["invalid_action"], second[4]["invalid_action"]) == (False, True)
    assert env.assignment.tolist() == [1, 0] and first[1] + second[1] == pytest.approx(-7e3)


@pytest.mark.parametrize("name", [V1, MOBILE])
@pytest.mark.parametrize("objective", ["latency", "proportional-fair"])
def test_v1_infos_all_have_the_same_keys_types_and_shapes(name, objective):
    env = gym.make(name, n_users=3, objective=objective)
    infos, over = [env.reset(seed=0)[1]], False
    while not over:
        *_, terminated, truncated, info = env.step(0)
        infos.append(info)
        over = terminated or truncated
    kinds = [{key: (value.dtype, value.shape) for key, value in info.items()} for info in infos]
    assert all(kind == kinds[0] for kind in kinds)
    assert infos[0]["mean_latency"] == 0 < infos[-1]["mean_latency"]


@pytest.mark.parametrize("names", [True, ("obs", "mask")])
@pytest.mark.parametrize("observation", ["local", "full"])
def test_the_mask_can_join_the_observation(names, observation):
    plain, joined = (
        gym.make(V1, n_users=4, observation=observation, mask_in_observation=each)
        for each in (False, names)
    )
    seen = joined.reset(seed=0)[0]
    assert joined.observation_space.contains(seen)
    assert data_equivalence(joined.interface.without_mask(seen), plain.reset(seed=0)[0])
    mask = seen["action_mask" if names is True else "mask"]
    assert mask.tolist() == plain.action_masks().tolist() and not mask.all()


def test_rewards_can_be_compressed():
    plain, compressed = (gym.make(V0, compress_reward=each) for each in (False, True))
    plain.reset(seed=0), compressed.reset(seed=0)
    assert compressed.step(3)[1] == pytest.approx(np.arcsinh(plain.step(3)[1]))


@pytest.mark.parametrize("name", [V1, MOBILE])
def test_full_shows_the_radio_on_a_scale_from_minus_one_to_one(name):
    extras = ("speed", "rx_power", "positions")
    env = gym.make(name, scenario="3gpp-hetnet", n_users=9, observation="full", extras=extras)
    check_env(env, skip_render_check=True)
    seen, instance = env.reset(seed=3)[0], env.instance
    users = slice(instance.n_users)
    np.testing.assert_allclose(
        100 * seen["rx_power"][:, users] - 50, instance.rx_power_dbm, atol=1e-4
    )
    speed = instance.best_time / instance.service_time
    np.testing.assert_allclose(seen["speed"][:, users], np.where(speed > 1 / 10, speed, 0), 1e-6)
    shown = np.linalg.norm(seen["station_xy"][:, None] - seen["user_xy"][users], axis=2)
    true = np.linalg.norm(instance.station_xy[:, None] - instance.user_xy, axis=2)
    np.testing.assert_allclose(shown / shown.max(), true / true.max(), atol=1e-5)
    assert 0.5 < abs(seen["user_xy"]).max() <= 1
    with pytest.raises(InputError, match="needs instances that have rx_power_dbm"):
        gym.make(V1, scenario="job-correlated", observation="full", extras=extras).reset()


def test_a_moving_network_numbers_its_users_as_the_frame_does():
    env = gym.make(MOBILE, n_users=7, observation="full", dynamics=IDLE, max_slowdown=None)
    seen, differed, over = env.reset(seed=0)[0], 0, False
    while not over:
        user, instance, ids = env.current_user, env.instance, env.user_id
        assert seen["user"] == user and seen["user_id"][: len(ids)].tolist() == ids.tolist()
        assert list(map(int, instance.user_names)) == ids.tolist()
        time = np.nan_to_num(instance.service_time, posinf=0)
        np.testing.assert_allclose(seen["service_time"][:, : len(ids)], time, rtol=1e-6)
        assert seen["assignment"][: len(ids)].tolist() == env.assignment.tolist()
        assert seen["serving"][: len(ids)].tolist() == env.serving.tolist()
        differed += user != ids[user]
        seen, *_, over, info = env.step(user % 6)
        if info["frame"] >= 0:
            assert info["user_id"][: len(ids)].tolist() == ids.tolist()
            latency = objectives(instance.service_time, info["assignment"][: len(ids)])["latency"]
            assert info["mean_latency"] == pytest.approx(latency)
    assert differed > 5


@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=2)])
@pytest.mark.parametrize("name", IDS)
def test_seeds_work_as_on_cartpole(name, make):
    env, other = make(name, n_users=4), make(name, n_users=4)
    unseeded = env.reset()[0]
    assert not np.array_equal(unseeded, env.reset()[0])
    np.testing.assert_array_equal(env.reset(seed=env.np_random_seed)[0], unseeded)
    other.reset(seed=1)
    env.np_random, other.np_random = np.random.default_rng(5), np.random.default_rng(5)
    first = env.reset()[0]
    np.testing.assert_array_equal(first, other.reset()[0])
    env.np_random.random()  # as a policy may
    np.testing.assert_array_equal(env.reset()[0], other.reset()[0])
    env.np_random = np.random.default_rng(6)
    assert not np.array_equal(env.reset()[0], first)


@pytest.mark.parametrize("name", IDS)
def test_the_obvious_observation_wrapper_lasts_to_the_end(name):
    class Times(gym.ObservationWrapper):
        def observation(self, observation):
            core = self.unwrapped
            return core.instance.service_time[:, core.current_user]

    env, seen = Times(gym.make(name, n_users=9)), []
    play(env, lambda times: seen.append(times) or times.argmin(), seed=0)
    assert {times.shape for times in seen} == {(6,)}


def test_the_mixture_plays_instances_of_any_size():
    env, sizes = gym.make(V1, scenario="mixture"), set()
    for seed in range(4):
        total, _ = play(env, lambda _: 9, seed=seed)
        latency = objectives(env.instance.service_time, env.assignment)["latency"]
        assert total == pytest.approx(-1e3 * latency)
        assert play(env, lambda _: 9, options={"instance": env.instance})[0] == total
        sizes.add(env.instance.service_time.shape)
    assert len(sizes) > 1


def most_users(instance, assignment):
    return np.bincount(assignment[assignment >= 0]).max()


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        (IDS[2], {"dynamics": Dynamics(mobility=RandomWaypoint(2, 3), timetable=[(1, 0, 2)])}),
        (MOBILE, {"scenario": HetNetScenario(n_users=5, small_cell=Tier(20, InH(), 3))}),
        (V1, {"scenario": UserPool(Instance([[1, 2, np.inf], [3, 1, 1]], user_names="abc"), 2)}),
        (V1, {"objective": most_users, "mask_in_observation": ("a", "b")}),
    ],
)
def test_a_spec_survives_json(name, keywords, monkeypatch):
    monkeypatch.setattr(most_users, "__module__", "oracles")
    monkeypatch.setattr("oracles.most_users", most_users, raising=False)
    env = gym.make(name, **keywords)
    again = gym.make(EnvSpec.from_json(gym.Wrapper(env).unwrapped.spec.to_json()))
    assert all(env.spec.kwargs[key] == value for key, value in keywords.items())
    outcomes = [(each.reset(seed=0), each.step(1), each.step(0)) for each in (env, again)]
    assert data_equivalence(*outcomes, exact=True)


def test_a_spec_with_a_lambda_says_why_it_cannot_be_made_again():
    text = gym.make(V1, objective=lambda instance, assignment: 1.0).spec.to_json()
    with pytest.raises(InputError, match="must be at the top of a module"):
        gym.make(EnvSpec.from_json(text))


def test_human_rendering_draws_every_step_into_one_window():
    matplotlib.use("agg")
    from matplotlib import pyplot

    env = gym.make(V1, n_users=3, render_mode="human")
    env.reset(seed=0)
    before = pyplot.gcf().axes[0].images[0].get_array().copy()
    env.step(0)
    assert (pyplot.gcf().axes[0].images[0].get_array() != before).any()
    assert env.render() is None and len(pyplot.get_fignums()) == 1
    env.close()
    assert not pyplot.get_fignums()


def test_pettingzoos_render_test_passes_and_reset_takes_options():
    make = partial(femto_gym.parallel_env, n_users=4, dynamics=Dynamics(n_frames=2))
    render_test(lambda render_mode: parallel_to_aec(make(render_mode=render_mode)))
    users, single = make(), gym.make(MOBILE, n_users=4, dynamics=Dynamics(n_frames=2))
    users.reset(seed=1, options={"key": 77}), single.reset(options={"key": 77})
    assert users.instance == single.instance
    for options, message in (({"nope": 1}, "unknown reset option"), ({"instance": 1}, "scenario")):
        with pytest.raises(InputError, match=message):
            users.reset(options=options)


@pytest.mark.parametrize("name", [V1, MOBILE])
def test_a_sparse_plan_gives_the_features_of_a_dense_one(name, monkeypatch):
    keywords = {"scenario": "paper-closed", "n_users": 40, "n_stations": 30, "shaping": True}
    keywords |= {"dynamics": IDLE} if name == MOBILE else {}
    sparse = gym.make(name, **keywords)
    monkeypatch.setattr(placements, "_LEAST_SPARSE_STATIONS", 99)
    dense = gym.make(name, **keywords)
    assert sparse.batch.placements._plan.span.size > 0 == dense.batch.placements._plan.span.size
    for seed in (0, 1):
        outcomes, over = [env.reset(seed=seed) for env in (sparse, dense)], False
        dense.action_space.seed(seed)
        while not over:
            np.testing.assert_allclose(outcomes[0][0], outcomes[1][0], atol=1e-4)
            action = dense.action_space.sample(outcomes[1][-1]["action_mask"])
            outcomes = [env.step(action) for env in (sparse, dense)]
            assert outcomes[0][1] == pytest.approx(outcomes[1][1], abs=1e-5)
            over = outcomes[1][2] or outcomes[1][3]


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("femto_gym/")])
def test_feature_names_cover_a_block(env_id):
    env = gym.make(env_id)
    names, space = env.feature_names, env.observation_space
    assert len(set(names)) == len(names) and gym.make_vec(env_id, 2).feature_names == names
    flat = isinstance(space, gym.spaces.Box)
    blocks = env.n_users if "Handover" in env_id else env.n_stations * (1 + 3 * ("Power" in env_id))
    assert len(names) * blocks == (space.shape[0] if flat else 0)
