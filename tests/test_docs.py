"""The README's code, the manual's commands and the examples run as they are written."""

import copy
import importlib
import math
import re
import runpy
import shlex
import shutil
import sys
from contextlib import ExitStack
from functools import partial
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
GENERATED = sorted((ROOT / "docs" / "reference").glob("*.md"))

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
    latency = [np.sort(own[own > 0]).cumsum() for own in chosen_times(page.env)]
    assert page.printed[0] == pytest.approx(np.concatenate(latency).mean())
    assert page.table.utility["max-sinr"] < page.table.utility["optimal"] <= 30 * 5


def environment(page):
    assert page.info["makespan"] == pytest.approx(chosen_times(page.env).sum(axis=1).max())
    assert len(page.observations) == 1024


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


# What must hold of a page's variables, of what it has `printed`, and of its comparisons' `tables`.
CHECKS = {
    check.__name__: check
    for check in (
        *(readme, environment, model, methods, networks, mobile, traffic, own_traffic),
        *(control, handover, comparing, tasks, own, own_model),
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


@pytest.mark.parametrize("block", blocks(PAGES[0], "python"))
def test_each_block_of_the_readme_runs_alone(block, capsys):
    exec(block, {})
    assert re.search(r"\d\.\d", capsys.readouterr().out)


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
    text += "".join(blocks(PAGES[0], "sh"))  # The README's commands have a test of their own.
    assert all(path.name in text for path in (ROOT / "examples" / "data").iterdir())


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "1500"])
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(EXAMPLES[path.stem], capsys.readouterr().out, re.DOTALL)


def test_the_notebook_runs_and_shows_what_it_stores(tmp_path):
    pytest.importorskip("torch")
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    stored = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    fresh = copy.deepcopy(stored)
    check = "assert gaps.gap_mean['my agent'] < gaps.gap_mean['my rule'] < 20\n"
    check += "assert table.utility['max-sinr'] < table.utility['my agent'] < table.utility.max()"
    fresh.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(fresh, cwd=tmp_path)

    def kinds(notebook):
        outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
        return ["image/png" in each["data"] for each in outputs if "data" in each]

    assert kinds(fresh) == kinds(stored) and sum(kinds(stored)) == 3


def text_of(pages):
    return "".join(page.read_text(encoding="utf-8") for page in pages)


def test_links_lead_somewhere_and_every_name_is_documented():
    for page in (*PAGES, *GENERATED):
        for target in re.findall(r"\]\((?!http)([^)#]+)", text_of([page])):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    names = (*METHODS, *OBJECTIVES, *SUITES, *TASKS)
    assert [name for name in names if f"`{name}`" not in text_of(PAGES)] == []


def test_the_manual_stays_short():
    assert len(text_of(PAGES).split()) <= 20_000


def test_the_api_page_has_every_public_name():
    from benchmarks.manual import api

    page = text_of([ROOT / "docs" / "reference" / "api.md"])
    for module in map(importlib.import_module, api.MODULES):
        section = page.split(f"\n## `{module.__name__}`\n")[1].split("\n## ")[0]
        assert set(re.findall(r"^### `(\w+)`", section, re.M)) == set(module.__all__)
    manual = text_of(page for page in PAGES if page.name != "clients.md")
    used = set(re.findall(r"\b(?:baselines|env|task|instance)\.([A-Za-z]\w+)\b(?! import)", manual))
    used -= {"json", "action_space", "observation_space", *dir(gym.Env)}
    assert {"compare", "fork", "action_masks"} <= used
    assert [name for name in used if not re.search(rf"[`* ]{name}[`(:,]", page)] == []


def test_the_scores_are_those_of_the_stored_rows():
    from benchmarks.manual import scores

    readme = text_of(PAGES[:1])
    assert scores.with_tables(readme.replace("| **", "| **1", 1)) == readme
    assert all(f"[`{name}`]" in readme and f"## `{name}`" in scores.page() for name in TASKS)
    assert text_of([ROOT / "docs" / "reference" / "scores.md"]).endswith(scores.page())


@pytest.mark.parametrize(
    ("env_id", "keywords", "tables"),
    [
        ("MobileAssociation-v1", {}, (0, 1, 5)),
        ("HetNetPower-v0", {}, (6, 7)),
        ("CellControl-v0", {}, (8,)),
        ("Handover-v0", {}, (9, *[10] * 5)),
        ("Handover-v0", {"action": "a3"}, (11,)),
    ],
)
def test_the_manual_explains_the_features_in_their_order(env_id, keywords, tables):
    from benchmarks.manual import features

    text = text_of([ROOT / "docs" / "reference" / "features.md"])
    assert text.endswith(features.page())
    shown = "".join(text.split("| Feature |")[1 + number] for number in tables)
    names = gym.make(f"femto_gym/{env_id}", **keywords).feature_names
    plain = [re.sub(r"^(own|neighbour_\d)_", "", name) if 10 in tables else name for name in names]
    assert re.findall(r"^\| `(\w+)` \| \S", shown, re.M) == plain


def test_the_tables_of_settings_say_what_is_declared():
    from benchmarks.manual import settings

    _, *lines = text_of([ROOT / "docs" / "reference" / "settings.md"]).splitlines()
    assert set(lines) <= set(settings.page().splitlines())  # `make docs` adds a new setting's row.
    assert any(line.startswith("| `load` | 0.8 |") for line in lines)
