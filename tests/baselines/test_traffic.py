import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT
from PIL import Image

import baselines
from baselines.learning.agents.store import load_agent
from baselines.rules.traffic.tuned import tuned_options
from femto_gym import InputError
from femto_gym.compiled.streams import held_out_keys
from femto_gym.scenarios import HetNetScenario, UserPool, make_scenario
from femto_gym.traffic import Traffic, simulate
from femto_gym.traffic.generator import TraceGenerator

ID = "femto_gym/TrafficAssociation-v0"
SHORT = Traffic(n_arrivals=50)
POOL = UserPool(HetNetScenario().instance(0))  # Its traces are quick to draw.
TINY = {"scenario": POOL, "traffic": SHORT, "steps": 1600, "n_envs": 16, "validation": 4}
SURVEY = ("--rx-power", ROOT / "examples" / "data" / "rx_power.csv", "--bandwidth", 2e7)


def strongest(env):
    return lambda observation: int(env.trace.rx_power_dbm[:, env.current_file].argmax())


def broken(env):
    return lambda observation: 99


class Powers(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 64, (6, 2), np.float32)

    def observation(self, observation):
        return np.c_[observation["signal"], observation["files"]]


def test_methods_pair_up_on_the_same_traces_and_gaps_are_geometric_means():
    methods = ["range-expansion", "range-expansion@bias_db=0", {"own": strongest, "bad": broken}]
    keywords = {"scenario": POOL, "traffic": SHORT, "n_instances": 4}
    keywords["metrics"] = {"last": lambda trace, assignment: trace.bits[-1]}
    rows = baselines.compare(methods, **keywords, per_instance=True)
    summary = baselines.compare(methods, **keywords, jobs=2)
    generator = TraceGenerator(POOL, SHORT)
    traces = map(generator.trace, held_out_keys("tuning split 0", 4))
    plain = [simulate(t, t.rx_power_dbm.argmax(0), SHORT, generator.radio).mean() for t in traces]
    values = rows.pivot(index="instance", columns="method", values="value")
    assert [*values["own"], *values["range-expansion@bias_db=0"]] == pytest.approx(2 * plain)
    ratio = math.prod(plain / values["range-expansion"]) ** 0.25
    assert summary.loc["own", ["gap_mean", "last"]].tolist() == pytest.approx([ratio - 1, 4e6])
    assert summary.loc["range-expansion", "gap_mean"] == 0 and summary.loc["bad", "failed"] == 4
    assert set(summary["gap_to"]) == {"tuned range expansion"}


def test_a_named_task_has_its_tuned_bias_and_any_other_network_gets_its_own():
    def bias(scenario, traffic):
        return tuned_options(TraceGenerator(scenario, traffic), "range-expansion")["bias_db"]

    assert bias(make_scenario("paper-open"), Traffic()) < 0 < bias(HetNetScenario(), Traffic())
    # With a station that no other slows, and no queue, the strongest signal is the best.
    light = Traffic(n_arrivals=50, load=1e-6, max_efficiency=None)
    assert bias(HetNetScenario(radius=400.0), light) == 0


def test_the_shipped_agent_beats_tuned_range_expansion_at_any_size():
    for keywords in ({}, {"n_stations": 11}):
        summary = baselines.compare(["agent"], traffic=Traffic(), n_instances=3, **keywords)
        assert summary.loc["agent", "gap_mean"] < -0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.make_policy("optimal", gym.make(ID)), "choose from.*value-function"),
        (lambda: baselines.make_policy(lambda instance: 0, gym.make(ID)), "env -> policy"),
        (lambda: baselines.make_policy("linear", gym.make(ID, observation="full")), "'local'"),
        (lambda: baselines.make_policy("agent", gym.make(ID, observation="full")), "'local'"),
        (lambda: baselines.make_policy("marginal", gym.make(ID), rho=2), "window_db"),
        (lambda: baselines.compare(["linear"], n_instances=1), "--traffic"),
        (
            lambda: baselines.compare(["selfish"], traffic=SHORT, objective="makespan"),
            "objective of live traffic",
        ),
        (lambda: baselines.compare(["selfish"], traffic=SHORT, n_users=5), "n_arrivals"),
        (lambda: baselines.train(traffic=SHORT, rollout_steps=5), "rollout_steps=0"),
    ],
)
def test_what_does_not_apply_to_traffic_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_an_sb3_model_trains_on_the_native_batch_and_is_compared_as_it_acts():
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import VecNormalize

    envs = VecNormalize(baselines.SB3VecEnv(2, traffic=SHORT))
    model = MaskablePPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    assert [episode["l"] for episode in model.ep_info_buffer] == [50, 50]
    rows = baselines.compare({"ppo": model}, scenario=POOL, traffic=SHORT, n_instances=1)
    env = gym.make(ID, scenario=POOL, traffic=SHORT)
    observation, _ = env.reset(options={"key": int(held_out_keys("tuning split 0", 1)[0])})
    for _ in range(50):
        seen, masks = envs.normalize_obs(observation), env.action_masks()
        observation, *_, info = env.step(model.predict(seen, None, None, True, masks)[0])
    assert rows["value"].item() == info["mean_latency"]


def test_training_learns_from_reward(tmp_path):
    traffic = Traffic(n_arrivals=300, load=1.0)
    sizes = {"steps": 38_400, "n_envs": 64, "validation": 16}
    folder = baselines.train(POOL, traffic=traffic, **sizes, out=tmp_path / "run")
    gaps = pd.read_csv(folder / "progress.csv")["gap"]
    assert gaps.iloc[-1] < gaps.iloc[0] - 0.05


