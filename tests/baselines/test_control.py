"""Cell control in `baselines`: its rules, its agents, and `compare`, `train` and `render`."""

import json

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import baselines
from baselines import make_policy
from baselines.learning.agents.store import load_agent
from baselines.rules.control import tuned
from baselines.rules.control.cells import AlwaysOn, LoadBalancing, ThresholdSleep
from baselines.tasks import environment_for
from femto_gym import InputError, Task
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.control.features import CELL_FEATURES, Features
from femto_gym.scenarios import UserPool, make_scenario
from femto_gym.traffic import Control, DailyTraffic, Traffic

ID = "femto_gym/CellControl-v0"
POOL = UserPool(make_scenario("3gpp-hetnet", n_stations=3).instance(0))
SHORT = {"scenario": POOL, "traffic": Traffic(n_arrivals=80), "control": Control(n_periods=4)}
OPTIONS = ("--control", "--n-stations", 3, "--n-arrivals", 80, "--n-periods", 4)
TINY = {"steps": 96, "n_envs": 8, "validation": 2}


@pytest.fixture(autouse=True)
def few_tuning_days(monkeypatch):
    monkeypatch.setattr(tuned, "_MOST_DAYS", 4)


def blocks(**features):
    """One day's, with a cell for each value."""
    features = {"started": 1, **features}
    columns = np.broadcast_arrays(*(features.get(name, 0.0) for name in CELL_FEATURES))
    return Features._make(np.array(columns, np.float32)[:, None])


def played(env, policy, **reset):
    (observation, info), over = env.reset(**reset), False
    while not over:
        observation, _, over, _, info = env.step(policy(observation))
        assert not info["invalid_action"]
    return info


def rows_per_cell(env):
    space = gym.spaces.Box(-1, 1, (3, 5), np.float32)
    return gym.wrappers.TransformObservation(env, lambda seen: seen.reshape(3, -1)[:, :5], space)


def first_seven(env):
    space = gym.spaces.Box(-1, 1, (7,), np.float32)
    return gym.wrappers.TransformObservation(env, lambda seen: seen[:7], space)


def all_asleep(env):
    return lambda observation: env.unwrapped.trace.is_macro.astype(int)


@pytest.mark.parametrize(
    ("bias_db", "choices"), [(0, [1, 1]), (7, [1, 3]), (-9, [4, 1]), (40, [1, 7])]
)
def test_always_on_takes_the_levels_nearest_to_its_bias(bias_db, choices):
    assert AlwaysOn(Control(), bias_db).choices(blocks(small_cell=[0, 1])).tolist() == [choices]


def test_offsets_follow_the_differences_in_load():
    seen = blocks(
        small_cell=[0, 1, 1, 1],
        utilisation=[0.9, 0.1, 0.5, 0.5],
        neighbour_utilisation=[0.4, 0.6, 0.5, 0.5],
        queue=[0, 0, 0, 0.75],
        offset=15 / 30,
    )
    options = {"bias_db": 3, "macro_db": 6, "gain_db": 6, "queue_db": 8, "smoothing": 0}
    offsets = [
        3 * LoadBalancing(Control(), **options, inertia=i).choices(seen)[0] - 3 for i in (0, 1)
    ]
    assert np.array(offsets).tolist() == [[3, 12, 9, 3], [12, 18, 15, 9]]


@pytest.mark.parametrize(
    ("files", "load", "sleeps"),
    [
        (0.9, 0.1, [1, 1]),
        (1.5, 0.1, [0, 1]),
        (0.9, 0.3, [0, 1]),
        (2.1, 0, [0, 0]),
        (0, 0.5, [0, 0]),
    ],
)
def test_between_its_thresholds_a_cell_stays_as_it_is(files, load, sleeps):
    rule = ThresholdSleep(Control(), bias_db=6, few_files=1, light_load=0.2, hysteresis=2).choices
    counters = {"neighbour_utilisation": load, "neighbour_usual_utilisation": load}
    counters |= {"usual_share": 0.5, "network_files": files / (files + 10)}
    choices = rule(blocks(small_cell=[0, 1, 1], asleep=[0, 0, 1], **counters))
    assert choices.tolist() == [[1, *(0 if each else 3 for each in sleeps)]]
    assert rule(blocks(small_cell=[1], asleep=1, uncovered=0.1, **counters)).tolist() == [[3]]


def test_another_task_gets_its_own_best_bias():
    env, keys = gym.make(ID, **SHORT), held_out_keys("tuning", 4).tolist()

    def cost(policy):
        return np.mean([played(env, policy, options={"key": key})["cost"] for key in keys])

    levels = [[1, k, k] for k in range(1, 8)] + [[k, 1, 1] for k in range(2, 8)]
    least = min(cost(lambda seen, action=action: action) for action in levels)
    assert cost(make_policy("always-on", env)) == pytest.approx(least)
    assert cost(make_policy("load-balancing", env)) <= least * (1 + 1e-9)


