"""A task tells apart any own code that can give other results."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from oracles import ROOT

from femto_gym import InputError, Task
from femto_gym.objectives import Utility
from femto_gym.scenarios import PaperScenario, Tier

CAP = 1


class Model:
    def __init__(self, caps):
        self.caps, self._calls = caps, []

    def utility(self, rate, user):
        self._calls.append(rate)
        return np.minimum(rate, self.caps[0])


def capped(rate, user):
    return np.minimum(rate, cap())


def cap():
    return CAP


def typed(value):
    names = {}
    exec(f"def utility(rate, user): return rate * {value}", names)
    return names["utility"]


def over(values):
    return lambda rate, user: rate * values[0]


def task_for(function):
    return Task("association", n_users=4, objective=Utility(function))


@pytest.mark.parametrize(
    "made",
    [
        lambda value: Model([value]).utility,
        lambda value: lambda rate, user, power=value: rate**power,
        lambda value: over([value]),
        lambda value: partial(lambda values, rate, user: rate * values[0], [value]),
        lambda value: np.vectorize(over([value])),
        lambda value: (lambda rate, user: rate * 2, lambda rate, user: rate**2)[value - 1],
        lambda value: partial(lambda f, rate, user: f(rate), [np.log1p, np.sqrt][value - 1]),
        typed,
    ],
)
def test_code_that_differs_in_a_value_makes_another_task(made, tmp_path):
    assert task_for(made(1)) == task_for(made(1)) != task_for(made(2))
    task_for(made(1)).save(tmp_path / "task.json")
    with pytest.raises(InputError, match="the given objective differs"):
        Task.load(tmp_path / "task.json", objective=made(2))


def test_a_constant_that_a_helper_reads_counts_and_a_private_cache_does_not(monkeypatch):
    before, model = task_for(capped).brief(), Model([1])
    monkeypatch.setitem(globals(), "CAP", 2)
    assert task_for(capped).brief() != before
    task_for(model.utility).make().reset(seed=0)
    assert task_for(model.utility) == task_for(Model([1]).utility)


@pytest.mark.parametrize(
    ("recipe", "code"),
    [("three_tiers", "scenario=ThreeTiers()"), ("mmwave", "path_loss=at_28_ghz")],
)
def test_a_file_loads_in_another_process_under_another_module_name(recipe, code, tmp_path):
    source = (ROOT / "examples" / f"{recipe}.py").read_text(encoding="utf-8")
    source = source.partition("if __name__")[0].replace("import baselines", "")
    (tmp_path / "mine.py").write_text(source + "if __name__ == '__main__': task.save('task.json')")
    load = f"from mine import *; assert Task.load('task.json', {code}) == task"
    paths = os.environ | {"PYTHONPATH": str(ROOT)}
    for arguments in (["mine.py"], ["-c", load]):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=paths, check=True)


def test_two_functions_of_one_setting_are_given_as_a_list(tmp_path):
    near, far = (partial(lambda db, links: db + 0 * links.shadow, db) for db in (60, 80))
    task = Task(
        "association", scenario=PaperScenario(macro=Tier(40, far), small_cell=Tier(20, near))
    )
    task.save(tmp_path / "task.json")
    assert Task.load(tmp_path / "task.json", path_loss=[near, far]) == task


def test_a_whole_utility_must_have_the_options_of_the_file(tmp_path):
    Task("association", objective=Utility(capped, admission=True)).save(tmp_path / "task.json")
    with pytest.raises(InputError, match="its objective is capped, admission"):
        Task.load(tmp_path / "task.json", objective=Utility(capped))


def test_a_share_that_mixes_the_stations_is_refused():
    with pytest.raises(InputError, match="must work element by element"):
        Utility("sum-rate", share=lambda counts: counts / counts.sum())
