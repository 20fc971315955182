"""The shaped reward of cell control, and the rewards by cell."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import femto_gym
from femto_gym import InputError
from femto_gym.scenarios import UserPool, make_scenario
from femto_gym.traffic import Control, Day, Traffic

ID = "femto_gym/CellControl-v0"
POOL = UserPool(make_scenario("3gpp-hetnet", n_stations=3).instance(0))
BUSY = {
    "scenario": POOL,
    "traffic": Traffic(n_arrivals=200, load=3),
    "control": Control(n_periods=6),
}
ACTIONS = np.random.default_rng(0).integers(8, size=(6, 3)).clip((1, 0, 0))


def day_of(options=None, **keywords):
    """Each step's reward, and its rewards by cell."""
    env = gym.make(ID, **BUSY, **keywords)
    env.reset(seed=0, options=options)
    steps = [env.step(action) for action in ACTIONS]
    return np.array([s[1] for s in steps]), np.array([s[4].get("cell_rewards") for s in steps])


def test_shaping_charges_a_backlog_earlier_and_keeps_the_return():
    plain, shaped = day_of()[0].cumsum(), day_of(shaping=True)[0].cumsum()
    assert (shaped[:-1] < plain[:-1]).all() and shaped[-1] == pytest.approx(plain[-1], rel=1e-12)


@pytest.mark.parametrize("shaping", [False, True])
def test_the_cells_own_rewards_add_up_to_the_reward(shaping):
    rewards, by_cell = day_of(shaping=shaping, cell_rewards="own")
    np.testing.assert_allclose(by_cell.sum(axis=1), rewards)


def test_a_nearby_reward_has_the_cells_that_share_users_and_no_others():
    power_dbm = [[-60, -62, -140], [-62, -60, -140], [-140, -140, -60]]
    start = {"trace": Day([0.1, 0.2, 0.3], power_dbm, [4e6] * 3, duration=1)}
    own, nearby = (day_of(start, cell_rewards=kind)[1] for kind in ("own", "nearby"))
    np.testing.assert_allclose(nearby, own @ [[1, 1, 0], [1, 1, 0], [0, 0, 1]])


def test_vector_and_parallel_environments_give_the_same_rewards():
    rewards, by_cell = day_of(shaping=True, cell_rewards="nearby")
    envs = gym.make_vec(ID, 2, **BUSY, shaping=True, cell_rewards="nearby")
    cells = femto_gym.parallel_control_env(**BUSY, shaping=True, reward="nearby")
    envs.reset(seed=0), cells.reset(seed=0)
    for action, reward, expected in zip(ACTIONS, rewards, by_cell, strict=True):
        _, together, _, _, info = envs.step([action, action])
        assert together[0] == reward and info["cell_rewards"][0] == pytest.approx(expected)
        by_agent = cells.step(dict(zip(cells.agents, action, strict=True)))[1]
        assert list(by_agent.values()) == pytest.approx(expected)


def test_the_checker_passes_and_an_unknown_kind_is_refused():
    check_env(gym.make(ID, **BUSY, shaping=True, cell_rewards="own"), skip_render_check=True)
    with pytest.raises(InputError, match="own, nearby"):
        gym.make(ID, cell_rewards="all")