def test_the_shipped_agent_beats_the_rules_and_sleeps_more_when_energy_is_dear():
    def by_day(method, weight=10):
        env = gym.make(ID, control=Control(energy_weight=weight))
        infos = [played(env, make_policy(method, env), options={"trace": day}) for day in days]
        return {name: np.array([info[name] for info in infos]) for name in ("cost", "asleep")}

    days = [gym.make(ID).generator.trace(key) for key in held_out_keys("test", 8).tolist()]
    agent, frugal = by_day("agent"), by_day("agent", 100)
    costs = {rule: by_day(rule)["cost"] for rule in tuned.RULES}
    # One of these days is overloaded, and there the rules that balance and sleep do better.
    assert all((agent["cost"] < each).sum() >= 7 for each in costs.values())
    assert agent["cost"].mean() < costs["always-on"].mean()
    assert 0.1 < agent["asleep"].mean() < frugal["asleep"].mean() < 0.9


def test_the_clock_sleeps_between_its_hours_also_over_midnight():
    env = gym.make(ID, control=Control(n_periods=24), traffic=DailyTraffic(n_arrivals=500))
    for (sleep, wake), hours in {(3, 7): [3, 4, 5, 6], (22, 2): [0, 1, 22, 23], (5, 5): []}.items():
        rule, actions = make_policy("clock-sleep", env, sleep_hour=sleep, wake_hour=wake), []
        played(env, lambda seen: actions.append(rule(seen)) or actions[-1], seed=0)  # noqa: B023
        asleep = np.array(actions) == 0
        assert np.flatnonzero(asleep.any(axis=1)).tolist() == hours
        assert asleep[hours, 1:].all() and not asleep[:, 0].any()


def test_on_the_grid_the_shipped_agent_beats_always_on_and_says_which_weights_play():
    grid = {"scenario": tuned.TASKS["grid"], "control": Control(), "n_instances": 3}
    table = baselines.compare(["agent"], **grid)
    assert -0.06 < table.loc["agent", "gap_mean"] < -0.005
    assert any("control-grid" in note and "20 cells" in note for note in table.attrs["notes"])


@pytest.mark.parametrize("method", ["agent", "balanced-sleep"])
def test_methods_play_the_same_day_with_either_kind_of_action(method):
    envs = [gym.make(ID, **SHORT, action=action) for action in ("discrete", "box")]
    whole, real = (played(env, make_policy(method, env), seed=0) for env in envs)
    assert whole["cost"] == real["cost"]


def test_what_does_not_fit_is_refused_with_its_cause():
    with pytest.raises(InputError, match="made for the offsets"):
        make_policy("agent", gym.make(ID, **SHORT | {"control": Control(offsets_db=(0, 5))}))
    with pytest.raises(InputError, match=r"does not work in .*choose from: random, always-on"):
        make_policy("greedy", gym.make(ID, **SHORT))
    with pytest.raises(InputError, match=r"hysteresis must be .* at least 1"):
        make_policy("threshold-sleep", gym.make(ID, **SHORT), hysteresis=0.5)
    with pytest.raises(InputError, match="'makespan'; choose from: latency, proportional-fair"):
        baselines.compare(["always-on"], **SHORT, objective="makespan")


def test_compare_plays_own_policies_and_live_models_on_the_same_days():
    from stable_baselines3 import PPO, SAC

    from baselines.learning.sb3.vec_env import SB3VecEnv

    ppo = PPO("MlpPolicy", SB3VecEnv(2, **SHORT), n_steps=4, batch_size=8, n_epochs=1, seed=0)
    sac = SAC("MlpPolicy", gym.make(ID, **SHORT, action="box"), buffer_size=9, seed=0)
    methods = {"asleep": all_asleep, "ppo": ppo.learn(8), "sac": sac}
    most = {"busiest": lambda trace, stations: np.bincount(stations).max()}
    rows = baselines.compare(methods, **SHORT, n_instances=2, metrics=most, per_instance=True)
    assert not rows["error"].any()
    rows, key = rows.set_index(["method", "instance"]), held_out_keys("tuning split 0", 2)[1]
    for label, action in (("ppo", "discrete"), ("sac", "box")):
        env, over = gym.make(ID, **SHORT, action=action), False
        observation, total = env.reset(options={"key": int(key)})[0], 0
        while not over:
            action = methods[label].predict(observation, deterministic=True)[0]
            observation, reward, over, *_ = env.step(action)
            total += reward
        assert 1e3 * rows.loc[(label, 1), "value"] == pytest.approx(-total)
    assert rows.loc["asleep"][["asleep", "busiest"]].to_numpy().tolist() == [[1, 80]] * 2


