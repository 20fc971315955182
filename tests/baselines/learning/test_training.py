import random
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from oracles import play
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import baselines
from baselines.learning.presets import PRESETS
from baselines.learning.runs.trainer import Trainer
from baselines.learning.settings import TrainSettings
from baselines.tasks import environment_for
from femto_gym import InputError, Task
from femto_gym.scenarios import Dynamics, PaperScenario

SMALL = PaperScenario(n_users=12, n_stations=3, listing_probability=0.8)
QUICK = TrainSettings(imitation_steps=0, steps=512, n_envs=8, validation=30)


def train(folder, dynamics=None, on_progress=lambda trainer: None, **changes):
    folder.mkdir(exist_ok=True)
    task = Task("mobile" if dynamics else "association", scenario=SMALL, dynamics=dynamics)
    preset = PRESETS[task.environment](replace(QUICK, **changes), environment_for(task))
    trainer = Trainer(preset, folder)
    trainer.run(partial(on_progress, trainer))
    return trainer


@pytest.mark.parametrize(
    "recipe",
    [
        {"steps": 20_000, "learning_rate": 3e-3},
        {"steps": 0, "imitation_steps": 3000},
        {"steps": 0, "rollout_steps": 4000},
    ],
)
def test_each_phase_learns_on_its_own(tmp_path, recipe):
    history = train(tmp_path, n_envs=32, **recipe).history
    assert history[-1]["gap"] < 0.02 < 0.2 < history[0]["gap"]


@pytest.mark.parametrize("policy", ["shared", "mlp"])
@pytest.mark.parametrize("algo", ["maskable-ppo", "ppo", "a2c", "dqn"])
def test_the_exported_agent_acts_as_the_sb3_model(tmp_path, algo, policy):
    trainer = train(
        tmp_path, algo=algo, policy=policy, imitation_steps=200, prices=policy == "shared"
    )
    assert [row["phase"] for row in trainer.history][-1] == algo
    model = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}[algo].load(
        tmp_path / "model.zip"
    )
    env = gym.make("femto_gym/Association-v0", scenario=SMALL, invalid_action="raise")
    ours = play(env, baselines.make_policy(f"agent:{tmp_path}", env), seed=0)[1]
    theirs = play(env, lambda seen: model.predict(seen, deterministic=True)[0], seed=0)[1]
    assert ours["assignment"].tolist() == theirs["assignment"].tolist()
    if policy == "mlp":
        with pytest.raises(InputError, match="MLP for 3 stations, not 6"):
            baselines.make_policy(f"agent:{tmp_path}", gym.make("femto_gym/Association-v0"))


def test_a_seed_reproduces_a_run_even_across_interruptions_and_leaves_global_state_alone(tmp_path):
    recipe = {"imitation_steps": 300, "rollout_steps": 300, "steps": 1500}

    def final(name):
        return (tmp_path / name / "agent.safetensors").read_bytes(), trainer.learner.weights()[
            "first.weight"
        ].tobytes()

    def globals_():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = globals_()
    trainer = train(tmp_path / "whole", **recipe)
    whole = final("whole")
    assert globals_() == before
    trainer = train(tmp_path / "other", seed=1, **recipe)
    assert final("other")[1] != whole[1]

    for limit in (150, 1400):

        def die(trainer, limit=limit):
            if trainer.steps_done > limit:
                raise SystemExit

        with pytest.raises(SystemExit):
            train(tmp_path / "broken", on_progress=die, **recipe)
    trainer = train(tmp_path / "broken", **recipe)
    assert final("broken") == whole


def test_a_moving_network_trains_an_agent_that_needs_one(tmp_path):
    history = train(tmp_path, Dynamics(n_frames=4), imitation_steps=1500, validation=5).history
    assert min(row["value"] for row in history) < history[0]["value"]
    with pytest.raises(InputError, match="MobileAssociation"):
        baselines.make_policy(f"agent:{tmp_path}", gym.make("femto_gym/Association-v0"))


def test_the_sb3_adapter_resets_in_the_same_step_and_gives_masks():
    envs, single = (
        baselines.SB3VecEnv(2, scenario=SMALL),
        gym.make("femto_gym/Association-v0", scenario=SMALL),
    )
    envs.seed(4)
    envs.reset(), single.reset(seed=5)
    total = 0.0
    for _ in range(12):
        assert envs.env_method("action_masks")[1].tolist() == single.action_masks().tolist()
        (seen, _, done, infos), (last, reward, *_, info) = (
            envs.step(np.array([0, 1])),
            single.step(1),
        )
        total += reward
    assert done.all() and infos[1]["makespan"] == info["makespan"]
    assert infos[1]["episode"] == {"r": pytest.approx(total), "l": 12}
    np.testing.assert_array_equal(
        [infos[1]["terminal_observation"], seen[1]], [last, single.reset()[0]]
    )


def test_it_trains_in_spawned_processes():
    make = partial(
        gym.make, "femto_gym:femto_gym/Association-v0", scenario=SMALL, invalid_action="raise"
    )
    envs = SubprocVecEnv([make], start_method="spawn")
    try:
        model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=32, seed=0)
        before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
        model.learn(64)
    finally:
        envs.close()
    assert not torch.equal(before, torch.nn.utils.parameters_to_vector(model.policy.parameters()))


@pytest.mark.parametrize("env_id", ["femto_gym/MobileAssociation-v0", "femto_gym/Association-v1"])
def test_the_sb3_adapter_equals_a_dummy_vec_env(env_id):
    keywords = {"n_users": 3, "render_mode": "ansi"}
    keywords |= {"dynamics": Dynamics(n_frames=2)} if "Mobile" in env_id else {}
    ours = baselines.SB3VecEnv(2, env_id, **keywords)
    theirs = DummyVecEnv([partial(gym.make, env_id, **keywords)] * 2)

    def same(own, other):
        own = {key: value for key, value in own.items() if key != "episode"}
        other = {key: value for key, value in other.items() if key in own or value is not False}
        assert own.keys() == other.keys()
        for key in own:
            np.testing.assert_array_equal(own[key], other[key])

    for envs in (ours, theirs):
        envs.seed(3), envs.set_options([{}, {"key": 9}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(14):
        (seen, *_, infos), (other_seen, *_, others) = (
            e.step(np.array([0, 2])) for e in (ours, theirs)
        )
        np.testing.assert_array_equal(seen, other_seen)
        for pair in zip(infos + ours.reset_infos, others + theirs.reset_infos, strict=True):
            same(*pair)
    for name in ("action_space", "observation_space", "current_user", "instance"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert ours.render() == "\n".join(theirs.env_method("render"))
