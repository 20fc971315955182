from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import femto_gym
from femto_gym import InputError
from femto_gym.radio import LogDistance, Radio, RandomWaypoint
from femto_gym.scenarios import Dynamics, PaperScenario, Tier
from femto_gym.scenarios.world import draw_world

ID = "femto_gym/MobileAssociation-v0"
STILL = Dynamics(
    n_frames=4, mobility=None, failure_probability=0, idle_probability=0, handover_time=0
)


def frames(env, choose, seed=0):
    """The info of each frame, with the frame's return. `choose` maps a frame to a station."""
    env.reset(seed=seed)
    infos, total, truncated = [], 0.0, False
    while not truncated:
        _, reward, terminated, truncated, info = env.step(choose(len(infos)))
        assert not terminated
        total += reward
        if info["frame"] >= 0:
            infos.append({**info, "return": total})
            total = 0.0
    return infos


@pytest.mark.parametrize("objective", ["latency", "makespan"])
def test_a_still_frame_equals_the_static_environment(objective):
    keywords = {"scenario": "paper-closed", "n_users": 12, "objective": objective}
    env, static = (
        gym.make(ID, dynamics=STILL, **keywords),
        gym.make("femto_gym/Association-v0", **keywords),
    )
    seen, _ = env.reset(seed=0)
    for actions in np.random.default_rng(0).integers(6, size=(4, 12)):
        expected, _ = static.reset(options={"instance": env.instance})
        for action in actions:
            np.testing.assert_array_equal(seen.reshape(6, -1)[:, :-4].ravel(), expected)
            (seen, reward, *_), (expected, static_reward, *_) = (
                env.step(action),
                static.step(action),
            )
            assert reward == static_reward


def test_a_handover_costs_its_time_and_a_quick_return_is_a_ping_pong():
    def run(**changes):
        env = gym.make(ID, n_users=1, dynamics=replace(STILL, n_frames=5, **changes))
        return frames(env, [0, 1, 1, 0, 2].__getitem__)

    free, costly = run(), run(handover_time=0.25)
    extra = [b["mean_latency"] - a["mean_latency"] for a, b in zip(free, costly, strict=True)]
    assert extra == pytest.approx([0, 0.25, 0, 0.25, 0.25])
    assert [info["ping_pongs"] for info in costly] == [0, 0, 0, 1, 0]
    assert (costly[-1]["episode_handovers"], run(ping_pong_frames=1)[-1]["episode_ping_pongs"]) == (
        3,
        0,
    )
    assert [info["return"] for info in costly] == pytest.approx(
        [-1e3 * i["mean_latency"] for i in costly]
    )


def test_the_observation_shows_the_present_station():
    env = gym.make(ID, n_users=1, dynamics=STILL)
    assert not env.reset(seed=0)[0].reshape(6, -1)[:, -4].any()
    assert env.step(4)[0].reshape(6, -1)[:, -4].tolist() == [0, 0, 0, 0, 1, 0]


def test_the_world_ignores_the_actions():
    env = gym.make(ID, n_users=8, dynamics=Dynamics(n_frames=6, failure_probability=0.3))
    ends = []
    for station in (0, 3):
        served = [info["served"] for info in frames(env, lambda _, s=station: s)]
        ends.append((served, env.instance.rx_power_dbm.tolist()))
    assert ends[0] == ends[1]


def test_with_every_femtocell_off_the_macro_serves_all_without_interference():
    dynamics = replace(STILL, timetable=[(station, 1, 3) for station in range(1, 6)])
    infos = frames(gym.make(ID, n_users=5, dynamics=dynamics), lambda _: 2)
    assert [info["offloaded"] for info in infos] == [1, 0, 0, 1]
    world = draw_world(PaperScenario(), dynamics, 0)
    alone = 8e-4 / np.log2(1 + 10 ** ((world.rx_power_dbm[1, 0] + 104) / 10))
    np.testing.assert_allclose(world.service_time[1, 0], alone)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_frame_without_users_takes_one_free_step(mode):
    dynamics = replace(STILL, idle_probability=1, return_probability=0)
    env = gym.make(ID, dynamics=dynamics, render_mode=mode)
    infos = frames(env, lambda _: 0)
    assert [(info["served"], info["uncovered"], info["return"]) for info in infos] == [
        (0, 0, 0)
    ] * 4
    assert infos[-1]["episode_mean_latency"] == 0 and env.action_masks().all() and len(env.render())


