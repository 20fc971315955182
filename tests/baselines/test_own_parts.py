"""A user's own solver, objective, metric and wrapper, from Python and from the command line."""

import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import brute_force, draws, objectives, play

import baselines
from baselines.exact import EXACT, Exact
from femto_gym import InputError, Instance
from femto_gym.objectives import OBJECTIVES, Objective
from femto_gym.scenarios import Dynamics, PaperScenario

SUITE = {"suite": "paper-closed-30", "n_instances": 3}
QUICK = {"n_users": 8, "n_stations": 3, "n_envs": 8, "validation": 8}

MINE = """
import gymnasium as gym, numpy as np
def fastest(instance): return instance.service_time.argmin(axis=0)
def squares(instance, assignment):
    placed = np.flatnonzero(assignment >= 0)
    return (np.bincount(assignment[placed], 1e3 * instance.service_time[assignment[placed], placed]) ** 2).sum()
def on_macro(instance, assignment): return (assignment == 0).sum()
class Times(gym.ObservationWrapper):
    def observation(self, _):
        time = self.unwrapped.instance.service_time[:, self.unwrapped.current_user]
        return time.min() / time
def by_wrapper(env): return lambda speed: speed.argmax()
"""  # noqa: E501
mine = {"__name__": "not_importable"}
exec(MINE, mine)
fastest, squares, Times = mine["fastest"], mine["squares"], mine["Times"]


@pytest.fixture
def no_pictures(monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr("baselines.learning.runs.trainer.write_progress", lambda *_: None)
    monkeypatch.setattr("baselines.evaluation.reports.report.write_outputs", lambda *_: None)


def test_an_own_solver_solves_plays_and_repairs_with_the_options_that_it_takes():
    def shifted(instance, objective, seed, station=0):
        heard.append((objective, seed))
        return np.where(instance.permitted[station], station, fastest(instance)).tolist()

    (instance,), heard = draws(1, n_users=6), []
    solution = baselines.solve(instance, shifted, objective="makespan", seed=4, station=2)
    assert (solution.method, heard, set(solution.assignment)) == ("shifted", [("makespan", 4)], {2})
    assert solution.lower_bound <= brute_force(instance, "makespan") < solution.value
    assert 2 not in baselines.repair(solution, 2, fastest).assignment
    env = gym.make("femto_gym/Association-v1", n_users=6, invalid_action="raise")
    info = play(env, baselines.make_policy(baselines.solver(shifted, station=1), env), seed=0)[1]
    assert 0 < (info["assignment"] == 1).sum() < 6


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda instance: 1 / 0, "raised ZeroDivisionError"),
        (lambda instance: [0], r"gave a wrong answer: .* must have shape \(30,\)"),
        (lambda instance: [[0], [0, 1]], "gave a wrong answer: .* flat list"),
        (lambda instance: np.full(30, math.nan), "gave a wrong answer: .* station nan"),
        (lambda instance: np.ones(30, int), "gave a wrong answer: .* forbidden to it"),
    ],
)
def test_a_faulty_solver_is_named_and_the_other_methods_go_on(answer, message):
    def broken(instance):
        return answer(instance)

    table = baselines.compare(
        [baselines.solver(broken), baselines.solver(fastest), "selfish"], **SUITE
    )
    assert table.failed.tolist() == [3, 0, 0] and table.value["fastest"] == table.value["selfish"]
    assert table.error.str.contains(f"the solver broken {message}")["broken"]


def test_a_solver_given_as_a_policy_is_told_how_to_enter():
    assert "baselines.solver(f)" in baselines.compare([fastest], **SUITE).error["fastest"]


@pytest.mark.parametrize("bare", [lambda seen: seen.argmax(), lambda seen: seen[0], lambda seen: 0])
def test_a_bare_policy_is_told_that_it_needs_the_environment_first(bare):
    error = baselines.compare({"bare": bare}, **SUITE).error["bare"]
    assert "env -> (observation -> action)" in error


