import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import play

import baselines
from baselines.learning.agents.agent import shipped
from baselines.learning.networks.graph import GraphNetwork
from baselines.learning.networks.running import as_tensors, load_weights
from baselines.playing.episodes import BatchEpisodes, final_figures
from baselines.policies import batch_policy
from femto_gym import InputError, Instance
from femto_gym.objectives import as_objective
from femto_gym.scenarios import PaperScenario, make_scenario
from femto_gym.suites import load_suite

OBJECTIVES = ("latency", "makespan", "proportional-fair")
ID = "femto_gym/Association-v0"
SMALL = PaperScenario(n_users=12, n_stations=3, listing_probability=0.8)


def graph_values(instances, objective):
    """The values that `solve` gives, from one batch, which is several times as quick."""
    sizes = {"n_users": instances[0].n_users, "n_stations": instances[0].n_stations}
    env = gym.make_vec(ID, len(instances), objective=objective, observation="full", **sizes)
    starts, policy = [{"instance": each} for each in instances], batch_policy("graph-agent", env)
    return final_figures(BatchEpisodes(env), policy, starts, as_objective(objective).column)[0]


def mean_value(instances, method, objective):
    return np.mean([baselines.solve(each, method, objective).value for each in instances])


@pytest.mark.parametrize(
    ("objective", "most"), [("latency", 0.005), ("makespan", 0.04), ("proportional-fair", 0.002)]
)
def test_it_keeps_its_gap_and_beats_greedy_elsewhere(objective, most):
    suite = load_suite("paper-open-80")
    values = graph_values(suite.instances[:25], objective)
    assert np.mean(values / suite.optima[objective].value[:25]) - 1 <= most
    rng, wide = np.random.default_rng(0), PaperScenario(n_users=60, n_stations=10)
    for instances in (
        load_suite("paper-closed-80").instances[:5],
        [wide.draw(rng) for _ in "abcde"],
    ):
        greedy = mean_value(instances, "greedy", objective)
        assert graph_values(instances, objective).mean() < greedy


def test_a_large_instance_takes_several_users_a_pass():
    large = [make_scenario(n_users=450, n_stations=12).draw(np.random.default_rng(1))]
    assert mean_value(large, "graph-agent", "latency") < mean_value(large, "greedy", "latency")


@pytest.fixture(scope="module")
def link_scores():
    network = GraphNetwork(None)
    load_weights(network, shipped("graph-latency").weights, "it")

    def scores(time, assignment):
        seen = as_tensors({"service_time": time, "assignment": assignment}, "cpu")
        return network.encode(seen)[0].detach().numpy()

    return scores


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 9))
def test_scores_ignore_the_order_the_unit_and_padding(link_scores, seed, stations, users):
    rng = np.random.default_rng(seed)
    time = rng.lognormal(-7, 1.5, (1, stations, users)).astype(np.float32)
    time[:, 1:] *= rng.random((stations - 1, users)) < 0.7
    placed = rng.random((1, users)) < 0.3  # at the first station
    rows, columns = rng.permutation(stations)[:, None], rng.permutation(users)
    other = link_scores(
        np.pad(1e6 * time[:, rows, columns], ((0, 0), (0, 2), (0, 3))),
        np.where(np.pad(placed[:, columns], ((0, 0), (0, 3))), rows.argmin(), -1),
    )
    expected = link_scores(time, np.where(placed, 0, -1))[:, rows, columns]
    np.testing.assert_allclose(other[:, :stations, :users], expected, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_policy_reads_only_the_observation_and_agrees_with_solve(objective):
    env, other = (gym.make(ID, n_users=20, objective=objective, observation="full") for _ in "ab")
    other.reset(seed=1)
    info = play(env, baselines.make_policy("graph-agent", other), seed=0)[1]
    solved = baselines.solve(env.instance, "graph-agent", objective)
    assert info["assignment"].tolist() == solved.assignment.tolist()
    assert baselines.solve(env.instance, "graph-agent", objective, samples=8).value <= solved.value
    flat = gym.make(ID, n_users=20, objective=objective)
    planned = play(flat, baselines.make_policy("graph-agent", flat), seed=0)[1]
    assert planned["assignment"].tolist() == solved.assignment.tolist()


@pytest.mark.filterwarnings("error")
def test_extreme_times_and_hopeless_links_do_no_harm():
    for unit in (1e-60, 1.0, 1e60):
        time = unit * np.array([[1.0, 1e-9, 1.1, 1e12], [1e12, 1.0, np.inf, 2.0]])
        for objective in OBJECTIVES:
            assert baselines.solve(
                Instance(time), "graph-agent", objective
            ).assignment.tolist() == [0, 0, 0, 1]


def test_wrong_requests_name_their_cause(tmp_path):
    env = gym.make(ID, observation="full")
    with pytest.raises(InputError, match="needs the observation 'full'"):
        baselines.make_policy("graph-agent", env)(np.zeros(3))
    with pytest.raises(InputError, match="cannot aim at the objective"):
        baselines.solve(SMALL.instance(0), "graph-agent", lambda instance, stations: 1.0)
    with pytest.raises(InputError, match="does not work in"):
        baselines.make_policy("graph-agent", gym.make("femto_gym/TrafficAssociation-v0"))
    with pytest.raises(InputError, match="do not apply"):
        baselines.train(observation="full", policy="mlp", out=tmp_path / "run")


def test_imitation_learns_and_repeats_itself(tmp_path):
    sizes = {"observation": "full", "n_envs": 32, "validation": 30}
    runs = [
        baselines.train(SMALL, **sizes, imitation_steps=steps, out=tmp_path / str(index))
        for index, steps in enumerate((12_000, 800, 800))
    ]
    gaps = np.loadtxt(runs[0] / "progress.csv", delimiter=",", skiprows=1, usecols=4)
    assert gaps[-1] < 0.4 * gaps[0]
    assert len({(run / "agent.safetensors").read_bytes() for run in runs[1:]}) == 1


@pytest.mark.parametrize("algo", ["maskable-ppo", "ppo", "a2c", "dqn"])
def test_the_exported_agent_acts_as_the_sb3_model(tmp_path, algo):
    import sb3_contrib
    import stable_baselines3

    sizes = {"steps": 128, "n_envs": 2, "validation": 2}
    run = baselines.train(SMALL, observation="full", algo=algo, **sizes, out=tmp_path / "run")
    kind = getattr(stable_baselines3, algo.upper(), sb3_contrib.MaskablePPO)
    model = kind.load(run / "model.zip")
    env = gym.make(ID, scenario=SMALL, observation="full", invalid_action="raise")
    ours = play(env, baselines.make_policy(f"agent:{run}", env), seed=0)[1]
    theirs = play(env, lambda seen: model.predict(seen, deterministic=True)[0], seed=0)[1]
    assert ours["assignment"].tolist() == theirs["assignment"].tolist()
