import json
import re

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from oracles import ROOT
from scipy.stats import gmean

import baselines
from baselines.evaluation.statistics.references import (
    AGENT,
    FUTURE,
    LINEAR,
    MODEL,
    RULE,
    STARTED_AS_LINEAR,
    load_distributions,
    load_references,
    reference_methods,
)
from baselines.evaluation.trials.sources import task_source
from baselines.learning.agents.agent import SHIPPED
from baselines.learning.agents.store import start_steps
from baselines.tasks import environment_for
from femto_gym import InputError
from femto_gym.scenarios import Dynamics
from femto_gym.tasks import TASKS

ONLINE = "OnlineMakespan-v0"
IN_FLOAT32 = ("agent", "graph-agent", "priced", "linear")
OWN = """
def first(env):
    return lambda observation: env.action_masks().argmax()

def fastest(instance):
    return instance.service_time.argmin(axis=0)
"""


def first(env):
    return lambda observation: env.action_masks().argmax()


@pytest.mark.parametrize("task", TASKS)
def test_a_name_is_the_environment_that_the_task_is_scored_in(task):
    named = gym.make(f"femto_gym/{task}")
    again = gym.make(gym.envs.registration.EnvSpec.from_json(named.spec.to_json()))
    scored = TASKS[task].make()
    seen = [env.reset(seed=3)[0] for env in (named, again, scored)]
    assert data_equivalence(seen[0], seen[1], True) and data_equivalence(seen[0], seen[2], True)
    assert gym.make_vec(f"femto_gym/{task}", 2).single_action_space == named.action_space


@pytest.mark.parametrize("task", TASKS)
def test_the_stored_figures_are_what_the_rules_and_the_shipped_agent_score_today(task):
    stored = load_references(task)
    assert set(stored.groupby(["method", "run"]).size()) == {TASKS[task].n_problems}
    is_linear = task in ("HeavyTraffic-v0", "GridTraffic-v0")  # No seed changes that start.
    assert stored[stored["role"] == AGENT]["run"].nunique() == (1 if is_linear else 3)
    built_in = stored["role"].isin([RULE, LINEAR, AGENT, MODEL, FUTURE])
    stored = stored[built_in & (stored["run"] == 0)]
    count = 1 if task in ("GridTraffic-v0", "HetNetPower-v0") else 2
    stored = stored[stored["instance"] < count].set_index(["instance", "method"])
    methods = list(stored.index.unique("method"))
    rows = baselines.compare(methods, task=task, split="test", n_instances=count, per_instance=True)
    rows = rows.set_index(["instance", "method"]).loc[stored.index]
    pd.testing.assert_frame_equal(
        *(each[["saw", "training_steps"]] for each in (rows, stored)), check_dtype=False
    )
    # Handovers keep their signals in float32, whose last bits depend on the processor.
    rtol = 1e-7 if task == "HetNetHandover-v1" else 1e-9
    np.testing.assert_allclose(rows["reference"], stored["reference"], rtol=rtol)
    # Only a method that sums float32 features can tip a near tie on another processor, and the
    # rest of that one episode then differs a little.
    differing = rows[~np.isclose(rows["value"], stored["value"], rtol=rtol, atol=0)]
    assert len(differing) <= 1
    assert set(differing.index.get_level_values("method")) <= set(IN_FLOAT32)
    np.testing.assert_allclose(rows["value"], stored["value"], rtol=0.01)


@pytest.mark.parametrize("task", [name for name in TASKS if "linear" in reference_methods(name)])
def test_the_shipped_agent_is_no_worse_than_linear_and_says_if_it_began_there(task):
    stored = load_references(task).query("run == 0").set_index(["method", "instance"])["value"]
    assert gmean(stored["agent"] / stored["linear"]) < 1 + 1e-3
    weights = environment_for(TASKS[task]).shipped_agents()[0]
    assert (start_steps(SHIPPED / weights) > 0) == ("agent" in STARTED_AS_LINEAR.get(task, ()))


