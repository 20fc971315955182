"""Rules, agents and training under quotas, user data and utilities."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import baselines
from femto_gym import InputError, Task
from femto_gym.objectives import Utility
from femto_gym.scenarios import Dynamics, PaperScenario

DATA = {"demand_bps": [2e6, 8e6, 30e6]}
ADMISSION = Utility("satisfied", admission=True)
TIGHT = PaperScenario(n_stations=4, n_users=10, listing_probability=0.9, quota=[6, 2, 2, 2])
DEMANDING = PaperScenario(n_stations=4, n_users=10, quota=2, user_data=DATA)
SHORT = {"steps": 512, "imitation_steps": 128, "n_envs": 8, "validation": 3}


def played(env, method, instance, strays=()):
    policy = baselines.make_policy(method, env)
    observation, _ = env.reset(options={"instance": instance})
    for step in range(instance.n_users):
        action = env.sample_action() if step in strays else policy(observation)
        observation, *_, info = env.step(action)
        assert not info["invalid_action"]
    return info["assignment"]


@pytest.mark.parametrize("method", ["marginal", "priced", "agent", "graph-agent", "optimal"])
def test_rules_and_shipped_agents_keep_quotas(method):
    observation = "full" if method == "graph-agent" else "lookahead"
    env = Task("association", scenario=TIGHT, observation=observation, max_slowdown=2).make()
    for instance in map(TIGHT.instance, range(3)):
        solved = baselines.solve(instance, method).assignment
        assert (np.bincount(solved, minlength=4) <= instance.quota).all()
        assert played(env, method, instance).tolist() == solved.tolist()


def test_a_planner_refuses_users_and_plans_again_from_any_state():
    env = Task("association", scenario=DEMANDING, objective=ADMISSION).make()
    env.action_space.seed(0)
    for instance in map(DEMANDING.instance, range(3)):
        best = baselines.solve(instance, "optimal", ADMISSION).value
        assert ADMISSION.value(instance, played(env, "optimal", instance)) == best
        for method in ("optimal", "selfish", "marginal"):
            assert ADMISSION.value(instance, played(env, method, instance, (0, 1, 4))) >= best


@pytest.mark.parametrize(
    "view",
    [{}, {"observation": "local", "user_order": "arrival"}, {"observation": "full"}],
    ids=str,
)
def test_an_agent_of_a_utility_acts_alike_as_a_solver_and_as_a_policy(view, tmp_path):
    task = Task("association", scenario=DEMANDING, objective=ADMISSION, **view)
    run = baselines.train(task=task, out=tmp_path / "run", **SHORT)
    instance = DEMANDING.instance(0)
    solution = baselines.solve(instance, f"agent:{run}", ADMISSION)
    assert played(task.make(), f"agent:{run}", instance).tolist() == solution.assignment.tolist()
    table = baselines.compare([run], instances=[instance], objective=ADMISSION)
    assert table["value"].tolist() == [solution.value]
    with pytest.raises(InputError, match="user_data"):
        baselines.solve(TIGHT.instance(0), f"agent:{run}", ADMISSION)
    model = PPO(baselines.StationPolicy, baselines.SB3VecEnv(2, task=task), n_steps=32).learn(64)
    masks = model.rollout_buffer.actions.reshape(2, 32)[:, :10]
    assert max(np.bincount(row.astype(int), minlength=5)[:4].max() for row in masks) <= 2


@pytest.mark.parametrize(
    "keywords",
    [
        {"environment": "association", "scenario": TIGHT},
        {"environment": "association", "scenario": TIGHT, "observation": "full"},
        {"environment": "mobile", "scenario": DEMANDING, "objective": ADMISSION},
        {"environment": "mobile", "scenario": DEMANDING, "objective": "max-min"},
    ],
    ids=["quota", "graph", "moving admission", "moving max-min"],
)
def test_training_meets_no_dead_end(keywords, tmp_path):
    moving = {"dynamics": Dynamics(n_frames=3)} if keywords["environment"] == "mobile" else {}
    task = Task(**keywords, **moving)
    run = baselines.train(task=task, out=tmp_path / "run", **SHORT)
    env, over = task.make(), False
    policy, (observation, _) = baselines.make_policy(f"agent:{run}", env), env.reset(seed=0)
    while not over:
        observation, _, *ends, info = env.step(policy(observation))
        over = any(ends)
        assert not info["invalid_action"]


class AtMostTwo(gym.Wrapper):
    def action_masks(self):
        core = self.unwrapped
        return np.bincount(core.assignment + 1, minlength=core.n_stations + 1)[1:] < 2


def test_a_quota_as_a_wrapper_is_refused(tmp_path, caplog):
    with pytest.raises(InputError, match=r"AtMostTwo narrows the action mask.*quota"):
        baselines.train(n_users=8, wrapper=AtMostTwo, out=tmp_path / "run", **SHORT)
    mine = {"mine": lambda env: lambda _: env.action_masks().argmax()}
    table = baselines.compare([mine], n_users=8, n_instances=2, wrapper=AtMostTwo)
    assert table["gap_mean"].isna().all() and "AtMostTwo narrows the action mask" in caplog.text
