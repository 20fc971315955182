"""Resuming never loses an agent, whatever has happened to the run's other files."""

import json
import shutil
import zipfile

import pandas as pd
import pytest

import baselines
import femto_gym
from baselines.learning.agents.store import training_record
from baselines.learning.algorithms.learner import Learner
from baselines.learning.runs import trainer
from femto_gym import InputError

SETTINGS = {"n_users": 12, "steps": 0, "imitation_steps": 1200, "n_envs": 4, "validation": 8}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.*")}


def weights(folder):
    return (folder / "agent.safetensors").read_bytes()


def resume(folder):
    baselines.train(**SETTINGS, out=folder, resume=True)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The runs of two seeds, and the checkpoints of each round of the first."""
    folder, save = tmp_path_factory.mktemp("trained"), trainer.save_checkpoint

    def save_with_copy(path, learner, *others):
        save(path, learner, *others)
        shutil.copy(path, folder / f"checkpoint-{learner.steps}")

    baselines.train(**SETTINGS, seed=1, out=folder / "other")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer, "save_checkpoint", save_with_copy)
        baselines.train(**SETTINGS, out=folder / "run")
    return folder


@pytest.fixture
def run(trained, tmp_path):
    return shutil.copytree(trained / "run", tmp_path / "run")


@pytest.mark.parametrize(
    ("lost", "cause"),
    [
        (["checkpoint.safetensors"], "is missing"),
        (["checkpoint.safetensors", "progress.csv", "agent.json"], "is missing"),
        (["checkpoint.safetensors", "agent.safetensors"], "is missing"),
        ([], "is damaged"),
    ],
)
def test_without_a_whole_checkpoint_the_agent_is_kept(run, lost, cause):
    (run / "checkpoint.safetensors").write_bytes(b"cut")
    for name in lost:
        (run / name).unlink()
    before = contents(run)
    with pytest.raises(InputError, match=f"checkpoint.safetensors {cause}.*use it as the method"):
        resume(run)
    assert contents(run) == before


def test_another_run_s_checkpoint_is_refused(trained, run):
    shutil.copy(trained / "other" / "checkpoint.safetensors", run)
    before = contents(run)
    with pytest.raises(InputError, match="is another run's"):
        resume(run)
    assert contents(run) == before


def test_a_run_that_was_killed_before_its_first_checkpoint_starts_again(
    trained, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(trainer, "save_checkpoint", lambda *_: 1 / 0)
        baselines.train(**SETTINGS, out=tmp_path / "run")
    resume(tmp_path / "run")
    assert weights(tmp_path / "run") == weights(trained / "run")


def test_an_agent_that_is_newer_than_the_checkpoint_is_set_aside(trained, run, caplog):
    shutil.copy(trained / "checkpoint-0", run / "checkpoint.safetensors")
    shutil.copy(trained / "other" / "agent.safetensors", run)
    resume(run)
    assert weights(run / "earlier-1") == weights(trained / "other")
    assert weights(run) == weights(trained / "run")
    assert f"another agent is kept in {run / 'earlier-1'}" in caplog.text


def test_a_finished_run_keeps_weights_that_were_put_into_it(trained, run):
    shutil.copy(trained / "other" / "agent.safetensors", run)
    (run / "model.zip").unlink()
    resume(run)
    assert weights(run) == weights(trained / "other")


@pytest.mark.parametrize("name", ["agent.safetensors", "agent.json", "model.zip"])
@pytest.mark.parametrize("share", [None, 0.0, 0.3, 0.5, 0.9])
def test_a_missing_or_cut_file_is_restored(trained, run, caplog, name, share):
    def members(folder):
        with zipfile.ZipFile(folder / "model.zip") as archive:
            return archive.namelist(), archive.read("policy.pth")

    whole = (run / name).read_bytes()
    (run / name).unlink()
    if share is not None:
        (run / name).write_bytes(whole[: int(share * len(whole))])
    resume(run)
    assert name in caplog.text and "restored" in caplog.text
    assert weights(run) == weights(trained / "run") and members(run) == members(trained / "run")
    assert training_record(run)[0] == 1200


def test_resuming_a_whole_finished_run_writes_nothing(run):
    before = contents(run)
    resume(run)
    assert contents(run) == before


def test_an_agent_counts_all_steps_also_without_its_run(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "_ALGORITHMS", {"imitation": make_worse})
    run = baselines.train(**SETTINGS, out=tmp_path / "run")
    assert pd.read_csv(run / "progress.csv")["best"].tolist() == [True, True, False, False]
    (run / "progress.csv").unlink()
    head = json.loads((run / "agent.json").read_text())
    assert (head["made_by"]["kept_at"], training_record(run)[0]) == (400, 1200)
    assert head["version"] == femto_gym.__version__


def make_worse(learner):
    """The first round learns, and the others forget."""
    if learner.steps == 0:
        trainer.imitate(learner)
    else:
        learner.load({name: 0 * each for name, each in learner.weights().items()})
        learner.advance(learner.steps_left)


def test_ctrl_c_keeps_the_best_weights_and_resuming_gives_the_unbroken_run_s(
    trained, tmp_path, monkeypatch
):
    run, advance = tmp_path / "run", Learner.advance

    def advance_to_300(learner, steps):
        advance(learner, steps)
        if learner.steps >= 300:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Learner, "advance", advance_to_300)
        baselines.train(**SETTINGS, out=run)
    assert training_record(run)[0] == 300
    interrupted = weights(run)
    resume(run)
    assert weights(run) == weights(trained / "run") and weights(run / "earlier-1") == interrupted
