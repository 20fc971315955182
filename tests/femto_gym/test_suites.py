import numpy as np
import pytest
from oracles import objectives

import baselines
from benchmarks.build_suites import build_suite, write_suite
from benchmarks.plain_highs import plain_highs
from femto_gym.suites import SUITES, load_suite
from femto_gym.suites.suite import read_suite


@pytest.mark.parametrize("name", SUITES)
def test_every_value_follows_from_its_assignment(name):
    suite = load_suite(name)
    assert len({instance.service_time.tobytes() for instance in suite.instances}) == 100
    for objective, optima in suite.optima.items():
        for index, instance in enumerate(suite.instances):
            value = objectives(instance.service_time, optima.assignment[index])[objective]
            assert optima.value[index] == pytest.approx(value, rel=1e-12)
        assert (optima.lower_bound <= optima.value).all()
        assert (optima.proven == (optima.value <= optima.lower_bound * (1 + 1e-6))).all()


@pytest.mark.parametrize("name", SUITES)
def test_a_sample_is_proven_again(name):
    suite = load_suite(name)
    for objective, optima in suite.optima.items():
        for index in np.flatnonzero(optima.proven)[:2]:
            again = baselines.solve(suite.instances[index], "optimal", objective, seed=1)
            assert again.proven_optimal
            assert again.value == pytest.approx(optima.value[index], rel=1e-6)


def test_plain_highs_agrees_on_a_sample():
    suite = load_suite("paper-open-30")
    for instance, value in zip(suite.instances[:5], suite.optima["makespan"].value, strict=False):
        found = objectives(instance.service_time, plain_highs(instance, integral=True))["makespan"]
        assert found == pytest.approx(value, rel=2e-6)


def test_a_rebuild_gives_the_stored_suite(tmp_path):
    write_suite(build_suite("paper-closed-30", count=2), tmp_path)
    rebuilt, stored = read_suite(tmp_path / "paper-closed-30.npz"), load_suite("paper-closed-30")
    np.testing.assert_allclose(
        rebuilt.instances[1].service_time, stored.instances[1].service_time, rtol=1e-9
    )
    np.testing.assert_allclose(
        rebuilt.optima["makespan"].value, stored.optima["makespan"].value[:2], rtol=1e-6
    )
