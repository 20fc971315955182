"""Several seeds in one call: here, in processes and on a cluster."""

import json
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from torch import nn

import baselines
from baselines.learning.algorithms.learner import Learner
from femto_gym import InputError
from femto_gym.objectives import OBJECTIVES, Objective

BRIEF = {"n_users": 6, "n_stations": 3, "n_envs": 4, "validation": 2, "steps": 256}
WORDS = [word for name, x in BRIEF.items() for word in (f"--{name.replace('_', '-')}", x)]


def weights(runs):
    return [(run / "agent.safetensors").read_bytes() for run in runs]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The weights of the seeds 3 and 4, each from a call of its own."""
    folder = tmp_path_factory.mktemp("alone")
    return weights(baselines.train(**BRIEF, seed=seed, out=folder / str(seed)) for seed in (3, 4))


def test_seeds_that_were_stopped_or_never_begun_end_as_single_runs(tmp_path, monkeypatch, alone):
    def stop(learner, steps):
        raise SystemExit

    given = BRIEF | {"seed": 3, "seeds": 2, "out": tmp_path / "runs"}
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Learner, "advance", stop)
        baselines.train(**given)
    with pytest.raises(InputError, match="differs from this call in its seeds"):
        baselines.train(**given | {"seeds": None}, resume=True)
    with pytest.raises(InputError, match="differs from this call in its scenario"):
        baselines.train(**given | {"n_users": 7}, resume=True)
    runs = baselines.train(**given, resume=True)
    assert runs == [tmp_path / "runs" / "seed-3", tmp_path / "runs" / "seed-4"]
    assert weights(runs) == alone and alone[0] != alone[1]
    assert baselines.compare({"mine": runs}, n_users=6, n_instances=2).loc["mine", "runs"] == 2


def test_the_threads_of_a_cluster_give_the_same_agents(tmp_path, alone):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(processes=False, n_workers=1, threads_per_worker=2, **local) as cluster:
        address = cluster.scheduler_address
        runs = baselines.train(**BRIEF, seeds=[3, 4], scheduler=address, out=tmp_path)
    assert weights(runs) == alone


def test_the_command_trains_in_processes_pools_the_table_and_resumes(cli, tmp_path, alone):
    seeds = ["--seeds", "3,4", "--jobs", 2, "--n-instances", 2, "--out", "runs"]
    status, out, _ = cli("train", *WORDS, *seeds)
    runs = [tmp_path / "runs" / f"seed-{seed}" for seed in (3, 4)]
    assert status == 0 and "trained agent" in out and weights(runs) == alone
    table = pd.read_csv(tmp_path / "runs" / "results.csv", index_col="method")
    assert table.loc["trained agent", "runs"] == 2
    shutil.rmtree(runs[0])
    assert cli("train", "--resume", "runs")[0] == 0 and weights(runs) == alone


def test_own_parts_reach_the_processes_and_their_faults_come_back(tmp_path):
    class Airtime(Objective):
        name, unit = "airtime", "s"

        def value(self, instance, assignment):
            placed = np.flatnonzero(assignment >= 0)
            return instance.service_time[assignment[placed], placed].sum()

    def flat(env):
        return nn.Linear(env.observation_space.shape[0], env.n_actions)

    given = BRIEF | {"seeds": 2, "jobs": 2, "imitation_steps": 0}
    with mock.patch.dict(OBJECTIVES, airtime=Airtime()):
        runs = baselines.train(**given, objective="airtime", network=flat, out=tmp_path / "runs")
    assert json.loads((runs[1] / "agent.json").read_text())["objective"] == "airtime"
    with pytest.raises(InputError, match="Linear raised TypeError"):
        baselines.train(**given, network=nn.Linear, out=tmp_path / "faulty")
    assert not (tmp_path / "faulty").exists()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"seeds": 0}, "seeds must be a whole number of at least 1"),
        ({"seeds": []}, "seeds must be"),
        ({"seeds": [1, 1]}, "names a seed twice"),
        ({"seeds": [1, 2], "seed": 1}, "leave seed .* out"),
        ({"seeds": 2, "jobs": 0}, "jobs must be"),
        ({"jobs": 2}, "jobs and scheduler need seeds"),
    ],
)
def test_wrong_seeds_and_jobs_are_named(tmp_path, keywords, cause):
    with pytest.raises(InputError, match=cause):
        baselines.train(**keywords, out=tmp_path / "runs")
    assert not (tmp_path / "runs").exists()
