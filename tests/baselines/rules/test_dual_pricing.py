import numpy as np

import baselines
from femto_gym import Instance
from femto_gym.suites import load_suite

FAIR = "proportional-fair"


def test_prices_push_users_off_a_crowded_station():
    instance = Instance([[1, 1, 1, 1], [1.2, 1.4, 6, 9]])  # Π K·t: 2⁴ · 1.68 < 3³ · 1.2 < 4⁴
    assert baselines.solve(instance, "dual-pricing", FAIR).assignment.tolist() == [1, 1, 0, 0]
    assert baselines.solve(instance, "dual-pricing", rounds=1).assignment.tolist() == [0] * 4


def test_it_comes_close_to_the_fair_optimum():
    suite = load_suite("paper-closed-80")
    values = [baselines.solve(each, "dual-pricing", FAIR).value for each in suite.instances[:20]]
    assert 0 <= np.mean(values / suite.optima[FAIR].value[:20] - 1) + 1e-12 < 1e-3
