"""A run folder with edited inputs, what a run logs and says, and its memory."""

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
from baselines.learning.algorithms import imitation
from baselines.learning.algorithms.learner import Learner, chosen_device
from baselines.learning.runs.trainer import Trainer
from baselines.learning.teachers import Teacher
from femto_gym import InputError
from femto_gym.traffic import Control, DailyTraffic, Traffic

BRIEF = ["--steps", 400, "--n-envs", 4, "--validation", 2, "--n-instances", 0, "--out", "run"]
TRAFFIC = ["--traffic", "--n-arrivals", 50]
POWERS = "a,b\n" + "".join(f"{-60 - user},{-80 + user}\n" for user in range(16))
WRAPPER = "import gymnasium\ndef same(env):\n    return gymnasium.Wrapper(env)\n"
ARRIVALS = "time\n" + "".join(f"{time / 10}\n" for time in range(30))


@pytest.mark.parametrize(
    ("name", "text", "more", "arguments"),
    [
        ("p.csv", "load\n0.5\n1\n", "0.2\n", [*TRAFFIC, "--profile", "p.csv"]),
        ("a.csv", ARRIVALS, "9\n", ["--traffic", "--arrivals", "a.csv"]),
        ("s.csv", POWERS, "-70,-71\n", ["--rx-power", "s.csv", "--n-users", 4]),
        ("edited.py", WRAPPER, "same = lambda env: env\n", ["--wrapper", "edited:same"]),
    ],
    ids=["profile", "arrivals", "survey", "wrapper"],
)
def test_resuming_refuses_an_edited_input_by_name(cli, tmp_path, name, text, more, arguments):
    (tmp_path / name).write_text(text)
    assert cli("train", *arguments, *BRIEF)[0] == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "run").glob("*.*")}
    (tmp_path / name).write_text(text + more)
    status, _, err = cli("train", "--resume", "run")
    assert status == 2 and f"{name} has changed since the run" in err
    assert {path.name: path.read_bytes() for path in (tmp_path / "run").glob("*.*")} == before
    (tmp_path / name).write_text(text)
    assert cli("train", "--resume", "run")[0] == 0


def test_each_phase_logs_its_own_figures_and_only_while_it_lasts(tmp_path):
    day = {"control": Control(n_periods=4), "traffic": DailyTraffic(n_arrivals=200)}
    steps = {"imitation_steps": 640, "steps": 960, "evolution_steps": 960}
    run = baselines.train(**day, **steps, n_envs=8, validation=2, out=tmp_path / "run")
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    for tag, first, last in (
        ("imitation/loss", 0, 640),
        ("ppo/policy_gradient_loss", 640, 1600),
        ("ppo/return", 640, 1600),
        ("evolution/return", 1600, 2560),
    ):
        points = events.Scalars(tag)
        assert len({point.value for point in points}) >= 25
        assert all(first < point.step <= last for point in points)
    validated = [point.step for point in events.Scalars("validation/cost_ms")]
    assert validated == pd.read_csv(run / "progress.csv")["steps"].tolist()


def test_the_device_is_a_gpu_only_where_there_is_one(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [*map(chosen_device, ("auto", "cuda:1", "cpu"))] == ["cuda", "cuda:1", "cpu"]
    with pytest.raises(InputError, match="no device 'cuda:2' here; choose from: auto, cpu, cuda"):
        chosen_device("cuda:2")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert chosen_device("auto") == "cpu"
    with pytest.raises(InputError, match=r"no device 'cuda' here; choose from: auto, cpu$"):
        baselines.train(device="cuda", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_command_trains_on_the_raw_observation_of_traffic(cli):
    status, out, _ = cli("train", *TRAFFIC, "--observation", "full", *BRIEF, "--n-instances", 2)
    assert status == 0 and "trained agent" in out and "failed" not in out


def test_training_says_when_its_agent_missed_the_service_limit(tmp_path, caplog):
    day = {"traffic": DailyTraffic(n_arrivals=200), "n_stations": 3}
    brief = {"imitation_steps": 32, "evolution_steps": 0, "n_envs": 8, "validation": 2}
    for name, deadline in (("kept", 1000.0), ("missed", 1e-6)):
        control = Control(n_periods=4, deadline=deadline, on_time=0.9)
        baselines.train(control=control, **day, **brief, out=tmp_path / name)
    (warning,) = (line for line in caplog.messages if "service limit" in line)
    assert f"{tmp_path / 'missed'} missed the service limit" in warning and "90.00%" in warning


def test_no_more_episodes_play_together_than_fit_in_memory(tmp_path, monkeypatch):
    played = []

    def stop(learner, episodes, *_):
        played.append(episodes.count * learner.policy.observation_space.shape[0])
        raise InterruptedError

    monkeypatch.setattr(Learner, "experience", stop)
    monkeypatch.setattr(Trainer, "_end_round", lambda *_: None)
    monkeypatch.setattr("baselines.learning.runs.trainer.Validation", lambda _: None)
    traffic = Traffic(n_arrivals=50, power_db=tuple(range(0, -16, -1)))
    with pytest.raises(InterruptedError):
        baselines.train(traffic=traffic, n_envs=16384, validation=1, out=tmp_path / "run")
    steps, bytes_per_number = 50, 4
    assert 3e8 < played[0] * steps * bytes_per_number <= 4e8


def test_imitation_forgets_its_oldest_lessons_when_memory_is_full(monkeypatch):
    monkeypatch.setattr(imitation, "_MOST_REMEMBERED", 12)
    memory = imitation._Lessons(Teacher(None, 0.1, uses=16), 1000, np.random.default_rng(0))
    for first in range(0, 20, 4):
        memory.add({"target": np.arange(first, first + 4).repeat(2).reshape(4, 2)})
    assert set(next(memory.batches())["target"].flat) == set(range(14, 20))
