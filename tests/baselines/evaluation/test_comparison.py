import csv
import os
import subprocess
import sys
import time
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from oracles import ROOT, brute_force, draws

import baselines
from baselines.evaluation.reports.tables import Grid
from baselines.evaluation.statistics.intervals import interval
from baselines.evaluation.trials.methods import labelled
from femto_gym import InputError, Instance
from femto_gym.scenarios import Dynamics

SUITE = {
    "suite": "paper-closed-30",
    "n_instances": 6,
    "objective": "makespan",
    "per_instance": True,
}


def untimed(rows):
    return rows.drop(columns="seconds")


def wanderer(env):
    return lambda observation: env.action_space.sample()


@pytest.fixture
def methods():
    return [
        "randomized",
        "search",
        {"wanderer": lambda env: lambda seen: env.action_space.sample()},
    ]


def test_the_figures_follow_from_the_instances():
    instances = draws(5, n_users=6, n_stations=3)
    table = baselines.compare(
        ["selfish", "optimal", {"macro": lambda env: lambda seen: 0}], instances=instances
    )
    optima = np.array([brute_force(each, "latency") for each in instances])
    plans = [baselines.solve(each, "selfish").schedule for each in instances]
    gaps = np.array([plan.mean_latency for plan in plans]) / optima - 1
    row = table.loc["selfish"]
    assert (row.gap_mean, row.gap_median, row.gap_p95) == pytest.approx(
        (gaps.mean(), *np.percentile(gaps, [50, 95]))
    )
    assert row.offloaded == pytest.approx(np.mean([plan.assignment > 0 for plan in plans]))
    assert row.gap_low <= row.gap_mean <= row.gap_high and row.gap_to == "optimum"
    best = table.loc["optimal"]
    assert (best.gap_mean, best.wins, best.ties, best.losses) == (
        0,
        (gaps > 1e-6).sum(),
        (gaps < 1e-6).sum(),
        0,
    )
    assert best.difference == pytest.approx(optima.mean() - row.mean_latency)
    assert table.loc["macro"].offloaded == 0


def test_a_method_that_raises_is_reported_and_the_rest_go_on(caplog):
    def moody(env):
        return lambda seen: 0 if env.instance.service_time[0, 0] > 1e-3 else 1 / 0

    table = baselines.compare([moody, wanderer, "greedy"], suite="paper-closed-30", n_instances=8)
    assert 0 < table.loc["moody"].failed < 8 and "ZeroDivisionError" in table.loc["moody"].error
    place = f"(test_comparison.py, line {moody.__code__.co_firstlineno + 1})"
    assert table.loc["moody"].error.endswith(place) and place in caplog.text
    assert table.gap_mean.isna().tolist() == [True, False, False]
    assert table.invalid_actions["wanderer"] > table.invalid_actions["greedy"] == 0


def test_a_gap_to_a_bound_is_never_called_a_gap_to_the_optimum(tmp_path):
    hard = Instance(np.random.default_rng(0).uniform(10, 11, (7, 40)))
    table = baselines.compare(
        ["greedy"], instances=[hard], objective="makespan", time_limit=1e-3, out=tmp_path
    )
    assert table.gap_to.tolist() == ["bound"]
    for name in ("table.md", "table.tex", "report.html"):
        assert (
            "gap to bound" in (tmp_path / name).read_text()
            and "gap to optimum" not in (tmp_path / name).read_text()
        )


def test_training_seeds_pool_without_counting_as_more_instances():
    rng = np.random.default_rng(0)
    one = rng.normal(0, 1, (1, 400))
    alone, copies, spread = (
        np.ptp(interval(v)) for v in (one, one.repeat(5, 0), one + rng.normal(0, 1, (5, 1)))
    )
    assert (
        alone == pytest.approx(2 * 1.96 / 20, rel=0.15)
        and copies == pytest.approx(alone, rel=0.1)
        and spread > 3 * alone
    )
    table = baselines.compare(
        {"both": ["selfish", "greedy"], "a": "selfish", "b": "greedy"}, suite="paper-open-30"
    )
    assert table.runs.tolist() == [2, 1, 1]
    assert table.gap_mean["both"] == pytest.approx(table.gap_mean[["a", "b"]].mean())


def test_a_live_sb3_model_gets_masks():
    from sb3_contrib import MaskablePPO

    model = MaskablePPO("MlpPolicy", gym.make("femto_gym/Association-v0"), seed=0)
    row = baselines.compare({"ppo": model}, suite="paper-closed-30", n_instances=2).loc["ppo"]
    assert (row.failed, row.invalid_actions) == (0, 0)