def test_search_improves_an_own_objective_and_gaps_refer_to_the_best_found(tmp_path):
    tiny, usual = draws(1, n_users=5, n_stations=3)[0], draws(3, n_users=25)
    every = np.indices((3,) * 5).reshape(5, -1).T
    proven = baselines.solve(tiny, "search", squares)
    assert proven.proven_optimal and proven.value == min(squares(tiny, each) for each in every)
    rows = baselines.compare(
        ["search", "greedy", "marginal"],
        instances=usual,
        objective=squares,
        out=tmp_path,
        assignments=True,
    )
    assert (rows.gap_to == "best found").all() and (rows.gap[rows.method == "search"] == 0).all()
    assert rows.value.tolist() == [
        squares(usual[r.instance], r.assignment) for r in rows.itertuples()
    ]
    assert rows.gap[rows.method != "search"].mean() > 0.05
    assert "gap to best found" in (tmp_path / "report.html").read_text()
    assert (
        json.loads(pd.read_csv(tmp_path / "rows.csv").assignment[0]) == rows.assignment[0].tolist()
    )
    with pytest.raises(InputError, match="optimal cannot aim at the objective squares"):
        baselines.solve(tiny, "optimal", squares)


def test_search_reaches_the_known_optimum_of_a_disguised_objective():
    def latency(instance, assignment):  # Its name must not fetch the exact solver for latency.
        return -1 / objectives(instance.service_time[::-1], 5 - assignment)["makespan"]

    for instance in draws(2, n_users=14):
        found = baselines.solve(instance, "search", latency)
        assert not found.proven_optimal and found.lower_bound == -math.inf
        assert -1 / found.value < 1.01 * baselines.solve(instance, "optimal", "makespan").value


def test_gaps_keep_their_sign_under_negative_values_and_are_undefined_at_zero(tmp_path):
    def offloaded(instance, assignment):
        return -float((assignment > 0).sum())

    instances = [Instance([[1, 1, 3, 3], [2, 2, 1, 1]])]
    assert (
        baselines.compare("selfish", instances=instances, objective=offloaded).gap_mean.item()
        == 0.5
    )
    table = baselines.compare(
        "selfish", instances=instances, objective=mine["on_macro"], out=tmp_path
    )
    assert table.value.item() == 2 and table.gap_mean.isna().all()
    assert "gap is not defined" in (tmp_path / "table.md").read_text()


def test_a_solution_of_an_own_objective_saves_and_loads_without_its_code(tmp_path):
    solution = baselines.solve(draws(1, n_users=20)[0], "greedy", squares)
    solution.save(tmp_path / "a.npz")
    baselines.load_solution(tmp_path / "a.npz").save(tmp_path / "b.npz")
    again = baselines.load_solution(tmp_path / "b.npz")
    assert (again.objective, again.value, again.proven_optimal) == (
        "squares",
        solution.value,
        False,
    )


@pytest.mark.parametrize("where", [SUITE, {"dynamics": Dynamics(n_frames=3), "n_instances": 2}])
def test_metrics_and_rates_follow_from_the_assignments(where):
    def rates(instance, assignment):
        time = instance.service_time[assignment, np.arange(instance.n_users)]
        return np.array(
            [8000 / (t * (assignment == s).sum()) for t, s in zip(time, assignment, strict=True)]
        )

    metrics = {
        "mean": lambda *solved: rates(*solved).mean(),
        "median": lambda *solved: np.median(rates(*solved)),
        "p5": lambda *solved: np.percentile(rates(*solved), 5),
        "again": lambda i, a: objectives(i.service_time, a)["latency"],
        "hole": lambda i, a: math.nan,
    }
    row = baselines.compare("greedy", metrics=metrics, **where).loc["greedy"]
    assert [row[f"rate_{name}"] for name in ("mean", "median", "p5")] == pytest.approx(
        [row[name] for name in ("mean", "median", "p5")]
    )
    assert row["again"] == pytest.approx(row.mean_latency)
    assert row.failed == 0 and math.isnan(row.hole) and "the metric hole must return" in row.error


def test_there_are_no_rates_without_a_packet_size_and_no_metric_hides_a_column():
    assert "rate_mean" not in baselines.compare("greedy", suite="job-correlated-20", n_instances=1)
    with pytest.raises(InputError, match="column fairness already"):
        baselines.compare("greedy", metrics={"fairness": squares}, **SUITE)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (lambda *_: 1 / 0, "raised ZeroDivisionError"),
        (lambda *_: np.full(2, np.nan), "gave .* NaN"),
    ],
)
def test_a_faulty_wrapper_is_named_and_built_in_methods_never_see_it(
    observation, message, tmp_path
):
    broken = type("Broken", (gym.ObservationWrapper,), {"observation": observation})
    table = baselines.compare([mine["by_wrapper"], "priced"], wrapper=broken, **SUITE)
    assert table.failed.tolist() == [3, 0]
    assert table.error.str.contains(f"the wrapper Broken {message}").iloc[0]
    with pytest.raises(InputError, match=f"the wrapper Broken {message}"):
        baselines.train(wrapper=broken, out=tmp_path / "run", **QUICK)
    assert not list(tmp_path.iterdir())


