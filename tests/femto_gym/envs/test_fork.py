"""A fork has its environment's past and present, and a future of its own."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from scipy.stats import ks_2samp, kstest

import femto_gym
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import Control, DailyTraffic, Traffic

WORLDS = {
    "Association-v0": {"n_users": 20, "observation": "local", "user_order": "arrival"},
    "MobileAssociation-v0": {"n_users": 4, "dynamics": Dynamics(n_frames=6)},
    "TrafficAssociation-v0": {"traffic": Traffic(n_arrivals=40, sizes="exponential")},
    "CellControl-v0": {"control": Control(n_periods=12), "traffic": DailyTraffic(n_arrivals=400)},
}


def first_permitted(env):
    return np.reshape(env.action_masks(), (*env.action_space.shape, -1)).argmax(axis=-1)


def begun(env_id, steps=5, seed=3, **keywords):
    env = gym.make(f"femto_gym/{env_id}", **WORLDS[env_id] | keywords).unwrapped
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(first_permitted(env))
    return env


def rest(env):
    rewards, over = [], False
    while not over:
        _, reward, terminated, truncated, _ = env.step(first_permitted(env))
        rewards.append(reward)
        over = terminated or truncated
    return rewards


@pytest.mark.parametrize("env_id", WORLDS)
def test_a_seed_decides_the_future_and_the_original_is_untouched(env_id):
    env, true = begun(env_id), rest(begun(env_id))
    forks = [env.fork(seed) for seed in (1, 1, 2)]
    assert all(data_equivalence(each.action_masks(), env.action_masks()) for each in forks)
    first, again, other = map(rest, forks)
    assert first == again and len({sum(each) for each in (first, other, true)}) == 3
    assert rest(env) == true


@pytest.mark.parametrize("env_id", WORLDS)
def test_a_fork_does_not_depend_on_the_true_future(env_id):
    env = begun(env_id)
    assert rest(env.fork(7).fork(1)) == pytest.approx(rest(env.fork(1)), rel=1e-9)


@pytest.mark.parametrize("env_id", ["Association-v0", "TrafficAssociation-v0", "CellControl-v0"])
def test_forks_have_the_distribution_of_true_futures(env_id):
    envs = [begun(env_id, seed=seed) for seed in range(150)]
    forked = [sum(rest(env.fork(seed))) for seed, env in enumerate(envs)]
    assert ks_2samp(forked, [sum(rest(env)) for env in envs]).pvalue > 0.01


def test_a_traffic_fork_keeps_the_files_so_far_and_has_poisson_arrivals():
    env = begun("TrafficAssociation-v0", traffic=Traffic(n_arrivals=3000, arrival_rate=20))
    fork, known = env.fork(0), env.current_file + 1
    for name in ("arrival_time", "bits", "rx_power_dbm"):
        own, true = getattr(fork.trace, name), getattr(env.trace, name)
        np.testing.assert_array_equal(own[..., :known], true[..., :known])
    gaps = np.diff(fork.trace.arrival_time[known - 1 :])
    assert kstest(gaps, "expon", (0, 1 / 20)).pvalue > 0.01
    assert fork.assignment.tolist() == env.assignment.tolist()


def test_where_all_is_known_a_fork_is_a_copy():
    env = begun("Association-v0", user_order="longest-first", observation="full")
    assert rest(env.fork(1)) == rest(copy.deepcopy(env))


def test_vector_and_pettingzoo_environments_fork():
    name = "TrafficAssociation-v0"
    envs = gym.make_vec(f"femto_gym/{name}", 3, **WORLDS[name]).unwrapped
    envs.reset(seed=0)
    steps = [each.step(envs.action_masks().argmax(1))[0] for each in (envs.fork(1), envs.fork(1))]
    assert data_equivalence(*steps, exact=True)
    assert (steps[0] != envs.step(envs.action_masks().argmax(1))[0]).any(axis=1).all()

    cells = femto_gym.parallel_control_env(**WORLDS["CellControl-v0"])
    cells.reset(seed=0)
    for _ in range(6):
        cells.step(dict.fromkeys(cells.agents, 0))
    forks = [cells.fork(1), cells.fork(1), cells]
    first, again, true = (each.step(dict.fromkeys(each.agents, 0))[1] for each in forks)
    assert first == again != true


def test_a_fork_needs_an_episode_and_a_seed():
    with pytest.raises(ResetNeeded):
        gym.make("femto_gym/HetNetTraffic-v0").unwrapped.fork(0)
    with pytest.raises(femto_gym.InputError, match="seed"):
        begun("Association-v0").fork(-1)
