"""Each hyperparameter reaches SB3's own update, and a run records all of them."""

import json

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.policies import BasePolicy

import baselines
from baselines.learning.algorithms.learner import Learner, Round
from baselines.learning.runs import trainer
from baselines.learning.runs.train import preset_for
from baselines.learning.settings import HYPERPARAMETERS
from femto_gym import InputError, Task

BRIEF = {"n_users": 6, "n_stations": 3, "n_envs": 8, "validation": 1, "imitation_steps": 0}
OTHER = {
    "learning_rate": 1e-2,
    "gamma": 0.5,
    "gae_lambda": 0.1,
    "max_grad_norm": 1e-4,
    "n_steps": 4,
    "ent_coef": (0.5, 0.1),
    "batch_size": 16,
    "n_epochs": 3,
    "clip_range": 1e-4,
    "target_kl": 1e-9,
    "train_freq": 3,
    "gradient_steps": 2,
    "target_update_interval": 8,
    "exploration_final_eps": 0.9,
}


def last_weights(algo, hyperparameters):
    """The weights after one round of 256 steps, and the hyperparameters that it used."""
    task = Task("association", n_users=6, n_stations=3)
    given = {"algo": algo, "hyperparameters": hyperparameters, "n_envs": 8}
    torch.manual_seed(0), np.random.seed(0)  # noqa: NPY002
    learner = Learner(preset_for(task, given, None), trainer._MODELS[algo])
    learner.round, learner.rng = Round(algo, 256, range(256)), np.random.default_rng(0)
    learner.log = learner.on_steps = lambda *_: None
    learner.model.learn(256)
    weights = learner.policy.parameters_to_vector().tobytes()
    return weights, learner.preset.numbers["hyperparameters"]


@pytest.mark.parametrize("algo", ["ppo", "a2c", "dqn"])
def test_each_one_changes_the_weights_and_the_recorded_ones_repeat_the_run(algo):
    usual, recorded = last_weights(algo, None)
    assert recorded.keys() == HYPERPARAMETERS[algo].keys()
    assert last_weights(algo, json.loads(json.dumps(recorded)))[0] == usual
    for name, value in recorded.items():
        other = not value if isinstance(value, bool) else OTHER[name]
        assert last_weights(algo, {name: other})[0] != usual, name


@pytest.mark.parametrize(("algo", "kind"), [("maskable-ppo", PPO), ("a2c", A2C), ("dqn", DQN)])
def test_sb3_s_own_update_runs_on_a_real_policy_and_buffer(monkeypatch, algo, kind):
    seen, update = [], kind.train

    def watched(model, *arguments):
        seen.append((model.policy, model.replay_buffer if algo == "dqn" else model.rollout_buffer))
        assert model.gamma == 0.5
        update(model, *arguments)

    monkeypatch.setattr(kind, "train", watched)
    last_weights(algo, {"gamma": 0.5})
    assert isinstance(seen[0][0], BasePolicy) and isinstance(seen[0][1], BaseBuffer)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"hyperparameters": {"gama": 0.9}}, "unknown hyperparameter 'gama'.*clip_range.* gamma"),
        ({"hyperparameters": {"clip_range": 0.1}, "algo": "a2c"}, "'clip_range'; a2c has: ent"),
        ({"hyperparameters": {"gamma": 1.5}}, "gamma must be a finite number from 0 to 1"),
        ({"hyperparameters": {"ent_coef": "much"}}, "ent_coef must be"),
        ({"hyperparameters": "gamma=0.9"}, "must be a dict"),
        ({"hyperparameters": {"learning_rate": 0.1}, "learning_rate": 0.2}, "give only one"),
        (
            {"hyperparameters": {"gamma": 0.9}, "steps": 0, "imitation_steps": 8},
            "this run has none",
        ),
        ({"gamma": 0.9}, "gamma is a hyperparameter; give it as hyperparameters="),
    ],
)
def test_a_wrong_one_is_named(tmp_path, keywords, cause):
    with pytest.raises(InputError, match=cause):
        baselines.train(**keywords, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_command_takes_them_and_the_run_keeps_them(cli, tmp_path):
    brief = ["--n-users", 6, "--steps", 64, "--n-envs", 4, "--validation", 1, "--n-instances", 0]
    own = ["--hyperparameters", "gamma=0.9,ent_coef=0.2,0.1", "--hyperparameters", "n_steps=16"]
    assert cli("train", *brief, *own, "--out", "run")[0] == 0
    used = json.loads((tmp_path / "run" / "settings.json").read_text())["hyperparameters"]
    assert [used[name] for name in ("gamma", "ent_coef", "n_epochs")] == [0.9, [0.2, 0.1], 2]
    model = PPO.load(tmp_path / "run" / "model.zip")
    assert (model.gamma, model.ent_coef, model.n_steps) == (0.9, 0.1, 16)
    assert cli("train", "--resume", "run")[0] == 0
    status, _, err = cli("train", "--hyperparameters", "gamma")
    assert status == 2 and "takes NAME=VALUE, not 'gamma'" in err


def test_resuming_refuses_other_ones(tmp_path):
    given = BRIEF | {"steps": 64, "out": tmp_path / "run"}
    baselines.train(**given, hyperparameters={"ent_coef": (0.2, 0.1)})
    baselines.train(**given, hyperparameters={"ent_coef": (0.2, 0.1)}, resume=True)
    with pytest.raises(InputError, match="differs from this call in its hyperparameters"):
        baselines.train(**given, hyperparameters={"ent_coef": 0.2}, resume=True)
