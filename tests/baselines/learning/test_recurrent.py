"""A network with `initial_state` remembers in every phase, under SB3 and in scoring."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from torch import nn

import baselines
from baselines.learning.networks.description import describe
from femto_gym import InputError, Instance, Task
from femto_gym.handover import Handover
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import Control, DailyTraffic, Traffic

PLACING = {"n_users": 8, "n_stations": 3}
TASKS = {
    "association": Task("association", **PLACING),
    "mobile": Task("mobile", **PLACING, dynamics=Dynamics(n_frames=3)),
    "traffic": Task("traffic", traffic=Traffic(n_arrivals=30, measurement_error_db=3.0)),
    "control": Task("control", control=Control(n_periods=6), traffic=DailyTraffic(n_arrivals=200)),
    "handover": Task("handover", n_users=4, handover=Handover(duration=1.0)),
}
BRIEF = {"imitation_steps": 160, "steps": 200, "evolution_steps": 100, "n_envs": 4, "validation": 2}


class Remembers(nn.Module):
    """Its scores come from its state alone, and it learns its initial state."""

    def __init__(self, env, width=16):
        super().__init__()
        self.first = nn.Parameter(torch.zeros(env.n_stations, width))
        self.cell = nn.GRUCell(int(np.prod(env.observation_space.shape)) // env.n_stations, width)
        self.head = nn.Linear(width, env.n_actions // env.n_stations)

    def initial_state(self, count):
        return self.first.expand(count, -1, -1)

    def forward(self, observations, state):
        blocks = observations.view(len(state) * len(self.first), -1)
        state = self.cell(blocks, state.flatten(0, 1)).view_as(state)
        return 4 * self.head(state).flatten(1), state


class Forgets(Remembers):
    def forward(self, observations, state):
        return super().forward(observations, 0 * state)


def by_hand(run, env):
    """The run's module as a policy for one episode."""
    module = Remembers(describe(env))
    module.load_state_dict(load_file(run / "agent.safetensors"))
    state = module.initial_state(1)

    def policy(seen):
        nonlocal state
        scores, state = module(torch.tensor(seen)[None], state)
        masked = np.where(env.unwrapped.action_masks(), scores.detach()[0], -np.inf)
        return masked.reshape(*env.action_space.shape, -1).argmax(-1)

    return policy


@pytest.mark.parametrize("name", TASKS)
def test_every_phase_takes_it_and_every_way_of_playing_agrees(tmp_path, name):
    task = TASKS[name]
    rollouts = {"rollout_steps": 100} if name == "association" else {}
    run = baselines.train(task=task, **BRIEF, **rollouts, network=Remembers, out=tmp_path / "run")
    assert pd.read_csv(run / "progress.csv")["phase"].nunique() == 4 + len(rollouts)
    env, model = task.make(), PPO.load(run / "model.zip")
    ours = baselines.make_policy(f"agent:{run}", env, network=Remembers)
    for seed in range(2):  # The second episode must not remember the first.
        seen, over, state, theirs = env.reset(seed=seed)[0], False, None, by_hand(run, env)
        while not over:
            masks = env.unwrapped.action_masks()
            action, state = model.policy.predict(seen, state, None, True, masks)
            assert np.array_equal(action, ours(seen)) and np.array_equal(action, theirs(seen))
            seen, _, *ends, _ = env.step(action)
            over = any(ends)
    methods = {
        "batched": run,
        "sealed": lambda env: baselines.make_policy(f"agent:{run}", env, network=Remembers),
        "by hand": lambda env: by_hand(run, env),
    }
    table = baselines.compare(methods, task=task, network=Remembers, n_instances=3)
    assert not table[["failed", "invalid_actions"]].any(axis=None) and table["value"].nunique() == 1


class Favourites:
    """Each user is quick at one station. They come in the order of their numbers."""

    n_stations, n_users = 3, 12

    def draw(self, rng):
        slowdown = np.where(np.arange(3)[:, None] == rng.integers(3, size=12), 1, 20)
        return Instance(slowdown * np.linspace(1.1, 1, 12), macro=None)


