"""The README's code, the manual's commands and the examples run as they are written."""

import math
import re
import runpy
import shlex
import shutil
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

import baselines
from baselines.exact import EXACT
from baselines.methods import METHODS
from femto_gym.objectives import OBJECTIVES
from femto_gym.suites import SUITES
from femto_gym.tasks import TASKS, named

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

EXAMPLES = {
    "step_by_hand": r"return -(\S+), mean latency \1 ms",
    "lookahead": r"lookahead +-?0\.\d.*planner +-?0\.\d",
    "online_admission": r"threshold +-?\d.*trained +-?\d.*marginal +-?\d",
    "own_policy": r"mine +0\.\d+",
    "own_network": r"attention +-?\d.* 3\b.*ours +-?\d.* 3\b.*linear",
    "own_scenario": r"(agent +0\.\d+ +0\.0.*){2}",
    "three_tiers": r"max-sinr +3\d\.\d+ +0\.1.*search +3\d\.\d+ +0\.000",
    "mmwave": r"least-loaded +\S+ +\S+ +15\.0.*search +\S+ +0\.000",  # Every beam is taken.
    "wifi": r"max-sinr +8\d\..*search +12\d\.\d+ +0\.00",
    "plain_sb3": r"ppo +\d",
    "recurrent_network": r"gru +-?\d",
    "search_hyperparameters": r"(gamma=\S+ clip_range=\S+ +-?\d.*){4}The best is gamma=",
    "satellites": r"a3 +0\.\d+ +0\.0\d+ +0\.0+\n.*stay +0\.\d+ +0\.0+ +0\.00\d",
    "shared_policy": r"randomized: mean latency \d.*learned: mean latency \d",
}


def readme(page):
    assert 0 <= float(page.printed[0].partition("%")[0]) < 5
    latency = [np.sort(own[own > 0]).cumsum() for own in chosen_times(page.env)]
    assert page.info["mean_latency"] == pytest.approx(np.concatenate(latency).mean())


def environment(page):
    assert page.info["makespan"] == pytest.approx(chosen_times(page.env).sum(axis=1).max())
    assert len(page.observations) == 1024 and page.admitting.action_space.n == 6 + 1


def model(page):
    assert page.plan.latency.tolist() == [4, 1, 4] and page.plan.load.tolist() == [4, 4]


def methods(page):
    loads = np.bincount(
        page.solution.assignment,
        page.solution.instance.service_time[page.solution.assignment, np.arange(30)],
    )
    assert page.solution.lower_bound <= page.solution.value == pytest.approx(loads.max())


def networks(page):
    assert page.printed[0] == page.solution.value and page.env.n_users == 4
    assert len(pd.read_csv("schedule.csv")) == page.survey.network.n_users


def mobile(page):
    assert 0 < page.printed[0] < 1 and page.solution.value <= page.printed[2]
    assert len(page.rewards) == 30 and max(page.rewards.values()) <= 0


def traffic(page):
    assert 0 < page.info["mean_latency"] < page.info["p95_latency"]
    assert (page.env.assignment[0], page.env.power_db[0]) == (page.station, -5)
    assert 0 <= page.table["value"].item() <= 1  # a share of late files


def own_traffic(page):
    first, second, third = page.printed[0]
    assert 0 < third < first < second  # The last is small, and the second has the weakest link.


def own_model(page):
    assert page.best.assignment.tolist() == [-1, 0, 1] and page.best.value == pytest.approx(-25)


def control(page):
    assert 0 < page.info["asleep"] < 1 and page.info["mean_power"] > 0
    assert not page.cells.agents and page.infos["cell_0"]["cost"] > 0


def handover(page):
    (event,) = (each for each in page.events if each.kind == "handover")
    # The cells' lead changes by 6 dB a second from 5 s on. The trigger and the filters add to that.
    assert (event.source, event.target) == (0, 1)
    assert 5.5 + 0.16 < event.time < 6.5


def comparing(page):
    first, swept = page.tables
    assert first.gap_mean["agent"] < first.gap_mean["greedy"] < first.gap_mean["mine"]
    assert first.offloaded["mine"] == 0 and set(swept["n_users"]) == {10, 20, 40}


def tasks(page):
    assert page.loaded == page.task and page.task.traffic.load == 0.7
    assert page.table.gap_mean["mine"] > page.table.gap_mean["marginal"]


def own(page):
    (batched,) = (table for table in page.tables if "fastest" in table.index)
    assert batched.value["fastest"] == batched.value["selfish"]
    assert page.rows["busiest"].tolist() == [np.bincount(a).max() for a in page.rows["assignment"]]
    (airtime,) = (table for table in page.tables if list(table.index) == ["greedy"])
    assert airtime.gap_to.item() == "optimum"


def tutorial(page):
    _, paper, traffic = page.tables
    assert paper.runs["our PPO"] == traffic.runs["our agent"] == 3
    assert paper.gap_mean["our PPO"] < 1 and paper.gap_mean["our rule"] < 1
    assert Path("paper/OnlineMakespan-v0/short_table.tex").exists()


