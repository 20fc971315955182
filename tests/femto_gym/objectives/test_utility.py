import itertools
import json
import pickle

import numpy as np
import pytest
from oracles import ROOT

from femto_gym import InputError, Instance, Task, schedule
from femto_gym.objectives import Utility, as_objective, table_name
from femto_gym.problem.limits import users_held

CASES = json.loads((ROOT / "tests" / "cases" / "own_model.json").read_text())
RATES = [[8e6, 4e6, 2e6], [6e6, 0, 9e6]]
SMALL = Instance.from_rates(RATES, quota=[None, 1], user_data={"demand_bps": [4e6, 3e6, 1e6]})


def own(rate, user):
    return user["weight"] * np.sqrt(rate / 1e6)


def test_the_best_of_all_assignments_is_that_of_the_first_case():
    case = CASES["snapshots"][0]
    data = {name: case[name] for name in ("demand_bps", "weight")}
    instance = Instance.from_rates(case["rate_bps"], quota=case["quota"], user_data=data)
    every = np.array(list(itertools.product(range(-1, 3), repeat=7)))
    within = ((every == 1).sum(axis=1) <= 2) & ((every == 2).sum(axis=1) <= 1)
    linked = (instance.permitted[every, np.arange(7)] | (every < 0)).all(axis=1)
    for name, function in {"max-min": "max-min", "satisfied": "satisfied", "own": own}.items():
        whole = every[within & linked & (every >= 0).all(axis=1)]
        best = min(Utility(function).value(instance, each) for each in whole)
        assert -best == pytest.approx(case["optimum"][name])
    refusing = Utility("sum-rate", admission=True)
    best = min(refusing.value(instance, each) for each in every[within & linked])
    assert -best == pytest.approx(case["optimum"]["sum-rate, admission"])


def test_users_share_their_station_and_a_refused_one_gets_nothing():
    assert SMALL.rates([0, 0, 1]) == pytest.approx([4e6, 2e6, 9e6])
    assert SMALL.rates([0, 0, -1], share=lambda k: k**-2.0) == pytest.approx([2e6, 1e6, 0])
    assert as_objective("satisfied").value(SMALL, np.array([0, 0, 1])) == -2
    assert Utility.alpha_fair(1).value(SMALL, np.array([0, 0, 1])) == pytest.approx(-np.log(72))
    assert Utility.alpha_fair(2).table(SMALL, [1, 2])[1, 1] == pytest.approx(
        [-1 / 3, -np.inf, -2 / 9]
    )
    plan = schedule(SMALL, [0, -1, 1], admission=True)
    assert np.isnan(plan.latency[1]) and plan.mean_latency == pytest.approx((1e-3 + 8e-3 / 9) / 2)
    assert table_name(Utility("satisfied")) == "satisfied"
    assert table_name(Utility("satisfied", admission=True)) is None


def test_quota_and_data_stay_with_the_instance():
    chosen = SMALL.select_users(np.array([2, 0]))
    assert chosen.user_data["demand_bps"].tolist() == [1e6, 4e6] and chosen.quota[1] == 1
    assert pickle.loads(pickle.dumps(SMALL)) == SMALL != Instance.from_rates(RATES, quota=[None, 1])


def test_the_users_that_quotas_hold_are_those_of_enumeration():
    rng = np.random.default_rng(0)
    every = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    counts = (every[:, :, None] == np.arange(3)).sum(axis=1)
    for _ in range(50):
        permitted, quota = rng.random((3, 5)) < 0.5, rng.choice([0, 1, 2, np.inf], 3)
        fits = (permitted[every, np.arange(5)] | (every < 0)).all(axis=1) & (counts <= quota).all(1)
        assert users_held(permitted, quota) == counts[fits].sum(axis=1).max()


def test_a_task_with_a_utility_survives_its_file(tmp_path):
    for utility, code in [
        (Utility.alpha_fair(0.5, admission=True), {}),
        (Utility(own), {"objective": own}),
        (Utility(own, share=np.sqrt), {"objective": Utility(own, share=np.sqrt)}),
    ]:
        Task("association", objective=utility).save(tmp_path / "task.json")
        assert Task.load(tmp_path / "task.json", **code).objective == utility


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Instance.from_rates([[1, np.nan]]), r"rate_bps\[0, 1\] must be finite"),
        (lambda: Instance.from_rates([1, 2]), "rate_bps must have shape"),
        (lambda: Instance.from_rates(RATES, quota=[1]), r"quota must have shape \(2,\)"),
        (lambda: Instance.from_rates(RATES, quota=[1, 1.5]), r"quota\[1\] must be a whole"),
        (lambda: Instance.from_rates(RATES, user_data={"price": [1]}), "'price'.* must have shape"),
        (lambda: schedule(SMALL, [1, 0, 1]), "station 1 has 2 users, and its quota is 1"),
        (lambda: schedule(SMALL, [0, 0, -1]), "assigned to station -1"),
        (lambda: Utility("max-min", admission=True), "admission does not apply"),
        (lambda: Utility.alpha_fair(1, admission=True), "cannot refuse users"),
        (lambda: Utility(own).value(SMALL, np.zeros(3, int)), "needs user_data.'weight'"),
        (lambda: Utility(lambda r, u: r.sum()).value(SMALL, np.zeros(3, int)), "not shape"),
        (lambda: Utility(lambda r, u: np.log(-r)).value(SMALL, np.zeros(3, int)), "gave nan"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
