import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from femto_gym import InputError
from femto_gym.scenarios import Dynamics

ID = "femto_gym/Association-v0"
MOBILE = {
    "id": "femto_gym/MobileAssociation-v0",
    "dynamics": Dynamics(n_frames=3, idle_probability=0.2),
}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for own, other in zip(ours, theirs, strict=True):
            assert_same(own, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "keywords",
    [
        {"id": ID},
        {"id": ID, "objective": "makespan", "shaping": True, "threads": 3},
        {"id": ID, "observation": "full", "user_order": "arrival"},
        MOBILE,
    ],
)
def test_it_gives_the_trajectories_of_single_environments(mode, keywords):
    keywords = {"scenario": "paper-closed", "n_users": 5, "num_envs": 4, **keywords}
    native = gym.make_vec(autoreset_mode=mode, **keywords)
    keywords.pop("threads", None)
    singles = gym.make_vec(
        vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **keywords
    )
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for step, actions in enumerate(np.random.default_rng(0).integers(6, size=(30, 4))):
        assert_same(outcome := native.step(actions), singles.step(actions))
        again = (outcome[2] | outcome[3]) & (mode == AutoresetMode.DISABLED)
        again[1] |= step == 1  # so that the environments fall out of step
        if again.any():
            assert_same(
                *(envs.reset(options={"reset_mask": again})[0] for envs in (native, singles))
            )
        np.testing.assert_array_equal(native.action_masks(), singles.call("action_masks"))
    native.close()


def test_a_list_of_seeds_and_copies():
    envs = gym.make_vec(ID, 2, threads=2)
    seen = envs.reset(seed=[9, 2])[0]
    np.testing.assert_array_equal(seen[1], gym.make(ID).reset(seed=2)[0])
    twin = copy.deepcopy(envs)
    assert_same(envs.step([0, 1]), twin.step([0, 1]))


@pytest.mark.parametrize(
    ("actions", "message"),
    [([0, 6], "action 6 of environment 1"), ([0], r"shape \(2,\)"), ([0.0, 1.0], "whole numbers")],
)
def test_bad_actions_change_nothing(actions, message):
    envs, twin = gym.make_vec(ID, 2), gym.make_vec(ID, 2)
    envs.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        envs.step(actions)
    assert_same(envs.step([1, 1]), twin.step([1, 1]))


def test_without_autoreset_an_ended_episode_needs_a_reset():
    envs = gym.make_vec(ID, 2, n_users=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="environment 0 has ended"):
        envs.step([0, 0])