def test_a_stopped_run_resumes_to_the_agent_of_an_unbroken_one(tmp_path, monkeypatch):
    from stable_baselines3 import PPO

    from baselines.learning.runs.trainer import Trainer

    whole, play = baselines.train(**TINY, out=tmp_path / "whole"), Trainer._play

    def stopping(self, index, *rest):
        play(self, index, *rest)
        if index == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "_play", stopping)
        baselines.train(**TINY, out=tmp_path / "parts")
    parts = baselines.train(**TINY, out=tmp_path / "parts", resume=True)
    values = [pd.read_csv(folder / "progress.csv")["value"].tolist() for folder in (whole, parts)]
    assert len(values[0]) == 3 and values[0] == values[1]

    env, model = gym.make(ID, traffic=SHORT), PPO.load(whole / "model.zip")
    policy, (observation, _) = baselines.make_policy(f"agent:{whole}", env), env.reset(seed=0)
    for _ in range(50):
        action = policy(observation)
        assert action == model.predict(observation, deterministic=True)[0]
        observation, *_ = env.step(action)


def test_an_agent_trains_and_plays_through_an_own_wrapper(tmp_path):
    view = {"wrapper": Powers, "observation": "full"}
    folder = baselines.train(**TINY | {"steps": 800}, **view, policy="mlp", out=tmp_path / "run")
    assert load_agent(folder)[0].features == ("permitted", "known", "own_0", "own_1")
    summary = baselines.compare(
        {"mine": folder}, scenario=POOL, traffic=SHORT, n_instances=1, **view
    )
    assert summary.loc["mine", ["failed", "invalid_actions"]].tolist() == [0, 0]


def test_the_command_trains_on_own_tables_and_remembers_them(cli, tmp_path):
    (tmp_path / "day.csv").write_text("load\n1\n0.5\n")
    live = ("--traffic", "--n-arrivals", 50, "--profile", "day.csv", "--discipline", "ps")
    sizes = ("--steps", 400, "--n-envs", 8, "--validation", 2, "--n-instances", 2)
    status, output, _ = cli("train", *live, *sizes, "--out", "run")
    assert status == 0 and "3gpp-hetnet" in output and "value-function" in output
    stored = json.loads((tmp_path / "run" / "settings.json").read_text())
    assert stored["options"]["profile"] == str(tmp_path / "day.csv")
    assert cli("train", "--resume", "run")[0] == 0


def test_a_run_on_the_mixture_ends_with_a_table_of_the_usual_scenario(cli, monkeypatch):
    # Each of its tasks searches for a bias of its own, for which a few traces do here.
    monkeypatch.setattr("baselines.rules.traffic.tuned._MOST_TRACES", 2)
    live = ("--traffic", "--scenario", "mixture", "--n-arrivals", 20)
    sizes = ("--steps", 2560, "--n-envs", 128, "--validation", 1, "--n-instances", 2)
    status, output, error = cli("train", *live, *sizes)
    assert status == 0 and "3gpp-hetnet" in output, error


def test_the_command_compares_at_several_loads_and_resumes(cli, tmp_path):
    command = (
        "compare",
        "--traffic",
        *SURVEY,
        "--n-arrivals",
        100,
        "--n-instances",
        2,
        "--out",
        "sweep",
    )
    command += ("--interference", "always", "-m", "range-expansion,greedy")
    assert cli(*command, "--load", "0.2,3")[0] == 0
    table = pd.read_csv(tmp_path / "sweep" / "summary.csv").set_index(["load", "method"])
    assert (table.loc[3.0, "final_queue"] > 25 + table.loc[0.2, "final_queue"]).all()
    assert (tmp_path / "sweep" / "sweep.pdf").exists()
    assert "tuned range expansion" in (tmp_path / "sweep" / "report.html").read_text()
    assert "other values of the load" in cli(*command, "--load", "0.2,0.4")[2]


def test_the_command_draws_recorded_arrivals_on_a_survey(cli, tmp_path):
    (tmp_path / "log.csv").write_text("time,bytes\n0,5e5\n0.01,5e5\n0.02,1e5\n")
    assert cli("render", "--traffic", "--arrivals", "log.csv", *SURVEY)[0] == 0
    assert Image.open(tmp_path / "episode.gif").n_frames == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("compare", "--load", "0.5"), "only with --traffic"),
        (("compare", "--traffic", "--load", "high"), "load must be a finite number"),
        (
            ("compare", "--traffic", "--load", 1, "--arrival-rate", 9),
            "does not apply with arrival_rate",
        ),
        (("compare", "--traffic", "--n-arrivals", 10**9), "from 1 to 1,000,000"),
        (("compare", "--traffic", "--scenario", "job-correlated"), "--interference always"),
        (("compare", "--traffic", "--suite", "paper-open-80"), "--traffic does not apply"),
        (("render", "--traffic", "--mobile"), "only one of"),
        (("train", "--traffic", "--load", "0.3,0.6"), "only compare"),
        (("train", "--traffic", "--algo", "dqn"), "algo=ppo"),
    ],
)
def test_a_wrong_option_gets_one_message(cli, tmp_path, arguments, message):
    status, _, errors = cli(*arguments)
    assert status == 2 and message in errors and not list(tmp_path.iterdir())
