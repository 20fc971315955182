"""Tables of a researcher's own model."""

import numpy as np
import pytest

import baselines
from femto_gym import InputError, Instance, Task
from femto_gym.objectives import Utility
from femto_gym.scenarios import PaperScenario

RATES = [[8e6, 8e6, 1e6], [6e6, 0, 1e6]]


def test_a_table_shows_a_utility_with_its_natural_sign_and_who_was_refused(tmp_path):
    instance = Instance.from_rates(RATES, quota=[1, 1])
    request = {"instances": [instance], "objective": Utility("sum-rate", admission=True)}
    table = baselines.compare(["selfish", "optimal"], out=tmp_path, **request)
    assert (
        table.utility.tolist() == pytest.approx([9, 14]) and (table.value == -table.utility).all()
    )
    assert table.refused.tolist() == pytest.approx([1 / 3, 1 / 3])
    assert table.gap_mean["selfish"] == pytest.approx(5 / 14)
    assert table.rate_mean["optimal"] == pytest.approx(14e6 / 3)
    assert "| 14 |" in (tmp_path / "table.md").read_text(encoding="utf-8")
    for other in ({"quota": [2, 1]}, {"quota": [1, 1], "user_data": {"weight": [1, 2, 3]}}):
        request["instances"] = [Instance.from_rates(RATES, **other)]
        with pytest.raises(InputError, match="differs in its instances"):
            baselines.compare(["selfish", "optimal"], out=tmp_path, **request)


def test_each_fairness_is_named_for_what_it_is(tmp_path):
    def crowding(instance):
        return [0, 0, 1]

    def spreading(instance):
        return [0, 0, 2]

    instance = Instance.from_rates([[8e6, 8e6, 0], [0, 0, 8e6], [0, 0, 4e6]])
    methods = [baselines.solver(crowding), baselines.solver(spreading)]
    table = baselines.compare(methods, instances=[instance], out=tmp_path)
    assert table.fairness.tolist() == pytest.approx([1, 400 / 432])
    assert table.rate_fairness.tolist() == pytest.approx([256 / 288, 1])
    text = (tmp_path / "table.md").read_text(encoding="utf-8")
    assert "link fairness" in text and "rate fairness" in text
    assert np.isfinite(table.rate_p5).all()


def test_a_task_too_large_for_the_solvers_has_gaps_to_the_best_method():
    settings = {"n_users": 1300, "objective": "sum-rate", "n_instances": 2}
    table = baselines.compare(["selfish", "least-loaded"], **settings)
    assert set(table["gap_to"]) == {"best found"} and not table["error"].any()
    assert table["gap_mean"].min() == 0 < table["gap_mean"].max()


@pytest.mark.parametrize(
    "function",
    [
        lambda rate, user: -((rate - rate.mean()) ** 2),
        lambda rate, user: rate / rate.max(),
        lambda rate, user: rate * user["weight"] / user["weight"].sum(),
    ],
)
def test_a_utility_that_mixes_the_users_is_refused_by_solvers_and_environments(function):
    scenario = PaperScenario(n_users=5, user_data={"weight": lambda rng, count: rng.random(count)})
    with pytest.raises(InputError, match="must work element by element"):
        baselines.solve(scenario.instance(0), "optimal", objective=Utility(function))
    for environment in ("association", "handover"):
        with pytest.raises(InputError, match="must work element by element"):
            Task(environment, scenario=scenario, objective=Utility(function)).make().reset(seed=0)


@pytest.mark.parametrize("function", [np.log, lambda rate: rate])
def test_a_utility_of_one_argument_is_told_the_signature(function):
    with pytest.raises(InputError, match="lambda rate, user"):
        Utility(function)


def test_a_part_of_a_model_that_is_given_to_the_task_is_told_its_place():
    with pytest.raises(InputError, match="give it to the scenario"):
        Task("association", quota=4)
    with pytest.raises(InputError, match="give it to the objective"):
        Task("association").replace(admission=True)


def test_an_own_task_can_be_swept_and_has_the_rivals_that_its_scenario_allows(cli, tmp_path):
    task = Task("association", n_users=6, objective="sum-rate", n_problems=2)
    table = baselines.compare("optimal", task=task, sweep={"n_users": [4, 8]})
    alone = baselines.compare("optimal", task=task.replace(n_users=8))
    assert table["value"].iloc[0] != table["value"].iloc[1] == alone["value"].item()
    task.save(tmp_path / "task.json")
    status, out, err = cli("compare", "--task", "task.json", "--sweep", "n_users=4,8")
    assert status == 0 and "8 users" in out, err
    assert "max-sinr" in out and "deferred-acceptance" not in out
