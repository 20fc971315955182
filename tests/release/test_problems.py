"""Named tasks and suites keep their problems, and stored instances open whole."""

import json

import numpy as np
import pytest
from oracles import objectives
from release import record
from release.folders import SECOND, THIRD, each_release

import baselines
from femto_gym.files import load_instance
from femto_gym.scenarios import make_scenario
from femto_gym.suites import load_suite

EPISODES = json.loads((THIRD / "episodes.json").read_text())
RESULTS = json.loads((SECOND / "results.json").read_text())


@pytest.mark.parametrize("task", [name for name in EPISODES if name != "HetNetHandover-v0"])
def test_a_named_task_plays_its_released_episode(task):
    assert record.episode(task) == pytest.approx(EPISODES[task], rel=1e-4)


def test_the_methods_give_their_released_values():
    instance = load_suite("3gpp-hetnet-80").instances[0].select_users(np.arange(14))
    found = {
        key: baselines.solve(instance, *key.split(), seed=3).value for key in RESULTS["answers"]
    }
    assert found == pytest.approx(RESULTS["answers"], rel=1e-9)


@pytest.mark.parametrize("name", RESULTS["suites"])
def test_a_suite_has_its_released_instances_and_optima(name):
    suite = load_suite(name)
    sums = [np.sum([each.best_time for each in suite.instances])]
    sums += [suite.optima[objective].value.sum() for objective in ("latency", "makespan")]
    assert sums == pytest.approx(RESULTS["suites"][name], rel=1e-12)


def assert_drawn_from(scenario, instance):
    drawn = make_scenario(scenario, n_users=instance.n_users).draw(np.random.default_rng(0))
    for name in ("service_time", "station_xy", "user_xy", "rx_power_dbm"):
        np.testing.assert_allclose(getattr(instance, name), getattr(drawn, name), rtol=1e-9)
    for name in ("carrier", "azimuth_deg", "wrap_xy", "is_macro"):
        np.testing.assert_equal(getattr(instance, name), getattr(drawn, name))


@each_release
def test_an_instance_and_a_solution_open_whole(release):
    instance = load_instance(release / "instance.npz")
    assert_drawn_from("paper-closed", instance)
    solution = baselines.load_solution(release / "solution.npz")
    assert solution.instance == instance and solution.proven_optimal
    assert (solution.method, solution.objective) == ("optimal", "makespan")
    assert solution.value == objectives(instance.service_time, solution.assignment)["makespan"]


def test_an_instance_with_sectors_and_wrap_around_opens_whole():
    assert_drawn_from("3gpp-uma", load_instance(THIRD / "grid.npz"))
