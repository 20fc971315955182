"""Record what a release stores: `python tests/release/record.py /tmp/femto`.

Run it with a checkout of the release on PYTHONPATH, and copy the folder here under the release's
name. Runs hold the absolute paths of their own files, and the tests move those from `RECORDED_IN`.
A recording is never made again or edited. The tests take from each what it has.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np

import baselines
from baselines.cli import main
from femto_gym.files import save_instance
from femto_gym.scenarios import make_scenario

RECORDED_IN = "/tmp/femto"

OWN_NETWORK = """from torch import nn


class Mine(nn.Module):
    def __init__(self, env):
        super().__init__()
        self.n_stations = env.n_stations
        self.layers = nn.Sequential(nn.Linear(len(env.feature_names), 8), nn.Linear(8, 1))

    def forward(self, observations):
        return self.layers(observations.reshape(len(observations), self.n_stations, -1)).flatten(1)
"""
STATIC = "--n-users 8 --n-stations 3"
TRAFFIC = "--traffic --n-arrivals 100"
CONTROL = "--control --n-stations 3 --n-arrivals 200 --n-periods 6"
HANDOVER = "--handover --n-users 6 --duration 4"
DRIVE = "--handover --rx-power drive_two_minutes.csv --duration 10"
_FEW = "--n-envs 8 --validation 2 --n-instances 2"

# Each run's options, and the rows of its progress.csv after which it is killed.
RUNS = {
    "own-run": (f"{TRAFFIC} --steps 1600 --network mine.py:Mine {_FEW}", 2),
    "handover-run": (f"{HANDOVER} --steps 480 --evolution-steps 320 {_FEW}", None),
    "unfinished-run": (f"{STATIC} --imitation-steps 600 --steps 1024 {_FEW}", 3),
    "power-run": (f"{TRAFFIC} --power-db 0,-10 --steps 1600 {_FEW}", 2),
    "drive-run": (f"{DRIVE} --steps 960 {_FEW}", 3),
}
PYTHON_RUN = {"n_users": 8, "n_stations": 3, "steps": 1024, "n_envs": 8, "validation": 2}
COMPARISONS = {
    "static-comparison": f"{STATIC} --n-instances 4 -m greedy,search -m run=agent:unfinished-run",
    "traffic-comparison": f"{TRAFFIC} --n-instances 3 -m marginal,agent",
    "own-comparison": f"{TRAFFIC} --n-instances 3 -m run=agent:own-run --network mine.py:Mine",
    "handover-comparison": f"{HANDOVER} --n-instances 3 -m a3@set=3 -m run=agent:handover-run",
    "drive-comparison": f"{DRIVE} --n-instances 3 -m a3@set=3 -m run=agent:drive-run",
}
SWEEP = f"{TRAFFIC} --load 0.4,0.8 --n-instances 2 -m range-expansion,linear"
BENCHMARK = "--task OnlineMakespan-v0 -m marginal"
_MADE_ANEW = (".png", ".pdf", ".svg", ".gif", ".html", ".md", ".tex", ".pyc")


class Killed(BaseException):
    """Stands for the end of the process."""


@contextlib.contextmanager
def killed_after(rows):
    """Stop a training as soon as it has stored the checkpoint of so many validations."""
    from baselines.learning.runs import trainer

    def save_and_stop(path, learner, best, progress, save=trainer.save_checkpoint):
        save(path, learner, best, progress)
        if len(progress["history"]) == rows:
            raise Killed

    with mock.patch.object(trainer, "save_checkpoint", save_and_stop), contextlib.suppress(Killed):
        yield


def episode(task):
    """The figures of an episode in which the actions take turns among the permitted ones."""
    env = gym.make(f"femto_gym/{task}")
    env.reset(seed=11)
    rewards, sizes, over = [], [], False
    while not over:
        masks = env.action_masks().reshape(*env.action_space.shape, -1)
        turns = [np.flatnonzero(mask) for mask in np.atleast_2d(masks)]
        actions = [each[(len(rewards) + 3 * row) % len(each)] for row, each in enumerate(turns)]
        seen, reward, *ends, _ = env.step(np.reshape(actions, env.action_space.shape)[()])
        flat = gym.spaces.flatten(env.observation_space, seen).astype(float)
        rewards.append(float(reward))
        sizes.append(np.arcsinh(abs(flat[np.isfinite(flat)])).mean())
        over = any(ends)
    return {"steps": len(rewards), "return": sum(rewards), "observations": float(np.mean(sizes))}


def command(line):
    try:
        main(line.split())
    except SystemExit as ended:
        assert not ended.code, line


def record():
    from baselines.evaluation.statistics.references import FOLDER
    from femto_gym.tasks import TASKS

    Path("episodes.json").write_text(json.dumps({task: episode(task) for task in TASKS}, indent=1))
    Path("mine.py").write_text(OWN_NETWORK)
    shutil.copy(Path(__file__).with_name("112825f") / "drive_two_minutes.csv", ".")
    shutil.copy(FOLDER / "DenseEnergy-v0.npz", "task-rows.npz")
    instance = make_scenario("paper-closed", n_users=9).draw(np.random.default_rng(0))
    save_instance(instance, "instance.npz")
    save_instance(make_scenario("3gpp-uma", n_users=5).draw(np.random.default_rng(0)), "grid.npz")
    baselines.solve(instance, "optimal", "makespan").save("solution.npz")
    for name, (options, last_row) in RUNS.items():
        with killed_after(last_row):
            command(f"train {options} --out {name}")
    with killed_after(3):
        baselines.train(**PYTHON_RUN, out="python-run")
    for name, options in (COMPARISONS | {"sweep": SWEEP}).items():
        command(f"compare {options} --out {name}")
    command(f"benchmark {BENCHMARK} --out benchmark")
    for path in sorted(Path().rglob("*"), reverse=True):
        if path.name in ("tensorboard", "__pycache__"):
            shutil.rmtree(path)
        elif path.suffix in _MADE_ANEW:
            path.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        record()
