import json
import re
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from oracles import ROOT, draws, play

import baselines
from baselines.evaluation.statistics.references import STARTED_AS_LINEAR, load_references
from baselines.learning.agents.agent import SHIPPED, shipped
from baselines.learning.agents.policy import policy_of
from femto_gym import InputError, Instance
from femto_gym.scenarios import from_rx_power
from femto_gym.suites import load_suite

ID = "femto_gym/Association-v0"
NAMES = ("latency", "makespan", "online-latency", "online-makespan", "mobile-latency")
NAMES += ("proportional-fair", "online-proportional-fair")
OBJECTIVES = pytest.mark.parametrize("objective", ["latency", "makespan"])


@pytest.mark.parametrize("name", sorted(path.name for path in SHIPPED.iterdir()))
def test_shipped_weights_are_small_and_say_what_made_them(name):
    made_by = json.loads((SHIPPED / name / "agent.json").read_text())["made_by"]
    assert made_by["command"].startswith("femto-gym train") and made_by["seconds"] <= 1800
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 2**20
    assert shipped(name).spec.objective in name or shipped(name).spec.environment in name
    asked = sum(map(int, re.findall(r"steps (\d+)", made_by["command"])))
    assert asked <= made_by["steps"] <= 1.01 * asked  # Phases end with whole episodes.


@pytest.mark.parametrize(
    ("task", "name"),
    [
        ("PaperMakespan-v0", "makespan"),
        ("HetNetTraffic-v0", "traffic"),
        ("HeavyTraffic-v0", "traffic-heavy"),
        ("GridTraffic-v0", "traffic-grid"),
        ("HetNetPower-v0", "traffic-power"),
        ("NoisyTraffic-v0", "traffic-noisy"),
        ("HetNetControl-v0", "control"),
        ("DenseEnergy-v0", "control-dense"),
        ("HetNetHandover-v1", "handover"),
    ],
)
def test_every_seed_of_a_stored_agent_counts_the_steps_of_its_whole_training(task, name):
    rows = load_references(task)
    made_by = json.loads((SHIPPED / name / "agent.json").read_text())["made_by"]
    before = (
        rows.query("method == 'linear'")["training_steps"].max() if task in STARTED_AS_LINEAR else 0
    )
    assert set(rows["training_steps"][rows["method"] == "agent"]) == {made_by["steps"] + before}


@pytest.mark.parametrize(
    ("objective", "most"), [("latency", 0.0025), ("makespan", 0.015), ("proportional-fair", 0.001)]
)
def test_the_shipped_agents_keep_their_gap(objective, most):
    suite = load_suite("paper-open-80")
    values = [baselines.solve(each, "agent", objective).value for each in suite.instances]
    assert np.mean(values / suite.optima[objective].value) - 1 <= most


@OBJECTIVES
def test_they_beat_greedy_on_sizes_that_they_never_saw(objective):
    (large,) = draws(1, n_users=800, n_stations=20)
    agent, greedy, selfish = (
        baselines.solve(large, m, objective).value for m in ("agent", "greedy", "selfish")
    )
    assert agent < min(greedy, selfish)


@OBJECTIVES
def test_they_beat_greedy_on_measured_data(objective, public_data):
    pool = from_rx_power(public_data / "uci_wifi" / "rx_power.csv")
    instances = draws(10, pool)
    means = [
        np.mean([baselines.solve(i, m, objective).value for i in instances])
        for m in ("agent", "greedy", "selfish")
    ]
    assert means[0] < min(means[1:])


@pytest.mark.parametrize("objective", ["latency", "makespan", "proportional-fair"])
def test_the_online_agents_beat_marginal(objective):
    env = gym.make(ID, objective=objective, observation="local", user_order="arrival")
    agent, marginal = (baselines.make_policy(method, env) for method in ("agent", "marginal"))
    gains = [
        play(env, agent, seed=seed)[0] - play(env, marginal, seed=seed)[0] for seed in range(40)
    ]
    assert np.mean(gains) > 2 * np.std(gains) / len(gains) ** 0.5


@OBJECTIVES
def test_permuting_the_stations_permutes_the_choices(objective):
    rng = np.random.default_rng(0)
    for instance in draws(10, "paper-closed", n_users=30):
        order = rng.permutation(6)
        permuted = baselines.solve(Instance(instance.service_time[order]), "agent", objective)
        assert (
            order[permuted.assignment].tolist()
            == baselines.solve(instance, "agent", objective).assignment.tolist()
        )