def test_users_out_of_coverage_are_counted_and_not_served():
    scenario = PaperScenario(n_users=40, radio=Radio(min_sinr_db=5))
    for info in frames(gym.make(ID, scenario=scenario, dynamics=STILL), lambda _: 0):
        assert 0 < info["uncovered"] == (info["assignment"] < 0).sum() == 40 - info["served"]


def test_outage_and_idle_rates_match_their_settings():
    dynamics = Dynamics(
        n_frames=3000, failure_probability=0.05, repair_probability=0.2, mobility=None
    )
    world = draw_world(PaperScenario(n_users=20, n_stations=21), dynamics, 0)
    assert not world.off[:, 0].any()
    for down, falls, rises in ((world.off[:, 1:], 0.05, 0.2), (~world.active, 0.02, 0.1)):
        assert down[1:][~down[:-1]].mean() == pytest.approx(falls, rel=0.1)
        assert 1 - down[1:][down[:-1]].mean() == pytest.approx(rises, rel=0.1)


def test_shadowing_decorrelates_over_the_set_distance():
    def eastward(start, times, new_places, rng):
        return start + times[:, None, None] * [2.0, 0.0]

    only_shadow = Tier(0.0, LogDistance(0, 0, shadowing_db=6))
    scenario = PaperScenario(n_users=400, macro=only_shadow, small_cell=only_shadow)
    dynamics = replace(STILL, n_frames=20, mobility=eastward, decorrelation_distance=10)
    shadow = draw_world(scenario, dynamics, 0).rx_power_dbm
    assert shadow[-1].std() == pytest.approx(6, rel=0.05)
    for lag in (1, 5, 10):
        measured = np.corrcoef(shadow[lag:].ravel(), shadow[:-lag].ravel())[0, 1]
        assert measured == pytest.approx(np.exp(-2 * lag / 10), abs=0.03)


def test_random_waypoint_keeps_its_speed_and_the_area():
    track = draw_world(
        PaperScenario(), Dynamics(n_frames=200, mobility=RandomWaypoint(1, 1)), 0
    ).user_xy
    steps = np.linalg.norm(np.diff(track, axis=0), axis=2)
    assert steps.max() == pytest.approx(1) == np.median(steps)
    assert np.linalg.norm(track, axis=2).max() <= 15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "job-correlated"}, "path-loss model"),
        ({"dynamics": Dynamics(timetable=[(6, 0, 1)])}, "station 6 of only 6"),
        ({"dynamics": Dynamics(mobility=lambda *_: [0])}, "mobility model must return"),
    ],
)
def test_bad_dynamics_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords).reset()


@pytest.mark.filterwarnings("error")
def test_pettingzoo_accepts_the_parallel_environment():
    def make():
        return femto_gym.parallel_env("paper-closed", n_users=6, dynamics=Dynamics(n_frames=12))

    parallel_api_test(make(), num_cycles=20)
    parallel_seed_test(make, num_cycles=20)
    env = make()
    seen, _ = env.reset(seed=0)
    assert env.state_space.contains(env.state())
    assert all(env.observation_space(agent).contains(seen[agent]) for agent in env.agents)


def test_parallel_users_live_in_the_mobile_world_and_get_their_own_latency():
    dynamics = Dynamics(n_frames=5)
    expected = frames(gym.make(ID, n_users=7, dynamics=dynamics), lambda frame: frame % 3, seed=4)
    own, shared = (
        femto_gym.parallel_env(n_users=7, dynamics=dynamics, reward=r) for r in ("own", "shared")
    )
    own.reset(seed=4), shared.reset(seed=4)
    for frame, info in enumerate(expected):
        actions = dict.fromkeys(own.agents, frame % 3)
        assert sum(own.step(actions)[1].values()) / info["served"] == pytest.approx(info["return"])
        assert list(shared.step(actions)[1].values()) == pytest.approx([info["return"]] * 7)
    assert not own.agents


def test_a_missing_parallel_action_changes_nothing():
    env = femto_gym.parallel_env(n_users=2, dynamics=STILL)
    env.reset(seed=0)
    with pytest.raises(InputError, match="user_1 has no action"):
        env.step({"user_0": 3})
    assert env.step({"user_0": 1, "user_1": 2})[4]["user_0"]["station"] == 1