def test_over_an_episode_the_optimum_is_called_per_frame():
    table = baselines.compare(
        ["optimal", "hysteresis"], dynamics=Dynamics(n_frames=5), n_instances=2
    )
    assert table.method.tolist() == ["per-frame optimum", "hysteresis"]
    assert (
        table.gap_to.iloc[0] == "per-frame optimum"
        and table.gap_mean.iloc[0] == 0 < table.handovers.iloc[1]
    )


def test_processes_and_a_cluster_that_loses_a_worker_change_no_row(methods, tmp_path):
    marker, own_process = tmp_path / "killed", os.getpid()

    def assassin(env):
        if os.getpid() != own_process and not marker.exists():
            marker.touch()
            os._exit(1)
        return lambda seen: 0

    def dies(env):
        os._exit(1)

    methods = [*methods, assassin]
    serial = untimed(baselines.compare(methods, **SUITE))
    pd.testing.assert_frame_equal(untimed(baselines.compare(methods, jobs=2, **SUITE)), serial)
    marker.unlink()
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {
            "dashboard_address": "127.0.0.1:0",
            "dashboard": False,
            "allowed_failures": 1,
        },
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        rows = baselines.compare(methods, scheduler=cluster.scheduler_address, **SUITE)
        with pytest.raises(InputError, match="a worker process died"):
            baselines.compare(dies, scheduler=cluster.scheduler_address, n_users=4, n_instances=1)
    pd.testing.assert_frame_equal(untimed(rows), serial)
    assert marker.exists()


def test_a_killed_comparison_resumes_to_the_same_rows(tmp_path):
    request = {**SUITE, "n_instances": 60}
    saved = {**request, "out": str(tmp_path)}
    code = f"import baselines; baselines.compare(['randomized', 'search'], **{saved})"
    records = tmp_path / "records.jsonl"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        while process.poll() is None and not (records.exists() and records.stat().st_size):
            time.sleep(0.01)
        process.kill()
    kept = records.read_bytes()
    assert 0 < kept.count(b"\n") < 120
    records.write_bytes(kept + b'{"instance": 59, "meth')
    resumed = baselines.compare(["randomized", "search"], out=tmp_path, **request)
    pd.testing.assert_frame_equal(
        untimed(resumed), untimed(baselines.compare(["randomized", "search"], **request))
    )
    assert records.read_bytes().startswith(kept) and records.read_bytes().count(b"\n") == 120
    with pytest.raises(InputError, match="differs in its methods"):
        baselines.compare(["greedy", "search"], out=tmp_path, **request)
    more = baselines.compare(["randomized", "greedy", "search"], out=tmp_path, **request)
    pd.testing.assert_frame_equal(more.query("method != 'greedy'").reset_index(drop=True), resumed)


@pytest.mark.figures
def test_labels_stay_text_in_every_output(tmp_path):
    labels = ["<script>", "=1+1", "a_b & 5%", r"_$\x$|"]
    baselines.compare(
        dict.fromkeys(labels, "greedy"), suite="paper-open-30", n_instances=3, out=tmp_path
    )

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            assert tag != "script" and dict(attributes).get("src", "data:").startswith("data:")

        def handle_data(self, data):
            texts.append(data)

    texts = []
    Page().feed((tmp_path / "report.html").read_text())
    assert set(labels) <= set(texts)
    for name in ("rows.csv", "summary.csv", "pairs.csv"):
        methods = {
            row["method"] for row in csv.DictReader((tmp_path / name).read_text().splitlines())
        }
        assert methods == {"<script>", "'=1+1", *labels[2:]}
    latex, markdown = (tmp_path / "table.tex").read_text(), (tmp_path / "table.md").read_text()
    assert r"a\_b \& 5\% &" in latex and r"\_\$\textbackslash{}x\$\textbar{} &" in latex
    assert r"| \<script\> |" in markdown and r"| \_\$\\x\$\| |" in markdown
    assert r"a\_b \& 5\% &" in (tmp_path / "short_table.tex").read_text()
    pdf = (tmp_path / "gaps.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/CIDFontType2" in pdf
    assert b"/Type3" not in pdf and b"CreationDate" not in pdf


def test_the_command_lines_labels_and_options_are_told_apart():
    assert labelled(
        ["greedy,search@effort=2,seed=1", "=1+1=rounding@rho=2", "agent:runs/lr=3"]
    ) == [
        "greedy",
        "search@effort=2,seed=1",
        {"=1+1": "rounding@rho=2"},
        "agent:runs/lr=3",
    ]


def test_latex_has_minus_signs_in_numbers_and_hyphens_in_names():
    grid = Grid("", ["method", "gap"], [["run -1", "-2.5 to -1e-3"]])
    assert r"run -1 & $-$2.5 to $-$1e-3 \\" in grid.latex()