# What must hold of a page's variables, of what it has `printed`, and of its comparisons' `tables`.
CHECKS = {
    check.__name__: check
    for check in (
        *(readme, environment, model, methods, networks, mobile, traffic, own_traffic),
        *(control, handover, comparing, tasks, own, own_model, tutorial),
    )
}


def chosen_times(env):
    """(stations, users): the service times of the chosen links, and 0 elsewhere."""
    chosen = env.assignment == np.arange(env.n_stations)[:, None]
    return np.where(chosen, env.instance.service_time, 0)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.name != "clients.md"],
    ids=lambda page: page.name,
)
def test_python_blocks_give_what_their_page_says(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    if page.name == "tutorial.md":  # Its six full trainings take minutes.
        from sb3_contrib import MaskablePPO

        def learn(model, total_timesteps, *rest, whole=MaskablePPO.learn, **keywords):
            return whole(model, min(total_timesteps, 20_000), *rest, **keywords)

        monkeypatch.setattr(MaskablePPO, "learn", learn)
        monkeypatch.setattr(baselines, "train", partial(baselines.train, steps=20_000))
    printed, tables = [], []

    def recorded(function, *arguments, **keywords):
        if keywords.get("n_instances", 0) > 10:
            keywords["n_instances"] = 10
        tables.append(function(*arguments, **keywords))
        return tables[-1]

    for name in ("compare", "benchmark"):
        monkeypatch.setattr(baselines, name, partial(recorded, getattr(baselines, name)))
    variables = {"print": lambda *values: printed.extend(values)}
    registries = OBJECTIVES, EXACT, named._TASKS, gym.registry  # Pages add to them.
    with ExitStack() as stack:
        for registry in registries:
            stack.enter_context(mock.patch.dict(registry))
        exec("\n".join(blocks(page, "python")), variables)
    assert printed and all(math.isfinite(each) for each in printed if isinstance(each, float))
    for table in tables:
        gaps = table["gap_mean" if "gap_mean" in table else "gap"]
        assert set(table["error"]) == {""} and gaps.notna().all()
        assert (gaps[table["gap_to"] == "optimum"] > -1e-6).all()
    check = CHECKS[page.stem.lower().replace("-", "_")]
    check(SimpleNamespace(**variables | {"printed": printed, "tables": tables}))


def test_the_manual_solves_every_example_file(cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text = "".join(blocks(ROOT / "docs" / "networks.md", "sh")).replace("\\\n", "")
    for line in text.splitlines():
        if line.startswith("femto-gym solve"):
            status, out, err = cli(*shlex.split(line, comments=True)[1:])
            assert (
                status == 0
                and "users placed" in out
                and "warning" not in err.replace("warning: examples/data/drive", "")
            ), line
    assert all(path.name in text for path in (ROOT / "examples" / "data").iterdir())


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "1500"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(EXAMPLES[path.stem], capsys.readouterr().out, re.DOTALL)


def test_links_lead_somewhere_and_every_name_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = (*METHODS, *OBJECTIVES, *SUITES, *TASKS)
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_tables_of_scores_are_those_of_the_stored_rows():
    from benchmarks.task_tables import PAGES, rewritten

    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = re.findall(r"<!-- stored rows: (\S+) -->", text)
    assert sorted(named) == sorted(["paper", "headline", *TASKS])
    assert rewritten(text) == text
    edited = text.replace("| **", "| **1", 1)
    assert rewritten(edited) == text != edited


@pytest.mark.parametrize(
    ("env_id", "keywords", "classes"),
    [
        ("MobileAssociation-v1", {}, ("Local", "Lookahead", "Mobile")),
        ("HetNetPower-v0", {}, ("traffic.features.Features", "PowerFeatures")),
        ("CellControl-v0", {}, ("control.features.Features",)),
        ("Handover-v0", {}, ("UserFeatures", *["ChoiceFeatures"] * 5)),
        ("Handover-v0", {"action": "a3"}, ("CellFeatures",)),
    ],
)
def test_the_manual_explains_the_features_in_their_order(env_id, keywords, classes):
    from benchmarks.feature_tables import PAGE, rewritten

    text = PAGE.read_text(encoding="utf-8")
    assert rewritten(text) == text
    tables = "".join(re.search(rf"{name} -->\n((\|.*\n)*)", text)[1] for name in classes)
    names = gym.make(f"femto_gym/{env_id}", **keywords).feature_names
    users = "UserFeatures" in classes
    plain = [re.sub(r"^(own|neighbour_\d)_", "", name) if users else name for name in names]
    assert re.findall(r"^\| `(\w+)` \| \S", tables, re.M) == plain


def test_the_tables_of_settings_say_what_is_declared():
    from benchmarks.setting_tables import CLASSES, rewritten

    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert sorted(re.findall(r"<!-- settings: (\S+) -->", text)) == sorted(CLASSES)
    # `make docs` adds the row of a new setting.
    assert set(text.splitlines()) <= set(rewritten(text).splitlines())
    assert "| `load` | 0.8 |" in rewritten("<!-- settings: Traffic -->\n")
