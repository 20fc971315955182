"""The runs of every release open and resume, and their models act as their agents do."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT
from release import record
from release.folders import FIRST, SECOND, THIRD, in_each_release
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import baselines
from baselines.solving.own import load_own
from femto_gym.handover import Handover
from femto_gym.traffic import Traffic

STATIC = "Association-v0", {"n_users": 8, "n_stations": 3}
TRAFFIC = "TrafficAssociation-v0", {"traffic": Traffic(n_arrivals=100)}
POWER = "TrafficAssociation-v0", {"traffic": Traffic(n_arrivals=100, power_db=(0, -10))}
HANDOVER = "Handover-v0", {"n_users": 6, "handover": Handover(duration=4)}

# The steps that each run was to take, and whether it was killed before.
RUNS = {
    "run": (3460, True),
    "traffic-run": (12_800, True),
    "control-run": (288, False),
    "own-run": (1600, True),
    "handover-run": (1000, False),
    "unfinished-run": (1624, True),
    "power-run": (1600, True),
    "drive-run": (1200, True),
}


def went_on(before, after, planned, killed):
    pd.testing.assert_frame_equal(after[: len(before) - 1], before[:-1], check_dtype=False)
    assert after.steps.iloc[-1] == planned
    assert (len(after) > len(before)) == killed
    if killed:  # It kept what it had learned.
        assert after.value[len(before)] < 1.2 * before.value.iloc[-2:].max()


@in_each_release(lambda _: RUNS)
def test_a_run_resumes(stored, cli, name):
    before = pd.read_csv(f"{name}/progress.csv")
    own = ["--network", "mine.py:Mine"] if name == "own-run" else []
    status, out, err = cli("train", "--resume", name, *own)
    assert status == 0 and "trained agent" in out, err
    went_on(before, pd.read_csv(f"{name}/progress.csv"), *RUNS[name])


@pytest.mark.parametrize("release", [THIRD])
def test_a_run_that_python_began_resumes(stored):
    before = pd.read_csv("python-run/progress.csv")
    baselines.train(**record.PYTHON_RUN, out="python-run", resume=True)
    went_on(before, pd.read_csv("python-run/progress.csv"), 1280, killed=True)


@pytest.mark.parametrize(
    ("release", "name", "made_in"),
    [
        (FIRST, "run", STATIC),
        (SECOND, "run", STATIC),
        (SECOND, "traffic-run", TRAFFIC),
        (THIRD, "unfinished-run", STATIC),
        (THIRD, "own-run", TRAFFIC),
        (THIRD, "power-run", POWER),
        (THIRD, "handover-run", HANDOVER),
    ],
)
def test_a_model_acts_as_its_agent(stored, name, made_in):
    env = gym.make(f"femto_gym/{made_in[0]}", **made_in[1])
    own = {"network": load_own("mine.py:Mine")} if name == "own-run" else {}
    model = (MaskablePPO if made_in is STATIC else PPO).load(f"{name}/model.zip")
    ours = baselines.make_policy(f"agent:{name}", env, **own)
    seen, over = env.reset(seed=0)[0], False
    while not over:
        action = model.predict(seen, deterministic=True)[0]
        np.testing.assert_array_equal(action, ours(seen))
        seen, _, *ends, _ = env.step(action)
        over = any(ends)


@in_each_release(lambda _: ["run", "unfinished-run"])
def test_a_model_learns_on(release, name):
    env = gym.make(f"femto_gym/{STATIC[0]}", **STATIC[1])
    model = MaskablePPO.load(release / name / "model.zip", env=env, n_steps=64)
    before = model.policy.parameters_to_vector()
    assert (model.learn(64).policy.parameters_to_vector() != before).any()


def test_a_model_of_control_of_061b390_acts_as_its_agent():
    env, run = gym.make("femto_gym/CellControl-v0", n_stations=3), SECOND / "control-run"
    model, ours = PPO.load(run / "model.zip"), baselines.make_policy(f"agent:{run}", env)
    seen = env.reset(seed=0)[0]  # At midnight no cell may sleep, and this model takes one cell.
    assert model.predict(seen.reshape(3, -1), deterministic=True)[0].tolist() == [*ours(seen)]


def test_a_model_of_the_last_release_loads_without_any_import_of_ours():
    code = "import sys, sb3_contrib; print(type(sb3_contrib.MaskablePPO.load(sys.argv[1]).policy))"
    command = [sys.executable, "-c", code, THIRD / "unfinished-run" / "model.zip"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert "baselines.learning.sb3.policy.StationPolicy" in done.stdout, done.stderr