@pytest.mark.parametrize("name", NAMES)
def test_no_observation_makes_it_pick_a_forbidden_station(name):
    agent, rng = shipped(name), np.random.default_rng(0)
    features = rng.uniform(-1, 1, (500, 5, len(agent.spec.features)))
    features[:, :, 0] = rng.random((500, 5)) < 0.3
    features[:, 4, 0] = features[:, :, 1] = np.array(1)
    kind = "MobileAssociation" if "mobile" in name else "Association"
    env = gym.make(f"femto_gym/{kind}-v0", n_stations=5, observation=agent.spec.observation)
    stations = policy_of(agent, env)(features.reshape(500, -1), np.ones((500, 5), bool))
    assert features[np.arange(500), stations, 0].all()


def test_samples_include_the_greedy_rollout_and_are_seeded():
    instances = draws(8, n_users=30)
    greedy, sampled, again = (
        np.array(
            [baselines.solve(each, "agent", "makespan", samples=k).value for each in instances]
        )
        for k in (1, 16, 16)
    )
    assert (sampled <= greedy).all() and (sampled < greedy).any() and (sampled == again).all()


def test_a_saved_agent_acts_the_same_in_a_new_process_and_is_the_first_to_load_torch():
    code = f"""
import contextlib, io, sys, gymnasium, femto_gym
env = gymnasium.make({ID!r}); env.reset(seed=5); env.step(0)
assert not {{"torch", "matplotlib", "pandas", "highspy", "pulp", "baselines"}} & set(sys.modules)
import baselines
from baselines.cli import main
for arguments in (["--help"], ["train", "--help"]):
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main(arguments)
baselines.compare(["greedy", "priced"], n_users=5, n_instances=2)
assert "torch" not in sys.modules
print(baselines.solve(env.instance, "agent:" + sys.argv[1], "makespan").assignment.tolist())
"""
    done = subprocess.run(
        [sys.executable, "-c", code, SHIPPED / "makespan"], capture_output=True, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    env = gym.make(ID)
    env.reset(seed=5)
    assert (
        json.loads(done.stdout)
        == baselines.solve(env.instance, "agent", "makespan").assignment.tolist()
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("agent.safetensors", lambda data: data[:-9], "agent.safetensors is damaged"),
        (
            "agent.safetensors",
            lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
            "checksum",
        ),
        ("agent.json", lambda data: data[:40], "agent.json is damaged"),
        ("agent.json", lambda data: b"[]", "agent.json is damaged"),
        ("agent.json", lambda data: data.replace(b'"network"', b'"net"'), "agent.json is damaged"),
        (
            "agent.json",
            lambda data: data.replace(b'"format": 3', b'"format": 99'),
            "format version 99",
        ),
        ("agent.json", lambda data: data.replace(b'"regret"', b'"other"'), "another observation"),
    ],
)
def test_a_damaged_agent_gets_a_clear_error(tmp_path, name, change, message):
    folder = shutil.copytree(SHIPPED / "latency", tmp_path / "run")
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        baselines.solve(Instance([[1]]), f"agent:{folder}")


def test_weights_of_another_network_get_a_clear_error(tmp_path):
    folder = shutil.copytree(SHIPPED / "latency", tmp_path / "run")
    shutil.copy(SHIPPED / "online-latency" / "agent.safetensors", folder)
    with pytest.raises(InputError, match=r"does not match the run's weights: its first\.weight"):
        baselines.solve(Instance([[1]]), f"agent:{folder}")


def test_an_agent_for_something_else_gets_a_clear_error():
    with pytest.raises(InputError, match=r"made for the observation 'lookahead'.*gives 'local'"):
        baselines.make_policy(f"agent:{SHIPPED / 'latency'}", gym.make(ID, observation="local"))
    with pytest.raises(InputError, match="trained for latency, not for makespan; give latency"):
        baselines.solve(Instance([[1]]), f"agent:{SHIPPED / 'latency'}", "makespan")
    with pytest.raises(InputError, match="never opened"):
        baselines.solve(Instance([[1]]), "agent:model.zip")