def test_several_weights_give_the_trade_off_and_the_day_and_resume(cli, tmp_path):
    (tmp_path / "hours.csv").write_text("hour;load\n0;0,5\n12;1\n")
    methods = ("-m", "always-on,agent", "--n-instances", 2, "--profile", "hours.csv")
    command = ("compare", *OPTIONS, *methods, "--energy-weight", "0,40", "--out", "out")
    status, out, err = cli(*command)
    assert status == 0 and "energy weight 40" in out, err
    table = np.genfromtxt("out/summary.csv", delimiter=",", names=True, usecols=range(14))
    energy = table["energy_weight"] * table["energy_per_file"] / 1e3
    np.testing.assert_allclose(table["value"], table["mean_latency"] + energy)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Energy against latency" in page and "hour by hour" in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--energy-weight", "2"), "--energy-weight applies only with --control"),
        (("--control", "--energy-weight", "-2"), "energy_weight must be a finite number from 0"),
        (("--control", "--energy-weight", "1,2", "--load", "0.1,0.2"), "only one of --load"),
        (("--control", "--offsets-db", "0;3"), "offsets_db must be a list"),
        (("--control", "--mobile"), "only one of --mobile and --control"),
        (("--control", "--suite", "paper-open-30"), "--control does not apply"),
    ],
)
def test_bad_options_name_their_cause(cli, options, cause):
    status, _, err = cli("compare", *options)
    assert status != 0 and cause in err


def test_render_writes_a_frame_for_each_period(cli):
    assert cli("render", *OPTIONS)[0] == 0
    with Image.open("day.gif") as gif:
        assert gif.n_frames == 4


def test_an_interrupted_run_resumes_to_the_agent_of_an_unbroken_one(cli, tmp_path, monkeypatch):
    from baselines.learning.runs.trainer import Trainer

    tiny = [word for name, n in TINY.items() for word in (f"--{name.replace('_', '-')}", n)]
    command = ("train", *OPTIONS, *tiny, "--offsets-db", "0,8", "--n-instances", 0, "--out")
    assert cli(*command, "whole")[0] == 0
    play = Trainer._play

    def interrupted(self, index, *rest):
        if index == 2:
            raise KeyboardInterrupt
        play(self, index, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_play", interrupted)
        assert cli(*command, "broken")[0] == 130
    assert cli("train", "--resume", "broken")[0] == 0
    runs = [tmp_path / name for name in ("whole", "broken")]
    whole, broken = ((run / "checkpoint.safetensors").read_bytes()[-20_000:] for run in runs)
    assert whole == broken and load_agent(runs[1])[0].offsets_db == (0, 8)
    assert json.loads((runs[0] / "agent.json").read_text())["objective"] == "cost"


@pytest.mark.parametrize(("wrapper", "n_stations"), [(rows_per_cell, None), (first_seven, 3)])
def test_an_agent_trains_and_plays_under_a_wrapper(wrapper, n_stations, tmp_path):
    run = baselines.train(**SHORT, **TINY | {"steps": 32}, wrapper=wrapper, out=tmp_path / "run")
    assert load_agent(run)[0].n_stations == n_stations
    table = baselines.compare([run], **SHORT, wrapper=wrapper, n_instances=1)
    assert table[["failed", "invalid_actions"]].to_numpy().tolist() == [[0, 0]]


def test_the_mixture_has_large_networks_and_several_weights_and_trains_one_agent(
    tmp_path, monkeypatch
):
    pytest.importorskip("torch")
    from baselines.learning.presets import control

    entry = environment_for(Task("control", scenario="mixture"))
    settings = control.ControlPreset.settings_for(entry)
    tasks = control.ControlPreset(settings, entry).tasks
    weights = np.array([task.weight for task in tasks]) / sum(task.weight for task in tasks)
    stations = np.array([task.environment.scenario.n_stations for task in tasks])
    energy = np.array([task.environment.control.energy_weight for task in tasks])
    assert [weights[stations == n].sum() for n in (6, 12, 63)] == pytest.approx(
        [5 / 8, 1 / 8, 1 / 4]
    )
    assert weights[energy == 10].sum() == pytest.approx(0.6) and (min(energy), max(energy)) == (
        1,
        100,
    )

    small = [
        (1, make_scenario("3gpp-hetnet", n_stations=n), {"n_arrivals": 200}, {}) for n in (3, 5)
    ]
    monkeypatch.setattr(control, "_MIXTURE", small)
    monkeypatch.setattr(control, "_ENERGY_WEIGHTS", {10.0: 0.5, 1.0: 0.5})
    monkeypatch.setattr("baselines.learning.algorithms.evolution._SAMPLED_STEPS", 4)
    monkeypatch.setattr(control, "TASKS", {"3gpp-hetnet": tuned.TASKS["3gpp-hetnet"]})
    sizes = {"steps": 1536, "evolution_steps": 1536, "n_envs": 8, "validation": 2}
    run = baselines.train("mixture", control=Control(), **sizes, out=tmp_path / "run")
    table = baselines.compare([run], **SHORT, n_instances=1)
    assert table[["failed", "invalid_actions"]].to_numpy().tolist() == [[0, 0]]
