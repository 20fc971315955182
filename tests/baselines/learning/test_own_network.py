"""A user's network goes through the same learner, run folder and tables as ours."""

import json
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from oracles import play
from torch import nn

import baselines
from baselines.learning.algorithms.output_layers import OutputLayers
from baselines.learning.networks.memory import Memory
from femto_gym import InputError
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import Control, DailyTraffic, Traffic

PLACING = {"n_users": 10, "n_stations": 3}
TRAFFIC = {"traffic": Traffic(n_arrivals=100)}
CONTROL = {"control": Control(n_periods=6), "traffic": DailyTraffic(n_arrivals=300)}
MOBILE = {**PLACING, "dynamics": Dynamics(n_frames=3)}
BRIEF = {"imitation_steps": 200, "steps": 800, "evolution_steps": 400, "n_envs": 8, "validation": 6}


class Sets(nn.Module):
    def __init__(self, env):
        super().__init__()
        self.n_stations = env.n_stations
        size = env.observation_space.shape
        self.own = nn.Sequential(nn.Linear(int(np.prod(size)) // env.n_stations, 32), nn.Tanh())
        self.head = nn.Linear(64, env.n_actions // env.n_stations)

    def forward(self, observations):
        own = self.own(observations.reshape(len(observations), self.n_stations, -1))
        return self.head(torch.cat([own, own.mean(1, keepdim=True).expand_as(own)], 2)).flatten(1)


class Raw(nn.Module):
    """Any observation, as one vector. It has dropout, a norm's buffers and a lazy layer."""

    def __init__(self, env):
        super().__init__()
        hidden = (nn.LazyLinear(16), nn.BatchNorm1d(16), nn.ReLU(), nn.Dropout(0.1))
        self.layers = nn.Sequential(*hidden, nn.Linear(16, env.n_actions))

    def forward(self, observations):
        parts = observations.values() if isinstance(observations, dict) else [observations]
        return self.layers(torch.cat([each.reshape(len(each), -1).float() for each in parts], 1))


class Doubled(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (env.unwrapped.n_stations, 4))

    def observation(self, seen):
        return 2 * seen.reshape(self.unwrapped.n_stations, -1)[:, :4]


@pytest.mark.parametrize(
    ("world", "network", "view"),
    [
        (PLACING, Sets, {}),
        (PLACING, Raw, {"observation": "full"}),
        (MOBILE, Sets, {"wrapper": Doubled}),
        (MOBILE, Raw, {}),
        (TRAFFIC, Sets, {}),
        (TRAFFIC, Raw, {"observation": "full"}),
        (CONTROL, Sets, {}),
        (CONTROL, Raw, {"wrapper": Doubled}),
    ],
)
def test_every_phase_takes_it_and_its_run_is_scored(tmp_path, world, network, view):
    run = baselines.train(**world, **view, **BRIEF, network=network, out=tmp_path / "run")
    progress = pd.read_csv(run / "progress.csv")
    assert progress["phase"].nunique() == 4 and progress["value"].nunique() > 1
    assert json.loads((run / "agent.json").read_text())["own_network"] == network.__name__
    given = {**world, "wrapper": view.get("wrapper"), "n_instances": 3}
    table = baselines.compare({"mine": run}, network=network, **given)
    assert table.loc["mine", ["failed", "invalid_actions"]].tolist() == [0, 0]
    with pytest.raises(InputError, match=f"weights of the network {network.__name__}.*--network"):
        baselines.compare({"mine": run}, **given)


@pytest.mark.parametrize(
    "phases",
    [
        {"steps": 0, "imitation_steps": 4000},
        {"steps": 30_000, "imitation_steps": 0, "learning_rate": 3e-3},
    ],
)
def test_it_learns_and_acts_as_its_own_module_does(tmp_path, phases):
    settings = {"n_envs": 32, "validation": 40} | phases
    run = baselines.train(**PLACING, **settings, network=Sets, out=tmp_path / "run")
    assert pd.read_csv(run / "progress.csv")["gap"].min() < 0.03

    from safetensors.torch import load_file

    env = gym.make("femto_gym/Association-v0", **PLACING)
    env.n_actions = 3
    module = Sets(env)
    module.load_state_dict(load_file(run / "agent.safetensors"))

    def by_hand(seen):
        scores = module(torch.tensor(seen)[None])[0].detach().numpy()
        return np.where(env.action_masks(), scores, -np.inf).argmax()

    ours = play(env, baselines.make_policy(f"agent:{run}", env, network=Sets), seed=1)[1]
    assert ours["assignment"].tolist() == play(env, by_hand, seed=1)[1]["assignment"].tolist()
    solved = baselines.solve(env.instance, f"agent:{run}", network=Sets)
    assert solved.assignment.tolist() == ours["assignment"].tolist()


def broken(change):
    class Faulty(Sets):
        def forward(self, observations):
            return change(super().forward(observations))

    return Faulty


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (broken(lambda scores: scores[:, :2]), r"Faulty must return .* shape \(1, 3\).*\(1, 2\)"),
        (broken(lambda scores: scores.squeeze()), r"Faulty must return .* not shape \(3,\)"),
        (broken(lambda scores: (scores, scores)), "Faulty must return .* not tuple"),
        (broken(lambda scores: scores * torch.nan), "Faulty gave a score that is NaN"),
        (broken(lambda scores: scores.detach()), "Faulty has no parameter"),
        (broken(lambda scores: 1 / 0), "Faulty raised ZeroDivisionError"),
        (lambda env: "a network", "must be a torch.nn.Module, not str"),
        (nn.Linear, "Linear raised TypeError"),
        (nn.Linear(2, 3), "Linear is a module already; pass its class"),
        ("shared", "network must be a torch.nn.Module class"),
    ],
)
def test_a_faulty_one_is_named_before_training_and_leaves_no_folder(tmp_path, network, cause):
    with pytest.raises(InputError, match=cause):
        baselines.train(**PLACING, **BRIEF, network=network, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_nan_in_mid_training_is_named_and_the_best_agent_stays(tmp_path):
    class Late(Sets):
        calls = 0

        def forward(self, observations):
            Late.calls += 1
            return super().forward(observations) * (torch.nan if Late.calls > 90 else 1)

    with pytest.raises(InputError, match="Late gave a score that is NaN"):
        baselines.train(**PLACING, **BRIEF, network=Late, out=tmp_path / "run")
    Late.calls = -(10**9)
    table = baselines.compare(tmp_path / "run", **PLACING, network=Late, n_instances=2)
    assert not table["failed"].any()


def test_weights_that_do_not_fit_are_named(tmp_path):
    run = baselines.train(**PLACING, **BRIEF, network=Sets, out=tmp_path / "run")

    def wider(env):
        made = Sets(env)
        made.head = nn.Linear(64, 2)
        return made

    wider.__name__ = wider.__qualname__ = "Sets"
    env = gym.make("femto_gym/Association-v0", **PLACING)
    with pytest.raises(InputError, match=r"Sets does not match .* head.bias has shape \(2,\)"):
        baselines.make_policy(f"agent:{run}", env, network=wider)
    with pytest.raises(InputError, match="network Sets, and not of Raw"):
        baselines.make_policy(f"agent:{run}", env, network=Raw)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    class Stopped(Raw):
        left = np.inf

        def forward(self, observations):
            Stopped.left -= 1
            if Stopped.left < 0:
                raise SystemExit
            return super().forward(observations)

    given = {**TRAFFIC, **BRIEF, "network": Stopped}
    whole = baselines.train(**given, out=tmp_path / "whole")
    Stopped.left = 450
    with pytest.raises((SystemExit, InputError)):
        baselines.train(**given, out=tmp_path / "broken")
    Stopped.left, rows = np.inf, len(pd.read_csv(tmp_path / "broken" / "progress.csv"))
    assert 1 < rows < len(pd.read_csv(whole / "progress.csv"))
    with pytest.raises(InputError, match="differs from this call in its network"):
        baselines.train(**given | {"network": Raw}, out=tmp_path / "broken", resume=True)
    again = baselines.train(**given, out=tmp_path / "broken", resume=True)
    for column in ("value", "steps"):
        assert pd.read_csv(again / "progress.csv")[column].equals(
            pd.read_csv(whole / "progress.csv")[column]
        )
    assert (again / "agent.safetensors").read_bytes() == (whole / "agent.safetensors").read_bytes()


MODULE = """
from pathlib import Path
from torch import nn

Path("imported").touch()

class Mine(nn.Module):
    def __init__(self, env):
        super().__init__()
        self.layer = nn.Linear(env.observation_space.shape[0], env.n_actions)

    def forward(self, observations):
        return self.layer(observations)
"""


def test_the_command_imports_it_only_where_it_is_named(cli, tmp_path):
    (tmp_path / "own_net.py").write_text(MODULE)
    brief = ["--steps", 512, "--n-envs", 8, "--validation", 4, "--n-instances", 3]
    task, named = ["--task", "OnlineMakespan-v0"], ["--network", "own_net:Mine"]
    status, out, err = cli("train", *task, *named, *brief, "--out", "run")
    assert status == 0 and "trained agent" in out and "agent:run --network own_net:Mine" in err

    del sys.modules["own_net"]
    (tmp_path / "imported").unlink()
    for arguments in (
        ["benchmark", *task, "-m", "agent:run"],
        ["compare", "-m", "agent:run"],
        ["solve", "--method", "agent:run"],
        ["train", "--resume", "run"],
    ):
        status, _, err = cli(*arguments)
        assert status == 2 and "--network" in err and not (tmp_path / "imported").exists()
    assert cli("benchmark", *task, "-m", "mine=agent:run", *named)[0] == 0
    assert cli("train", "--resume", "run", *named)[0] == 0

    (tmp_path / "own_net.py").write_text(MODULE + "# edited\n")
    status, _, err = cli("train", "--resume", "run", *named)
    assert status == 2 and "own_net.py has changed" in err


class StationsFirst(nn.Module):
    """Its last layer sees the batch on the second axis, which rules out the single pass."""

    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Linear(2, 4), nn.Linear(4, 1)

    def forward(self, observations):
        hidden = self.first(observations.reshape(-1, 3, 2).transpose(0, 1)).tanh()
        return self.last(hidden)[:, :, 0].T


@pytest.mark.parametrize("stations_first", [False, True])
def test_evolution_gives_each_row_the_scores_of_its_own_weights(stations_first):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        flat = nn.Sequential(nn.Linear(6, 4), nn.Tanh(), nn.Linear(4, 3))
        network = StationsFirst() if stations_first else flat
        seen, masks = torch.randn(5, 6), torch.ones(5, 3, dtype=torch.bool)
        layers = OutputLayers(network, "it", (seen, masks), np.ones((1, 1)))
        changes = torch.randn(5, layers.size)
    assert layers.size == (5 if stations_first else 15)  # the last layer, and no other
    together = layers.scores(seen, masks, layers.spread(changes), Memory(network, "it")).detach()
    for row, change in enumerate(changes.numpy()):
        layers.move(change)
        torch.testing.assert_close(together[row], network(seen)[row].detach())
        layers.move(-change)
