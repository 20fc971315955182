"""The options of a system model: quotas, users' data, utilities and admission."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from baselines import load_solution
from baselines.cli.choices import TaskChoice
from femto_gym.objectives import Utility
from femto_gym.scenarios import PaperScenario
from femto_gym.viewer.picture import draw

# Alone, the users get 8, 4 and 2 Mbit/s from the macro, and twice that from the small cell.
TIMES = "user,macro (ms),small (ms),Demand (Mbit/s)\n=a,1,0.5,7\nb,2,1,7\nc,4,2,7\n"
OWN = """
def price(rng, count):
    return rng.uniform(1, 2, count)

def whole(count):
    return 1.0
"""


@pytest.fixture
def solve(cli, tmp_path):
    (tmp_path / "times.csv").write_text(TIMES)
    (tmp_path / "own_model.py").write_text(OWN)
    return lambda *more: cli("solve", "--service-times", "times.csv", "--method", "optimal", *more)


def test_solve_prints_saves_and_exports_a_refused_user(solve, cli):
    model = "--quota", "1,1", "--objective", "satisfied", "--admission"
    status, out, _ = solve(*model, "--export", "plan.csv", "--save", "plan.npz")
    assert status == 0 and "! refused: c" in out and out.count("1 of 1 users") == 2
    assert "a utility of 2 (satisfied, admission), proven optimal" in out
    rows = list(csv.reader(Path("plan.csv").read_text().splitlines()))
    assert rows[1][:2] == ["'=a", "macro (ms)"] and rows[3] == ["c", "", "", "", "7000000.0"]
    assert load_solution("plan.npz").value == -2
    assert cli("render", "--solution", "plan.npz", "--out", "plan.gif")[0] == 0
    figures = json.loads(solve(*model, "--json")[1])
    assert (figures["utility"], figures["upper_bound"], figures["refused"]) == (2, 2, [2])
    assert figures["rates"] == pytest.approx([8e6, 8e6, 0])


@pytest.mark.parametrize(
    ("options", "utility"),
    [
        (("--objective", "sum-rate"), 16 + 3),
        (("--objective", "sum-rate", "--share", "own_model:whole"), 16 + 8 + 4),
        (("--objective", "sum-rate", "--share", "own_model:whole", "--quota", 1), 16 + 4 + 2),
        (("--objective", "alpha-fair@alpha=2"), -(1 / 8 + 1 / 4 + 1 / 2)),
        (("--objective", "satisfied", "--user-data", "demand_bps=1e6"), 3),
    ],
)
def test_the_options_make_the_model(solve, options, utility):
    assert json.loads(solve(*options, "--json")[1])["utility"] == pytest.approx(utility)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve --admission", "--admission applies only"),
        ("solve --objective alpha-fair", "alpha-fair@alpha=2"),
        ("solve --quota 1,2", "one for each of 6 stations"),
        ("solve --quota 1.5", "whole number"),
        ("solve --quota 1,1,1,1,1,1", "holds only 6 of the 80"),
        ("solve --user-data price", "NAME once"),
        ("solve --user-data price=cost", "not a column"),
        ("compare --scenario mixture --quota 4", "--quota does not apply"),
        ("compare --suite paper-open-30 --quota 4", "--quota does not apply"),
        ("compare --traffic --quota 4", "quota"),
        ("compare --traffic --admission", "--admission applies only"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(cli, words, cause):
    status, _, err = cli(*words.split())
    assert status == 2 and cause in err


def test_inspect_shows_quotas_and_data(solve, cli):
    out = cli("inspect", "--service-times", "times.csv", "--quota", 2)[1]
    assert "quotas: none, 2" in out and out.count("7e+06") == 5


def test_a_tasks_options_hold_from_another_folder_and_for_its_file(solve, tmp_path, monkeypatch):
    data = ["price=own_model:price", "demand_bps=1e6,5e6"]
    given = {"quota": "20", "user_data": data, "objective": "satisfied", "admission": True}
    choice = TaskChoice.of(given | {"share": "own_model:whole"})
    task, stored = choice.task(), choice.given | choice.paths
    assert task.objective == Utility("satisfied", admission=True, share=task.objective.share)
    assert task.scenario.quota == (np.inf, 20, 20, 20, 20, 20)
    task.save("task.json")
    again = {"task": "task.json", "user_data": data[:1], "share": "own_model:whole"}
    assert TaskChoice.of(again).task() == task
    monkeypatch.chdir(tmp_path.parent)
    assert TaskChoice.of(stored).task() == task


def test_recorded_signals_take_quotas_and_demands(tmp_path):
    rows = [f"{time},{-70 - time},{time - 80}" for time in range(9)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,a,b", *rows]))
    model = {"quota": "1", "user_data": ["demand_bps=5e6"]}
    signals = TaskChoice.of({"handover": True, "rx_power": str(path), **model}).task().scenario
    assert signals.quota.tolist() == [1, 1] and signals.user_data["demand_bps"].tolist() == [5e6]


def test_a_picture_tells_a_refused_user_from_a_waiting_one():
    instance, assignment = PaperScenario(n_users=3).instance(0), np.array([0, 1, -1])

    def red_pixels(**refused):
        return (draw(instance, assignment, **refused).pixels() == (192, 0, 0)).all(axis=2).sum()

    assert red_pixels() == 0 < red_pixels(refused=assignment < 0)
