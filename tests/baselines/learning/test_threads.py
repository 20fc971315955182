import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import baselines
from baselines.learning.agents.agent import Agent
from femto_gym.scenarios import make_scenario


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}


@pytest.fixture
def threads_in_products(monkeypatch):
    """For each layer that ran while the caller allows two threads: its rows, and its threads."""
    seen, linear = [], Agent._linear

    def watched(agent, name, inputs):
        seen.extend((inputs.size // inputs.shape[-1], threads) for threads in blas_threads())
        return linear(agent, name, inputs)

    monkeypatch.setattr(Agent, "_linear", watched)
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("NumPy's library has no threads to limit here")
        yield seen
        assert blas_threads() == {2}


@pytest.mark.parametrize(
    ("method", "options"), [("graph-agent", {}), ("agent", {"samples": 64})], ids=["graph", "batch"]
)
def test_large_products_take_one_thread(threads_in_products, method, options):
    instance = make_scenario(n_users=4).draw(np.random.default_rng(0))
    baselines.solve(instance, method, **options)
    assert {threads for rows, threads in threads_in_products if rows > instance.n_stations} == {1}


def test_training_takes_one_thread(threads_in_products, tmp_path):
    sizes = {"steps": 0, "imitation_steps": 16, "n_envs": 2, "validation": 1}
    baselines.train(make_scenario(n_users=4), out=tmp_path / "run", **sizes)
    assert {threads for _, threads in threads_in_products} == {1}
