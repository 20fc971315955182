"""Tables of a researcher's own model."""

import numpy as np
import pytest

import baselines
from femto_gym import InputError, Instance
from femto_gym.objectives import Utility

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
