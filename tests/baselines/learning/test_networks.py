"""Our networks as policies of Stable-Baselines3."""

import gymnasium as gym
import pytest
import torch
from oracles import play
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import baselines
from femto_gym import InputError
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import Control, DailyTraffic, Traffic

WORLDS = {
    "association": ("Association-v0", {"n_users": 10}),
    "mobile": ("MobileAssociation-v0", {"n_users": 5, "dynamics": Dynamics(n_frames=3)}),
    "traffic": ("TrafficAssociation-v0", {"traffic": Traffic(n_arrivals=60)}),
    "control": (
        "CellControl-v0",
        {"control": Control(n_periods=6), "traffic": DailyTraffic(n_arrivals=300)},
    ),
}


def make(world, **more):
    env_id, keywords = WORLDS[world]
    return gym.make(f"femto_gym/{env_id}", **keywords, **more)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
@pytest.mark.parametrize(
    ("world", "keywords"),
    [
        *((world, {}) for world in WORLDS),
        ("association", {"observation": "full"}),
        ("association", {"mask_in_observation": True}),
        ("traffic", {"observation": "full"}),
    ],
)
def test_station_policy_trains_saves_and_keeps_to_the_masks(tmp_path, algorithm, world, keywords):
    env = make(world, invalid_action="raise", **keywords)
    model = algorithm(baselines.StationPolicy, env, n_steps=32, batch_size=16, n_epochs=1, seed=0)
    before = torch.nn.utils.parameters_to_vector(model.policy.network.parameters()).clone()
    model.learn(64).save(tmp_path / "model")
    after = torch.nn.utils.parameters_to_vector(model.policy.network.parameters())
    assert after.isfinite().all() and not torch.equal(before, after)
    methods = {"live": model, "loaded": algorithm.load(tmp_path / "model")}
    table = baselines.compare(methods, n_instances=2, **WORLDS[world][1])
    assert not table[["failed", "invalid_actions"]].any(axis=None) and table["value"].nunique() == 1


def test_station_policy_learns_under_stock_maskable_ppo():
    keywords = {"n_users": 10, "n_stations": 3, "max_slowdown": 10.0}
    envs = baselines.SB3VecEnv(16, scale_reward=True, shaping=True, **keywords)
    model = MaskablePPO(baselines.StationPolicy, envs, 2e-3, n_steps=40, batch_size=160, seed=0)

    def gap():
        return baselines.compare({"ppo": model}, n_users=10, n_stations=3)["gap_mean"].item()

    assert gap() > 0.1
    model.learn(8000)
    assert gap() < 0.03


def test_station_policy_says_what_it_lacks():
    with pytest.raises(InputError, match=r"no network for the observation.*policy_kwargs"):
        PPO(baselines.StationPolicy, gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="scores choices"):
        PPO(baselines.StationPolicy, make("control", action="box"))


@pytest.mark.parametrize(
    ("world", "view"), [("traffic", {}), ("traffic", {"observation": "full"}), ("control", {})]
)
def test_a_run_s_model_fits_its_environment_and_learns_on(tmp_path, world, view):
    brief = {"steps": 600, "n_envs": 8, "validation": 4}
    run = baselines.train(**WORLDS[world][1], **view, **brief, out=tmp_path / "run")
    env = make(world, invalid_action="raise", **view)
    ours = play(env, baselines.make_policy(f"agent:{run}", env), seed=0)[1]
    for algorithm in (PPO, MaskablePPO):
        model = algorithm.load(run / "model.zip", env=env, n_steps=64)
        theirs = play(env, lambda seen, m=model: m.predict(seen, deterministic=True)[0], seed=0)[1]
        assert ours["mean_latency"] == theirs["mean_latency"]
        before = torch.nn.utils.parameters_to_vector(model.policy.network.parameters()).clone()
        after = torch.nn.utils.parameters_to_vector(model.learn(64).policy.network.parameters())
        assert after.isfinite().all() and not torch.equal(before, after)
