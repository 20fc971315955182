"""Splits, sweeps, the user's own traces, and what a table says of each method."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import draws

import baselines
from baselines.evaluation.trials.sources import task_source
from baselines.learning.agents.agent import SHIPPED
from femto_gym import TASKS, InputError
from femto_gym.scenarios import Dynamics, HetNetScenario, make_scenario
from femto_gym.traffic import Trace, Traffic, simulate

SHORT = Traffic(n_arrivals=50)


def macro(env):
    return lambda observation: 0


@pytest.mark.parametrize("task", TASKS)
def test_the_validation_split_shares_no_problem_with_the_test(task):
    test, other = (task_source(TASKS[task], s).problems for s in ("test", "validation"))
    assert len(other) == len(test) and not any(each in test for each in other)


def test_validation_has_no_stored_rows_and_test_problems_are_announced(tmp_path):
    task = "OnlineMakespan-v0"
    table = baselines.benchmark(["priced"], task, split="validation", out=tmp_path)
    stored = baselines.benchmark(["priced"], task)
    assert table["method"].tolist() == ["priced"] and table["gap_to"].item() == "optimum"
    assert 0 < abs(table.loc["priced", "gap_mean"] - stored.loc["priced", "gap_mean"]) < 0.05
    assert "validation" in (tmp_path / "table.md").read_text()
    with pytest.raises(InputError, match="differs in its instances"):
        baselines.benchmark(["priced"], task, split="test", out=tmp_path)

    def announced(**request):
        notes = baselines.compare(["selfish"], n_instances=1, **request).attrs["notes"]
        return any("test problems of HetNetTraffic-v0" in note for note in notes)

    assert announced(traffic=Traffic(), split="test")
    assert not announced(traffic=Traffic())
    assert not announced(traffic=Traffic(), split="test", seed=1)


@pytest.mark.parametrize(
    ("setting", "value", "request_", "same"),
    [
        ("load", 0.3, {"traffic": SHORT}, {"traffic": replace(SHORT, load=0.3)}),
        ("discipline", "ps", {"traffic": SHORT}, {"traffic": replace(SHORT, discipline="ps")}),
        ("n_users", 7, {}, {"n_users": 7}),
        ("n_stations", 3, {"n_users": 7}, {"n_stations": 3}),
        ("radius", 99, {"scenario": "3gpp-hetnet"}, {"scenario": HetNetScenario(radius=99)}),
        ("n_frames", 2, {"dynamics": Dynamics(), "n_users": 4}, {"dynamics": Dynamics(n_frames=2)}),
        ("max_slowdown", 1.5, {"n_users": 7}, {"env_kwargs": {"max_slowdown": 1.5}}),
    ],
)
def test_a_sweep_gives_what_each_comparison_gives(setting, value, request_, same):
    swept = baselines.compare(macro, sweep={setting: [value]}, n_instances=2, **request_)
    alone, usual = (baselines.compare(macro, n_instances=2, **request_ | own) for own in (same, {}))
    assert swept.loc[(value, "macro"), "value"] == alone["value"].item() != usual["value"].item()
    assert swept[setting].tolist() == [value]


def test_the_command_sweeps_options_and_nested_fields(cli, tmp_path):
    def values(sweep):
        words = ("-m", "greedy", "--n-users", 5, "--n-instances", 2, "--out", sweep[:4])
        status, _, errors = cli("compare", "--sweep", sweep, *words)
        assert status == 0, errors
        return pd.read_csv(tmp_path / sweep[:4] / "summary.csv")["value"].tolist()

    by_option = values("bandwidth=2e7,5e6")
    assert by_option == values("radio.bandwidth_hz=5e6,2e7") and by_option[0] > 3 * by_option[1]
    usual = make_scenario("paper-open", n_users=5)
    wide = replace(usual, radio=replace(usual.radio, bandwidth_hz=2e7))
    assert by_option[1] == pytest.approx(
        baselines.compare("greedy", scenario=wide, n_instances=2)["value"].item()
    )
    assert len(set(values("scenario=paper-open,3gpp-hetnet"))) == 2
    manifest = json.loads((tmp_path / "scen" / "sweep.json").read_text())
    assert manifest["scenario"] == ["paper-open", "3gpp-hetnet"]
    assert (tmp_path / "scen" / "scenario-paper-open" / "rows.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sweep n_users", "NAME=VALUE"),
        ("--sweep n_users=1.5,2", "--n-users cannot be 1.5"),
        ("--sweep raduis=1,2", "radius"),
        ("--sweep radius=near,far", "radius"),
        ("--sweep power_dbm=1,2", "macro.power_dbm or small_cell.power_dbm"),
        ("--sweep load=0.1,0.2", "only with --traffic"),
        ("--traffic --load 0.1,0.2 --sweep radius=1,2", "only one of"),
        ("--task HetNetTraffic-v0 --sweep load=0.1,0.2", "is fixed"),
        ("--task HetNetTraffic-v0 --sweep traffic.load=0.1,0.2", "is fixed"),
        ("--split training", "validation"),
    ],
)
def test_a_wrong_sweep_or_split_gets_one_message_and_no_folder(cli, tmp_path, words, message):
    status, _, errors = cli("compare", "-m", "selfish", "--n-instances", 1, *words.split())
    assert status == 2 and message in errors and not list(tmp_path.iterdir())


def own_traces():
    rng = np.random.default_rng(0)
    return [
        Trace(np.sort(rng.random(n)), rng.uniform(-80, -60, (3, n)), np.full(n, 1e6))
        for n in (20, 35)
    ]


def test_own_traces_score_as_simulate_does():
    methods = ["range-expansion", "marginal", "linear", "agent", "planner@forks=4", macro]
    traces, traffic = own_traces(), Traffic(discipline="ps")
    rows = baselines.compare(methods, instances=traces, traffic=traffic, assignments=True)
    assert set(rows["error"]) == {""} and len(rows) == 12
    for row in rows.itertuples():
        played = simulate(traces[row.instance], row.assignment, traffic, HetNetScenario().radio)
        assert row.value == pytest.approx(played.mean())
    assert baselines.compare("selfish", instances=traces)["failed"].item() == 0


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"instances": [*own_traces(), *draws(1)]}, "entry 2"),
        ({"instances": own_traces(), "dynamics": Dynamics()}, "cannot play them"),
        ({"instances": own_traces(), "split": "validation"}, "no splits"),
        ({"instances": draws(1), "traffic": SHORT}, "must be a Trace"),
        ({"instances": []}, "one or more"),
        ({"instances": draws(1), "radio": HetNetScenario().radio}, "radio does not apply"),
        ({"sweep": {"load": 0.5}}, "list of values"),
        ({"sweep": {"n_users": [1], "radius": [2]}}, "one setting"),
        ({"sweep": {"load": [1]}, "traffic": Traffic(arrival_rate=3)}, "does not apply"),
    ],
)
def test_python_refuses_what_does_not_fit(request_, message):
    with pytest.raises(InputError, match=message):
        baselines.compare("selfish", **request_)


def test_distributions_are_those_of_all_files():
    traces = own_traces()
    table = baselines.compare(macro, instances=traces, distributions=True)
    radio = HetNetScenario().radio
    played = [simulate(each, [0] * each.n_files, Traffic(), radio) for each in traces]
    latency = np.concatenate(played)
    for name, values in {"latency": latency, "throughput": 1e6 / latency}.items():
        own = table[table["figure"] == name]
        expected = np.quantile(values, own["quantile"], method="inverted_cdf")
        np.testing.assert_allclose(own["value"], expected, rtol=0.05)


def test_every_output_says_what_a_method_saw_and_how_long_it_trained(tmp_path):
    from sb3_contrib import MaskablePPO

    env = gym.make("femto_gym/TrafficAssociation-v0", traffic=SHORT, observation="full")
    settings = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    models = [MaskablePPO("MultiInputPolicy", env, seed=s, **settings).learn(32) for s in (0, 1)]
    methods = [{"raw": models, "run": SHIPPED / "traffic"}, "marginal", "hindsight", macro]
    table = baselines.compare(methods, traffic=SHORT, n_instances=2, out=tmp_path)
    assert table["saw"].tolist() == ["full", "local", "queues", "future", "local + env"]
    np.testing.assert_equal(table["training_steps"].tolist(), [32, 174400000, 0, 0, np.nan])
    assert (tmp_path / "table.md").read_text().count("| run | local | 174M | 1 |") == 2
    assert "raw & full & 32 & 2 &" in (tmp_path / "short_table.tex").read_text()
    assert ">full</td>" in (tmp_path / "report.html").read_text()
    assert "full" in pd.read_csv(tmp_path / "rows.csv")["saw"].tolist()


def test_learning_curves_pool_the_seeds_of_saved_runs(tmp_path):
    sizes = {"n_users": 5, "steps": 0, "imitation_steps": 200, "n_envs": 4, "validation": 2}
    runs = [baselines.train(seed=seed, out=tmp_path / f"{seed}", **sizes) for seed in (0, 1)]
    baselines.compare([{"ours": runs}, "greedy"], n_users=5, n_instances=2, out=tmp_path / "out")
    curves = pd.read_csv(tmp_path / "out" / "learning_curves.csv")
    assert curves["gap"][curves["run"] == 1].tolist() == pytest.approx(
        pd.read_csv(runs[1] / "progress.csv")["gap"].tolist()
    )
    assert "Learning curves" in (tmp_path / "out" / "report.html").read_text()
