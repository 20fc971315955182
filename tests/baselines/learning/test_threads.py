"""Acting and training keep to one thread in every layer, and give the caller's threads back."""

import gymnasium as gym
import pytest
import torch
from threadpoolctl import ThreadpoolController

import baselines
from femto_gym.scenarios import make_scenario

SMALL = make_scenario(n_users=4)


@pytest.fixture
def threads_in_layers():
    """While the caller allows two threads: those of torch and of NumPy, in each call of a layer."""
    seen, before = [], torch.get_num_threads()
    blas = ThreadpoolController().select(user_api="blas")

    def threads():
        return torch.get_num_threads(), max(
            (each["num_threads"] for each in blas.info()), default=1
        )

    torch.set_num_threads(2)
    watch = torch.nn.modules.module.register_module_forward_pre_hook
    with blas.limit(limits=2), watch(lambda *_: seen.append(threads())):
        allowed = threads()
        yield seen
        left = threads()
    torch.set_num_threads(before)
    assert left == allowed and allowed[0] == 2


@pytest.mark.parametrize("method", ["agent", "graph-agent"])
def test_solving_takes_one_thread(threads_in_layers, method):
    baselines.solve(SMALL.instance(0), method, samples=4)
    assert {of_torch for of_torch, _ in threads_in_layers} == {1}


@pytest.mark.parametrize(("method", "observation"), [("agent", "local"), ("graph-agent", "full")])
def test_a_policy_takes_one_thread(threads_in_layers, method, observation):
    env = gym.make("femto_gym/Association-v0", observation=observation, user_order="arrival")
    baselines.make_policy(method, env)(env.reset(seed=0)[0])
    assert {of_torch for of_torch, _ in threads_in_layers} == {1}


def test_training_takes_one_thread(threads_in_layers, tmp_path):
    sizes = {"steps": 0, "imitation_steps": 16, "n_envs": 2, "validation": 1}
    baselines.train(SMALL, out=tmp_path / "run", **sizes)
    assert set(threads_in_layers) == {(1, 1)}
