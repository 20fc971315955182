"""A run folder through interruptions, edited inputs and damage, and what it logs."""

import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
from baselines.learned.algorithms.learner import chosen_device
from femto_gym import InputError
from femto_gym.traffic import Control, DailyTraffic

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


def test_resuming_restores_missing_or_cut_weights_or_names_them(cli, tmp_path):
    assert cli("train", *TRAFFIC, *BRIEF)[0] == 0
    run = tmp_path / "run"
    whole = (run / "agent.safetensors").read_bytes()
    for name, cut in (("agent.safetensors", 0), ("agent.safetensors", 99), ("model.zip", 99)):
        (run / name).write_bytes(whole[:cut]) if cut else (run / name).unlink()
        status, _, err = cli("train", "--resume", "run")
        assert status == 0 and name in err and "restored from the checkpoint" in err
        assert (run / "agent.safetensors").read_bytes() == whole
    assert "restored" not in cli("train", "--resume", "run")[2]
    (run / "checkpoint.safetensors").write_bytes(b"cut")
    status, _, err = cli("train", "--resume", "run")
    assert status == 2 and "checkpoint.safetensors is damaged" in err
    assert (run / "agent.safetensors").read_bytes() == whole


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