def test_the_distributions_have_baselines_that_did_not_play(tmp_path):
    baselines.benchmark({"mine": "priced"}, ONLINE, out=tmp_path)
    table = pd.read_csv(tmp_path / ONLINE / "distributions.csv").groupby("method")["value"]
    assert set(table.groups) == {"mine", "priced", "optimal"}
    np.testing.assert_allclose(table.get_group("priced"), table.get_group("mine"), rtol=0.01)
    assert all(load_distributions(name) for name in TASKS)


def test_test_problems_are_beyond_training_and_no_seed_moves_them():
    for task in [name for name in TASKS if TASKS[name].suite is None]:
        assert min(each.key for each in task_source(TASKS[task]).problems) >= 2**63
    request = {"task": "HetNetTraffic-v0", "n_instances": 2}
    values = [
        baselines.compare(["linear"], seed=seed, **request)["value"].item() for seed in (0, 5)
    ]
    assert values[0] == values[1]


def test_a_method_scores_as_its_stored_twin_and_only_it_plays(tmp_path):
    table = baselines.benchmark(["marginal"], ONLINE, out=tmp_path)
    assert table.loc["marginal (stored)", "ties"] == 100 and table.loc["agent", "runs"] == 3
    assert table.loc["marginal", "gap_mean"] == pytest.approx(
        table.loc["marginal (stored)", "gap_mean"]
    )
    records = (tmp_path / ONLINE / "records.jsonl").read_text().splitlines()
    assert {json.loads(line)["method"] for line in records} == {"marginal"}
    assert "stock PPO" in (tmp_path / ONLINE / "table.tex").read_text()
    with pytest.raises(InputError, match=f"also holds {ONLINE}"):
        baselines.benchmark(["marginal"], "PaperLatency-v0", out=tmp_path)
    assert f'href="{ONLINE}/report.html"' in (tmp_path / "report.html").read_text()


def test_it_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        there = baselines.benchmark(first, [ONLINE], scheduler=cluster.scheduler_address)
    here = baselines.benchmark(first, ONLINE)
    assert there.loc[(ONLINE, "first"), "value"] == here.loc["first", "value"]


def test_the_command_lists_the_tasks(cli):
    status, output, _ = cli("benchmark")
    assert status == 0 and all(name in output for name in TASKS)
    status, output, _ = cli("benchmark", "--task", "HetNetTraffic-v0")
    stored = load_references("HetNetTraffic-v0").query("method == 'marginal'")
    gap = 100 * (gmean(stored["value"] / stored["reference"]) - 1)
    assert status == 0 and re.search(rf"marginal +{gap:.2f}", output)


def test_the_command_leaves_out_what_a_solver_cannot_play_and_resumes(cli, tmp_path, monkeypatch):
    few = {name: TASKS[name] for name in ("PaperLatency-v0", ONLINE, "HetNetTraffic-v0")}
    monkeypatch.setattr("baselines.evaluation.benchmarking.TASKS", few)
    monkeypatch.setattr("baselines.evaluation.reports.report.write_outputs", lambda *_: None)
    (tmp_path / "own.py").write_text(OWN)
    command = ("benchmark", "-m", "=<b>=solver:own:fastest", "--out", "mine")
    status, _, errors = cli(*command)
    assert status == 0 and "would see the later users" in errors and "needs an instance" in errors
    gaps = pd.read_csv(tmp_path / "mine" / "summary.csv").set_index("method")["gap_mean"]
    assert gaps["'=<b>"] == pytest.approx(gaps["selfish"])
    assert "<b>" not in (tmp_path / "mine" / "report.html").read_text()
    assert "100 rows were reused" in cli(*command, "--wide")[1]


def test_the_command_fails_if_a_method_does(cli, tmp_path):
    (tmp_path / "own.py").write_text("def broken(env):\n    return lambda seen: {}['oops']\n")
    status, output, errors = cli("benchmark", "-m", "own:broken", "--task", ONLINE, "--out", "mine")
    assert status == 1 and f"no score on {ONLINE}" in errors and "(own.py, line 2)" in output
    assert (tmp_path / "mine" / "report.html").exists()


