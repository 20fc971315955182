from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from oracles import brute_force, draws, instances, objectives, play

import baselines
import femto_gym
from baselines.methods import METHODS
from femto_gym import InputError, Instance
from femto_gym.files.stored import save_record
from femto_gym.radio import LogDistance, Radio
from femto_gym.scenarios import Dynamics, PaperScenario, Tier

ID, MOBILE = "femto_gym/Association-v0", "femto_gym/MobileAssociation-v0"
OBJECTIVES = ("latency", "makespan")
SOLVERS = [name for name, method in METHODS.items() if method.solver]


@pytest.mark.parametrize("method", SOLVERS)
@settings(max_examples=40)
@given(instances(4, 5))
def test_every_assignment_is_feasible_and_every_bound_valid(method, instance):
    places = {"station_xy": np.eye(instance.n_stations, 2), "user_xy": np.eye(instance.n_users, 2)}
    instance = replace(instance, rx_power_dbm=-instance.service_time, **places)
    for objective in OBJECTIVES:
        solution, optimum = (
            baselines.solve(instance, method, objective),
            brute_force(instance, objective),
        )
        assert objectives(instance.service_time, solution.assignment)[objective] == pytest.approx(
            solution.value
        )
        assert solution.lower_bound <= optimum * (1 + 1e-9)
        assert not solution.proven_optimal or solution.value <= optimum * (1 + 2e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", SOLVERS)
def test_a_policy_gives_the_solvers_answer_episode_after_episode(method, objective):
    env = gym.make(
        ID, scenario="paper-closed", n_users=12, objective=objective, invalid_action="raise"
    )
    policy = baselines.make_policy(method, gym.Wrapper(env))
    for seed in (0, 1):
        assignment = play(env, policy, seed=seed)[1]["assignment"]
        assert (
            assignment.tolist()
            == baselines.solve(env.instance, method, objective).assignment.tolist()
        )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_expert_is_optimal_from_any_state_and_forgets_old_detours(objective):
    (instance,) = draws(1, n_users=7, n_stations=3)
    env = gym.make(ID, n_users=7, n_stations=3, objective=objective)
    expert = baselines.make_policy("optimal", env)
    seen, _ = env.reset(options={"instance": instance})
    for _ in range(3):
        seen = env.step((expert(seen) + 1) % 3)[0]
    best_from_here = brute_force(instance.pin(env.assignment), objective)
    for _ in range(4):
        seen = env.step(expert(seen))[0]
    assert objectives(instance.service_time, env.assignment)[objective] == pytest.approx(
        best_from_here
    )
    optimum = brute_force(instance, objective)
    assert play(env, expert, options={"instance": instance})[0] == pytest.approx(-1e3 * optimum)
    assert optimum < best_from_here


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_marginal_takes_the_least_rise_in_the_environments_order(objective):
    env = gym.make(ID, n_users=15, objective=objective, observation="full", user_order="arrival")
    policy = baselines.make_policy("marginal", env)
    seen, _ = env.reset(seed=0)
    for user in range(15):
        tries = [np.where(np.arange(15) == user, station, env.assignment) for station in range(6)]
        values = [objectives(env.instance.service_time, each)[objective] for each in tries]
        action = policy(seen)
        assert values[action] == pytest.approx(min(values))
        seen = env.step(action)[0]


@pytest.mark.parametrize("observation", ["lookahead", "local", "full"])
@pytest.mark.parametrize("method", SOLVERS)
def test_every_method_plays_a_moving_network_with_empty_frames(method, observation):
    dynamics = Dynamics(
        n_frames=12, failure_probability=0.3, idle_probability=0.4, return_probability=0.3
    )
    env = gym.make(
        MOBILE, n_users=3, dynamics=dynamics, observation=observation, invalid_action="raise"
    )
    policy, steps = baselines.make_policy(method, env), []
    total, info = play(env, lambda seen: steps.append(env.current_user) or policy(seen), seed=0)
    assert None in steps and 1 in steps
    assert total == pytest.approx(-1e3 * info["episode_mean_latency"] * (12 - steps.count(None)))


def test_range_expansion_biases_the_small_cells():
    instance = Instance(np.ones((2, 3)), rx_power_dbm=[[-60, -60, -60], [-59, -64, -70]])
    for bias_db, expected in ((0, [1, 0, 0]), (6, [1, 1, 0])):
        assert (
            baselines.solve(instance, "range-expansion", bias_db=bias_db).assignment.tolist()
            == expected
        )
    with pytest.raises(InputError, match="received power"):
        baselines.solve(Instance([[1]]), "range-expansion")


@pytest.mark.parametrize(
    ("margin_db", "time_to_trigger", "first_frame"),
    [(0, 1, 2), (3, 1, 4), (3, 3, 6), (99, 1, None)],
)
def test_hysteresis_waits_for_its_margin_and_its_time(margin_db, time_to_trigger, first_frame):
    def walk(start, times, *_):
        return np.c_[times, 0 * times][:, None]

    class Corridor(PaperScenario):
        def place_stations(self, streams):
            return np.zeros((len(streams), 2, 2))

    # In frame k the small cell is 2k − 3.5 dB stronger than the macro.
    rising = Tier(-3.5, lambda links: -2 * links.ground_distance)
    scenario = Corridor(
        n_users=1, n_stations=2, macro=Tier(0, LogDistance(0, 0, 0)), small_cell=rising
    )
    dynamics = Dynamics(n_frames=8, mobility=walk, failure_probability=0, idle_probability=0)
    env = gym.make(MOBILE, scenario=scenario, dynamics=dynamics)
    options = {"margin_db": margin_db, "time_to_trigger": time_to_trigger, "bias_db": 0}
    policy, chosen = baselines.make_policy("hysteresis", env, **options), []
    play(env, lambda seen: chosen.append(policy(seen)) or chosen[-1], seed=0)
    assert chosen == [int(first_frame is not None and frame >= first_frame) for frame in range(8)]


def test_repair_moves_only_the_stranded_users_and_can_be_repeated():
    (instance,) = draws(1, n_users=12, n_stations=4)
    solution = baselines.solve(instance, "optimal", "makespan")
    for off in ({1}, {1, 2}):
        stranded = solution.assignment == max(off)
        repaired = baselines.repair(solution, max(off))
        assert stranded.any() and not off & set(repaired.assignment)
        assert (repaired.assignment == solution.assignment)[~stranded].all()
        pinned = repaired.instance.pin(np.where(stranded, -1, solution.assignment))
        assert repaired.value == pytest.approx(brute_force(pinned, "makespan"))
        solution = repaired


def test_repair_can_drop_the_interference_and_names_a_user_left_without_a_station():
    solution = baselines.solve(draws(1, n_users=5, n_stations=2)[0], "greedy")
    quiet = baselines.repair(solution, 1, "greedy", radio=Radio())
    snr = 10 ** ((solution.instance.rx_power_dbm[0] + 104) / 10)
    np.testing.assert_allclose(quiet.instance.service_time[0], 8e-4 / np.log2(1 + snr))
    with pytest.raises(InputError, match="no station may serve user 0"):
        baselines.repair(quiet, 0)


def test_randomized_is_a_joint_policy_of_the_parallel_environment():
    env = femto_gym.parallel_env(dynamics=Dynamics(n_frames=10), invalid_action="raise")
    latency = {}
    for method in ("randomized", "random"):
        policy, (seen, _) = baselines.make_parallel_policy(method, env), env.reset(seed=0)
        while env.agents:
            seen, *_, infos = env.step(policy(seen))
        latency[method] = infos["user_0"]["episode_mean_latency"]
    assert latency["randomized"] < latency["random"] / 3


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_repairs_bound_holds_for_its_instance_also_in_an_old_file(objective, tmp_path):
    worse = 0
    for instance in draws(6, n_users=7, n_stations=3):
        repaired = baselines.repair(baselines.solve(instance, "random", objective), 1)
        repaired.save(tmp_path / "new.npz")
        old = {"method": "optimal", "objective": objective, "lower_bound": repaired.value}
        old["assignment"] = repaired.assignment.tolist()
        save_record(tmp_path / "old.npz", repaired.instance, old)
        optimum = brute_force(repaired.instance, objective)
        worse += repaired.value > optimum * 1.01
        for each in (repaired, *map(baselines.load_solution, tmp_path.iterdir())):
            assert each.lower_bound <= optimum * (1 + 1e-9)
    assert worse


@pytest.mark.parametrize("method", SOLVERS)
def test_no_method_takes_a_link_that_v1_masks(method):
    keywords = {"n_users": 12, "max_slowdown": 2, "mask_in_observation": True}
    env = gym.make("femto_gym/Association-v1", invalid_action="raise", **keywords)
    assignment = play(env, baselines.make_policy(method, env), seed=0)[1]["assignment"]
    time = env.instance.service_time[assignment, np.arange(12)]
    assert (time <= 2 * env.instance.best_time).all()
