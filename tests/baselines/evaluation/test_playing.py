"""However a method is played, in batches, under wrappers or by agent, it gets its own score."""

import gymnasium as gym
import numpy as np
import pytest
from oracles import play

import baselines
from femto_gym import InputError
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import Control, DailyTraffic, Traffic

WORLDS = {
    "Association-v0": {"n_users": 10},
    "MobileAssociation-v0": {"n_users": 5, "dynamics": Dynamics(n_frames=3)},
    "TrafficAssociation-v0": {"traffic": Traffic(n_arrivals=60)},
    "CellControl-v0": {"control": Control(n_periods=6), "traffic": DailyTraffic(n_arrivals=300)},
}
TRAFFIC, CONTROL = WORLDS["TrafficAssociation-v0"], WORLDS["CellControl-v0"]


def values(methods, **given):
    rows = baselines.compare(methods, n_instances=5, per_instance=True, **given)
    assert set(rows["error"]) == {""}
    return {label: own["value"].tolist() for label, own in rows.groupby("method")}


def linear_scores(env):
    """A fixed linear policy on a batch."""
    weights = np.random.default_rng(0).normal(size=(env.observation_space.shape[0], 64))
    shape = env.action_space.shape

    def policy(observations, masks):
        scores = np.where(masks, observations @ weights[:, : masks.shape[1]], -np.inf)
        return scores.reshape(len(masks), *shape, -1).argmax(axis=-1)

    return policy


def one_by_one(env):
    policy = linear_scores(env)
    return lambda seen: policy(seen[None], env.unwrapped.action_masks()[None])[0]


def zeroed(env):
    return gym.wrappers.TransformObservation(env, np.zeros_like, env.observation_space)


@pytest.mark.parametrize("wrapper", [None, zeroed])
@pytest.mark.parametrize("env_id", WORLDS)
def test_a_batched_policy_scores_as_it_does_alone(env_id, wrapper):
    sizes = []

    def recording(env):
        policy = linear_scores(env)
        return lambda seen, masks: sizes.append(len(masks)) or policy(seen, masks)

    methods = {"batched": baselines.batched(recording), "alone": one_by_one}
    found = values(methods, wrapper=wrapper, **WORLDS[env_id])
    assert found["batched"] == found["alone"]
    assert set(sizes) == {5, 1}  # Single decisions give its time.


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda env: None, r"must return a function \(observations, masks\)"),
        (lambda env: lambda seen, masks: 0, "an action for each of 2 episodes"),
        (lambda env: lambda seen, masks: [99] * len(masks), "outside the action space"),
    ],
)
def test_a_faulty_batched_policy_fails_by_name(function, cause):
    table = baselines.compare([{"mine": baselines.batched(function)}, "selfish"], n_instances=2)
    assert table["failed"].tolist() == [2, 0] and table["error"].str.contains(cause).iloc[0]
    with pytest.raises(InputError, match="batched needs a function"):
        baselines.batched("greedy")


@pytest.mark.parametrize("env_id", WORLDS)
def test_sb3_models_give_in_batches_what_predict_gives(env_id):
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    envs = VecNormalize(baselines.SB3VecEnv(2, f"femto_gym/{env_id}", **WORLDS[env_id]))
    settings = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "seed": 0}
    plain, masked = (kind("MlpPolicy", envs, **settings).learn(32) for kind in (PPO, MaskablePPO))

    def by_hand(model, masks):
        def maker(env):
            def policy(seen):
                more = {"action_masks": env.action_masks()} if masks else {}
                return model.predict(envs.normalize_obs(seen), deterministic=True, **more)[0]

            return policy

        return maker

    methods = {"a": plain, "b": by_hand(plain, False), "c": masked, "d": by_hand(masked, True)}
    found = values(methods, **WORLDS[env_id])
    assert found["a"] == found["b"] and found["c"] == found["d"]


