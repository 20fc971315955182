"""Our networks: their NumPy copies, and as policies of Stable-Baselines3."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from oracles import play
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import baselines
from baselines.learning.agents.agent import Agent
from baselines.learning.agents.store import AgentSpec
from baselines.learning.networks.description import describe
from baselines.learning.networks.running import NETWORKS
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


def batch_of(seen):
    if isinstance(seen, dict):
        return {name: batch_of(each) for name, each in seen.items()}
    return np.asarray(seen)[None]


@pytest.mark.parametrize(
    ("network", "world", "observation"),
    [
        ("shared", "association", "lookahead"),
        ("shared", "mobile", "local"),
        ("mlp", "association", "local"),
        ("graph", "association", "full"),
        ("candidates", "traffic", "local"),
        ("cells", "control", "local"),
        ("all-cells", "control", "local"),
    ],
)
def test_the_numpy_copy_gives_the_scores_of_the_module(network, world, observation):
    env = make(world, **{} if world == "control" else {"observation": observation})
    rng = np.random.default_rng(0)
    with torch.random.fork_rng():
        module = NETWORKS[network](describe(env))
    weights = {
        name: rng.normal(0, 0.1, each.shape).astype(np.float32)
        for name, each in module.state_dict().items()
    }
    module.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})
    scorer = Agent(AgentSpec("any", observation, "arrival", world, network, 6), weights).scorer(env)
    compared = []

    def policy(seen):
        rows, mask = batch_of(seen), env.action_masks()
        if mask.sum() > 1:
            tensors = torch.utils.data.default_convert(rows)
            theirs = module(tensors)[0].detach().numpy()[mask]
            np.testing.assert_allclose(scorer(rows, mask[None])[0][mask], theirs, 1e-4, 1e-4)
            compared.append(np.ptp(theirs))
        return env.sample_action()

    env.action_space.seed(0)
    play(env, policy, seed=0)
    assert len(compared) > 3 and max(compared) > 1e-3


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


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
@pytest.mark.parametrize(
    ("world", "view"), [("traffic", {}), ("traffic", {"observation": "full"}), ("control", {})]
)
def test_a_run_s_model_fits_its_environment_and_learns_on(tmp_path, algorithm, world, view):
    brief = {"steps": 600, "n_envs": 8, "validation": 4}
    run = baselines.train(**WORLDS[world][1], **view, **brief, out=tmp_path / "run")
    env = make(world, invalid_action="raise", **view)
    model = algorithm.load(run / "model.zip", env=env)
    ours = play(env, baselines.make_policy(f"agent:{run}", env), seed=0)[1]
    theirs = play(env, lambda seen: model.predict(seen, deterministic=True)[0], seed=0)[1]
    assert ours["mean_latency"] == theirs["mean_latency"]
    before = torch.nn.utils.parameters_to_vector(model.policy.network.parameters()).clone()
    after = torch.nn.utils.parameters_to_vector(model.learn(256).policy.network.parameters())
    assert after.isfinite().all() and not torch.equal(before, after)