def test_an_objective_added_from_outside_runs_through_environment_training_and_comparison(
    monkeypatch, tmp_path, no_pictures
):
    class Airtime(Objective):
        name, unit = "airtime", "s"

        def value(self, instance, assignment):
            placed = np.flatnonzero(assignment >= 0)
            return instance.service_time[assignment[placed], placed].sum()

    monkeypatch.setitem(OBJECTIVES, "airtime", Airtime())
    monkeypatch.setitem(EXACT, "airtime", Exact(fastest))

    env = gym.make("femto_gym/Association-v1", objective="airtime", n_users=8)
    total, info = play(env, baselines.make_policy("marginal", env), seed=0)
    assert (
        -1e-3 * total == pytest.approx(info["value"]) == pytest.approx(env.instance.best_time.sum())
    )

    settings = {"objective": "airtime", "steps": 512, "imitation_steps": 1500, **QUICK}
    run = baselines.train(out=tmp_path / "run", **settings)
    small = {"n_users": 8, "n_stations": 3, "n_instances": 10}
    table = baselines.compare([{"agent": run}, "greedy"], objective="airtime", jobs=2, **small)
    assert (table.gap_to == "optimum").all()
    assert table.gap_mean["agent"] < 0.02 < table.gap_mean["greedy"]
    assert baselines.train(out=run, resume=True, **settings) == run
    with pytest.raises(InputError, match="differs from this call"):
        baselines.train(out=run, resume=True, seed=1, **settings)


@pytest.mark.parametrize("observation", ["local", "full"])
def test_an_agent_trains_and_plays_under_an_own_wrapper(observation, tmp_path, no_pictures):
    wrapper = Times if observation == "local" else gym.wrappers.FlattenObservation
    shared = {"wrapper": wrapper, "observation": observation}
    run = baselines.train(out=tmp_path, steps=512, imitation_steps=2400, **shared, **QUICK)
    network = json.loads((run / "agent.json").read_text())["network"]
    where = {"scenario": PaperScenario(n_users=8, n_stations=3), "n_instances": 10}
    table = baselines.compare([{"agent": run}, "selfish"], **shared, **where)
    assert not table.failed.any() and network == ("shared" if wrapper is Times else "mlp")
    assert wrapper is not Times or table.gap_mean["agent"] < table.gap_mean["selfish"] + 0.02
    with pytest.raises(InputError, match=f"trained under the wrapper {wrapper.__name__}"):
        baselines.compare([run], **where)


def test_the_command_line_takes_each_own_part(cli, tmp_path, monkeypatch):
    (tmp_path / "parts.py").write_text(MINE)
    aim, small = ("--objective", "parts:squares"), ("--n-users", 8, "--n-stations", 3)
    answer = json.loads(cli("solve", "--method", "parts:fastest", *aim, *small, "--json")[1])
    assert answer["lower_bound"] is None and answer["value"] > 0
    assert "no lower bound is known" in cli("solve", "--method", "greedy", *aim)[1]

    own = (*aim, *small, "--wrapper", "parts.py:Times", "--n-instances", 2)
    tiny = ("--steps", 256, "--n-envs", 4, "--validation", 2)
    status, out, err = cli("train", *own, *tiny, "--out", "run")
    assert status == 0 and "gap to best found" in (tmp_path / "run" / "results.md").read_text(), err
    methods = ("-m", "solver:parts:fastest,parts:by_wrapper,selfish,agent:run")
    status, out, err = cli("compare", *own, *methods, "--metric", "n=parts:on_macro", "--jobs", 2)
    table = pd.read_csv(next(tmp_path.glob("results/*/summary.csv")))
    assert status == 0 and table.value[:3].nunique() == table.n[:3].nunique() == 1, out + err
    assert not table.failed.any()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert cli("train", "--resume", "../run")[0] == 0