def test_a_model_keeps_the_mask_that_it_was_trained_under():
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(gym.make("femto_gym/Association-v0", n_users=10), lambda _: np.eye(6)[2] > 0)
    model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=16, seed=0).learn(16)
    found = values({"model": model, "third": lambda env: lambda seen: 2}, n_users=10)
    assert found["model"] == found["third"]


@pytest.mark.parametrize("world", [{"n_users": 10}, TRAFFIC, CONTROL])
def test_a_wrapper_reaches_a_saved_run_and_the_report_names_those_it_does_not(world):
    pytest.importorskip("torch")
    from baselines.learning.agents.agent import SHIPPED

    name = "control" if "control" in world else "traffic" if "traffic" in world else "latency"
    rule = "always-on" if "control" in world else "marginal"
    methods = [{"run": SHIPPED / name}, rule]
    plain, blind = values(methods, **world), values(methods, wrapper=zeroed, **world)
    assert blind[rule] == plain[rule] and np.mean(blind["run"]) != np.mean(plain["run"])
    table = baselines.compare(methods, n_instances=1, wrapper=zeroed, **world)
    assert f"The wrapper zeroed does not reach {rule}." in table.attrs["notes"]


def test_a_policy_by_agent_is_scored_through_pettingzoo():
    @baselines.by_agent
    def by_cell(env):
        return lambda observations: dict.fromkeys(env.agents, 3)

    def central(env):
        return lambda seen: np.full(env.n_stations, 3)

    found = values([by_cell, central], **CONTROL)
    assert found["by_cell"] == found["central"]

    by_user = baselines.by_agent(lambda env: lambda observations: dict.fromkeys(observations, 0))
    methods = {"by_user": by_user, "macro": lambda env: lambda _: 0}
    found = values(methods, **WORLDS["MobileAssociation-v0"])
    assert found["by_user"] == pytest.approx(found["macro"])


@pytest.mark.parametrize(
    ("method", "world", "cause"),
    [
        (lambda env: lambda seen: {"cell_0": 3}, CONTROL, "mark it with baselines.by_agent"),
        (lambda env: lambda seen: seen.items(), CONTROL, "mark it with baselines.by_agent"),
        (lambda env: lambda seen: seen["cell_0"], CONTROL, "mark it with baselines.by_agent"),
        (baselines.by_agent(lambda env: lambda seen: seen["cel_0"]), CONTROL, "KeyError: 'cel_0'"),
        (baselines.by_agent(lambda env: dict), {"n_users": 5}, "has no PettingZoo form"),
        (baselines.by_agent(lambda env: dict), {**CONTROL, "wrapper": zeroed}, "does not fit"),
    ],
)
def test_a_policy_by_agent_fails_with_its_own_cause(method, world, cause):
    assert cause in baselines.compare({"mine": method}, n_instances=1, **world).error["mine"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_method_finds_a_package_beside_it_when_it_plays(tmp_path, jobs):
    package = tmp_path / f"beside{jobs}"
    package.mkdir()
    (package / "__init__.py").write_text("STATION = 1\n")
    (tmp_path / "late.py").write_text(
        f"def method(env):\n    import {package.name} as own\n    return lambda _: own.STATION\n"
    )
    methods = {"file": f"{tmp_path}/late.py:method", "one": lambda env: lambda _: 1}
    found = values(methods, n_users=10, jobs=jobs)
    assert found["file"] == found["one"]


@pytest.mark.parametrize(
    ("env_id", "keywords"), [*WORLDS.items(), ("CellControl-v0", {**CONTROL, "action": "box"})]
)
def test_one_line_samples_a_permitted_action_under_any_wrapper(env_id, keywords):
    env = zeroed(gym.make(f"femto_gym/{env_id}", invalid_action="raise", **keywords))
    env.action_space.seed(0)
    actions = []

    def policy(_):
        actions.append(env.unwrapped.sample_action())
        return actions[-1]

    play(env, policy, seed=0)
    assert all(map(env.action_space.contains, actions)) and len(np.unique(actions)) > 2