class Announced(gym.ObservationWrapper):
    """It shows nothing but the quick station of the user after the next."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 1, (3,))

    def observation(self, _):
        core = self.unwrapped
        times = core.instance.service_time[:, ((core.current_user or 0) + 2) % 12]
        return (times == times.min()).astype(np.float32)


def share_at_quick_stations(method, network):
    """Of the users that were announced. Chance gives a third."""
    env, hits = Announced(gym.make("femto_gym/Association-v0", scenario=Favourites())), []
    policy = baselines.make_policy(method, env, network=network)
    for seed in range(20):
        seen = env.reset(seed=seed)[0]
        for _ in range(12):
            seen, *_, info = env.step(policy(seen))
        hits += list(info["assignment"] == env.unwrapped.instance.service_time.argmin(axis=0))[2:]
    return np.mean(hits)


@pytest.mark.parametrize(
    "phase",
    [
        {"steps": 0, "imitation_steps": 6000},
        {"steps": 7680, "imitation_steps": 0, "learning_rate": 0.02, "shaping": False},
    ],
)
def test_only_memory_solves_a_task_whose_cue_comes_two_steps_early(tmp_path, phase):
    given = {"scenario": Favourites(), "wrapper": Announced, "n_envs": 16, "validation": 8} | phase
    if phase["steps"]:
        given["hyperparameters"] = {"n_steps": 16, "batch_size": 64, "gamma": 0.0}
    shares = [
        share_at_quick_stations(f"agent:{baselines.train(**given, network=kind, out=out)}", kind)
        for kind, out in ((Remembers, tmp_path / "a"), (Forgets, tmp_path / "b"))
    ]
    assert shares[0] > 0.95 and shares[1] < 0.45


def test_an_update_begins_with_the_likelihoods_of_the_rollout(tmp_path, monkeypatch):
    """Rollouts of 5 steps cut the episodes of 8, so states are both carried over and reset."""
    update, checked = PPO.train, []

    def compared(model):
        for batch in model.rollout_buffer.get(model.batch_size):
            now = model.policy.evaluate_actions(batch.observations, batch.actions)[1]
            torch.testing.assert_close(now, batch.old_log_prob)
            checked.append(len(now))
        update(model)

    monkeypatch.setattr(PPO, "train", compared)
    given = {"steps": 400, "imitation_steps": 0, "n_envs": 4, "validation": 1, "out": tmp_path}
    baselines.train(**PLACING, **given, network=Remembers, hyperparameters={"n_steps": 5})
    assert sum(checked) > 200


def test_a_fork_s_policy_goes_on_from_the_memory_and_leaves_it_alone(tmp_path):
    run = baselines.train(**PLACING, **BRIEF, algo="a2c", network=Remembers, out=tmp_path / "run")
    env, states = TASKS["association"].make(), []

    class Watched(Remembers):
        def forward(self, observations, state):
            states.append(state.clone())
            return super().forward(observations, state)

    Watched.__name__ = Watched.__qualname__ = "Remembers"
    policy, seen = baselines.make_policy(f"agent:{run}", env, network=Watched), env.reset(seed=0)[0]
    for _ in range(3):
        seen = env.step(policy(seen))[0]
    fork = env.unwrapped.fork(0)
    other = baselines.make_policy(f"agent:{run}", fork, network=Watched)
    other(fork.step(other(seen))[0])
    policy(seen)
    assert torch.equal(states[3], states[5]) and not torch.equal(states[3], states[0])


def test_station_policy_learns_with_it_under_recurrent_ppo_and_no_other(tmp_path):
    env = Announced(gym.make("femto_gym/Association-v0", scenario=Favourites()))
    env = gym.wrappers.TransformReward(env, lambda reward: float(reward > -1500))
    own = {"policy_kwargs": {"network": Remembers}, "n_steps": 96, "seed": 0}
    for algorithm in (PPO, MaskablePPO):
        with pytest.raises(InputError, match=r"Remembers has initial_state.*RecurrentPPO"):
            algorithm(baselines.StationPolicy, env, batch_size=96, **own).learn(96)
    model = RecurrentPPO(baselines.StationPolicy, env, 0.02, batch_size=96, gamma=0.0, **own)
    model.learn(960).save(tmp_path / "model")
    loaded = RecurrentPPO.load(tmp_path / "model")
    given = {"scenario": Favourites(), "wrapper": Announced, "n_instances": 5}
    table = baselines.compare([{"mine": loaded}, "random"], **given)
    assert table.loc["mine", "value"] < 0.5 * table.loc["random", "value"]


class Smooths(nn.Module):
    """It keeps the last observation, behind a last layer that starts at 0."""

    def __init__(self, env):
        super().__init__()
        self.last, self.head = None, nn.Linear(env.observation_space.shape[0], env.n_actions)
        nn.init.zeros_(self.head.weight)

    def forward(self, observations):
        last, self.last = observations if self.last is None else self.last, observations
        return self.head(observations + last)


def test_a_state_without_initial_state_is_refused_before_training(tmp_path):
    cause = r"Smooths gave two different answers to the same input.*initial_state\(count\)"
    with pytest.raises(InputError, match=cause):
        baselines.train(**PLACING, network=Smooths, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    model = PPO(
        baselines.StationPolicy, TASKS["traffic"].make(), policy_kwargs={"network": Smooths}
    )
    with pytest.raises(InputError, match=cause):
        model.learn(1)


@pytest.mark.parametrize(
    ("members", "algo", "cause"),
    [
        ({"initial_state": lambda _, n: torch.zeros(1, n, 4)}, "ppo", r"each episode, not shape"),
        ({"initial_state": lambda _, n: (torch.zeros(n),) * 2}, "ppo", "one tensor .* not tuple"),
        (
            {"forward": lambda _, seen, state: seen[:, :3]},
            "ppo",
            "scores and a state .* not Tensor",
        ),
        ({"forward": lambda _, seen, state: (seen, seen)}, "ppo", r"\(1, 3, 16\), not a state of"),
        ({"forward": lambda _, seen: seen}, "ppo", "Faulty raised TypeError"),
        ({}, "dqn", "dqn replays single steps"),
    ],
)
def test_a_faulty_recurrent_network_is_named(tmp_path, members, algo, cause):
    network = type("Faulty", (Remembers,), members)
    with pytest.raises(InputError, match=cause):
        baselines.train(**PLACING, algo=algo, network=network, out=tmp_path / "run")