def test_training_takes_a_task_and_ends_beside_its_references(cli, tmp_path):
    sizes = ("--steps", 0, "--imitation-steps", 200, "--n-envs", 8, "--validation", 1)
    sizes += ("--split", "test")
    status, output, _ = cli(
        "train", "--task", "PaperLatency-v0", *sizes, "--n-instances", 2, "--out", "run", "--wide"
    )
    assert status == 0 and re.search(r"graph-agent +full +300k +3 ", output)
    assert json.loads((tmp_path / "run" / "agent.json").read_text())["network"] == "graph"
    assert "rows were reused" in cli("train", "--resume", "run", "--wide")[1]
    status, _, errors = cli("benchmark", "-m", "agent:run", "--task", "PaperMakespan-v0")
    assert status == 2 and "was made for the latency" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("benchmark", "--task", ONLINE, "--out", "mine"), "--method"),
        (("benchmark", "-m", "mine.py"), "MODULE:NAME"),
        (("benchmark", "-m", "ppo.zip"), "load it yourself"),
        (("benchmark", "-m", "agent:ppo.zip"), "load it yourself"),
        (("benchmark", "-m", "greedy", "--task", "PaperLatency"), "PaperLatency-v0"),
        (("benchmark", "-m", "gredy"), "greedy"),
        (("benchmark", "-m", "greedy", "--task", "HetNetControl-v0"), "does not work in"),
        (("benchmark", "-m", "greedy", "--task", ONLINE), "would see the later users"),
        (("compare", "--task", ONLINE, "--n-users", 9), "--n-users does not apply"),
        (("compare", "--task", ONLINE, "--observation", "full"), "observation does not apply"),
        (("compare", "--task", ONLINE, "--n-instances", 101), "only 100"),
        (("compare", "--env-id", f"femto_gym/{ONLINE}"), "--task"),
        (("train", "--task", "HeavyTraffic-v0", "--load", 0.5), "--load does not apply"),
        (("train", "--task", ONLINE, "--objective", "latency"), "objective does not apply"),
    ],
)
def test_a_wrong_option_gets_one_message(cli, tmp_path, arguments, message):
    status, _, errors = cli(*arguments)
    assert status == 2 and message in errors and not list(tmp_path.iterdir())


def test_python_refuses_the_same_and_no_other_folder_is_overwritten(tmp_path):
    with pytest.raises(InputError, match="dynamics does not apply"):
        baselines.compare(["greedy"], task="MovingUsers-v0", dynamics=Dynamics(n_frames=2))
    with pytest.raises(InputError, match="scenario does not apply"):
        baselines.train("paper-closed", task=ONLINE)
    (tmp_path / "table.md").write_text("mine")
    with pytest.raises(InputError):
        baselines.benchmark(first, ONLINE, out=tmp_path)
    assert (tmp_path / "table.md").read_text() == "mine"


@pytest.mark.parametrize("name", TASKS)
def test_the_manuals_method_plays_every_task(name):
    page, names = (ROOT / "docs" / "benchmark.md").read_text(encoding="utf-8"), {}
    exec(page.split("```py\n")[1].split("```")[0], names)
    row = baselines.compare(names["method"], task=name, n_instances=1).iloc[0]
    assert row.failed == 0
    assert "no score" in row.error if name == "DenseEnergy-v0" else row.gap_mean > 0


def test_the_stored_scores_under_a_service_limit_show_the_share_on_time(cli):
    _, output, _ = cli("benchmark", "--task", "DenseEnergy-v0", "--wide")
    shares = load_references("DenseEnergy-v0").groupby("method")["on_time"].mean()
    for method in ("agent", "clock-sleep"):
        line = next(line for line in output.splitlines() if line.startswith(method))
        assert line.split()[-1] == f"{100 * shares[method]:.2f}"
    assert "too few files were on time: clock-sleep" in output
