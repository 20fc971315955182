"""`HetNetHandover-v0` is gone, and what release 0.1 stored of drawn handovers still opens."""

import json
import shutil

import gymnasium as gym
import pandas as pd
import pytest
from release.folders import COMPARISONS, THIRD

import baselines
from baselines.migrations.handovers import with_failure_rate
from femto_gym import TASKS, InputError

OLD, FOLDER = "HetNetHandover-v0", "handover-comparison"
WORDS = COMPARISONS[THIRD][FOLDER]


@pytest.fixture
def release():
    return THIRD


def files_of(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_the_old_name_is_refused_with_the_new_one(cli, tmp_path):
    assert OLD not in TASKS
    with pytest.raises(gym.error.Error, match="HetNetHandover-v1"):
        gym.make(f"femto_gym/{OLD}")
    with pytest.raises(InputError, match="use HetNetHandover-v1"):
        baselines.train(task=OLD, out=tmp_path)
    for command in ("compare", "benchmark"):
        status, _, err = cli(command, "--task", OLD, "-m", "a3", "--out", "new")
        assert status == 2 and "HetNetHandover-v1" in err


@pytest.mark.parametrize("words", [WORDS, f"--task {OLD} --n-instances 3 -m a3@set=3"])
def test_a_comparison_shows_its_rows_and_takes_no_others(stored, cli, words):
    before, summary = files_of(stored / FOLDER), pd.read_csv(stored / FOLDER / "summary.csv")
    status, out, err = cli("compare", *words.split(), "--out", FOLDER)
    assert status == 0 and f"{100 * summary['cost'][0]:.2f}" in out, err
    for more in (f"{words} -m stay", words.replace("--n-instances 3", "--n-instances 4")):
        status, _, err = cli("compare", *more.split(), "--out", FOLDER)
        assert status == 2 and "can no longer be drawn" in " ".join(err.split())
    assert files_of(stored / FOLDER) == before


def test_python_and_a_benchmark_s_folder_open_the_old_task_s_rows(stored):
    summary = pd.read_csv(stored / FOLDER / "summary.csv")
    table = baselines.compare("a3@set=3", task=OLD, n_instances=3, out=FOLDER)
    assert table["gap_mean"].tolist() == pytest.approx(summary["gap_mean"].tolist())
    assert table.loc["run", "failure_rate"] == pytest.approx(2 / (3 * 6 * 4))
    own = shutil.copytree(stored / FOLDER, stored / "benchmark" / OLD)
    rows = pd.read_csv(own / "rows.csv").query("instance == 0")
    pd.concat(rows.assign(instance=each) for each in range(100)).to_csv(own / "rows.csv")
    for other in {*(stored / "benchmark").glob("*-v0")} - {own}:
        shutil.rmtree(other)
    table = baselines.benchmark("a3@set=3", OLD, out="benchmark")
    assert table["value"].tolist() == pytest.approx(rows["value"].tolist())


def test_a_run_on_the_old_task_trains_on(stored, cli):
    path = stored / "handover-run" / "settings.json"
    settings = json.loads(path.read_text()) | {"task": OLD, "network": {}, "procedure": {}}
    settings["training"]["evolution_steps"] = 2400
    path.write_text(json.dumps(settings | {"n_instances": 0}))
    status, _, err = cli("train", "--resume", "handover-run")
    assert status == 0, err
    assert pd.read_csv("handover-run/progress.csv")["steps"].iloc[-1] > 2400


@pytest.mark.parametrize("handovers", [0, 3])
def test_an_old_record_gets_its_rate_of_lost_links(handovers):
    record = {"handover_failures": 1, "handover_failure_rate": 1 / (1 + handovers)}
    record |= {"handover_rate": handovers / 2, "link_failure_rate": 2 / 2}  # in 2 s
    found = with_failure_rate(record | {"assignment": [[0, -1]] * 10})
    assert found["failure_rate"] == pytest.approx(3 / 2)
