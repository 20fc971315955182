import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import brute_force, draws, instances, objectives, play

from femto_gym import InputError, schedule
from femto_gym.objectives import OBJECTIVES
from femto_gym.scenarios import Dynamics

ID, MOBILE = "femto_gym/Association-v1", "femto_gym/MobileAssociation-v1"
FAIR = "proportional-fair"


def weighted(instance, assignment):
    """It depends on the users' numbers, is not 0 for nobody, and can fall."""
    placed = np.flatnonzero(assignment >= 0)
    time = instance.service_time[assignment[placed], placed]
    return 5 + 1e3 * (time * (1 + placed)).sum() - len(set(assignment[placed]))


@pytest.mark.parametrize("name", ["latency", "makespan", "proportional-fair"])
@given(instances(3, 5), st.integers(0, 99))
def test_values_and_bounds_follow_the_definitions(name, instance, seed):
    rng = np.random.default_rng(seed)
    whole = np.where(instance.permitted, rng.random(instance.service_time.shape), -1).argmax(axis=0)
    partial = np.where((rng.random(len(whole)) < 0.6) | (np.arange(len(whole)) == 0), whole, -1)
    for assignment in (whole, partial):
        expected = objectives(instance.service_time, assignment)[name]
        assert OBJECTIVES[name].value(instance, assignment) == pytest.approx(expected)
    assert schedule(instance, whole).value(name) == pytest.approx(
        objectives(instance.service_time, whole)[name]
    )
    assert OBJECTIVES[name].bound(instance) <= brute_force(instance, name) * (1 + 1e-9)


@given(instances(4, 12), st.sampled_from(["lookahead", "local", "full"]))
def test_the_fair_return_is_minus_the_log_of_the_value_in_ms(instance, observation):
    size = {"n_stations": instance.n_stations, "n_users": instance.n_users}
    env = gym.make(ID, objective=FAIR, observation=observation, **size)
    env.action_space.seed(0)

    def act(seen):
        assert env.observation_space.contains(seen)
        return env.action_space.sample()

    total, info = play(env, act, options={"instance": instance})
    expected = objectives(instance.service_time, info["assignment"])
    assert total == pytest.approx(-math.log(1e3 * expected[FAIR]), abs=1e-9)
    assert (info["value"], info["mean_latency"]) == pytest.approx(
        (expected[FAIR], expected["latency"])
    )


def test_the_fair_plan_estimates_the_optimum_that_shaping_subtracts():
    plain, shaped = (
        gym.make(ID, objective=FAIR, n_users=9, n_stations=3, shaping=s) for s in (False, True)
    )
    for seed in range(3):
        shifts = [
            play(shaped, lambda _, a=a: a, seed=seed)[0]
            - play(plain, lambda _, a=a: a, seed=seed)[0]
            for a in (0, 2)
        ]
        optimum = math.log(1e3 * brute_force(plain.instance, FAIR))
        assert shifts[0] == pytest.approx(shifts[1]) == pytest.approx(optimum, abs=0.1)


@pytest.mark.parametrize("objective", [FAIR, weighted])
def test_a_moving_network_charges_each_frame_its_own_instance(objective):
    dynamics = Dynamics(n_frames=8, idle_probability=0.4, return_probability=0.4)
    env = gym.make(MOBILE, objective=objective, n_users=3, dynamics=dynamics)
    env.reset(seed=1)
    total, values, over = 0.0, [], False
    while not over:
        instance = None if env.current_user is None else env.instance
        _, reward, _, over, info = env.step(env.action_masks().argmax())
        total += reward
        if info["frame"] >= 0 and instance is not None:
            stations = info["assignment"][: instance.n_users]
            own = weighted(instance, stations)
            fair = objectives(instance.service_time, stations)[FAIR]
            values.append(own if objective is weighted else fair)
            assert info["value"] == pytest.approx(values[-1])
    costs = np.array(values) if objective is weighted else np.log(1e3 * np.array(values))
    assert len(values) > 2 and total == pytest.approx(-costs.sum())
    mean = costs.mean() if objective is weighted else 1e-3 * np.exp(costs.mean())
    assert info["episode_value"] == pytest.approx(mean)


@pytest.mark.parametrize("observation", ["lookahead", "local", "full"])
def test_an_own_objective_is_charged_its_rise_in_single_and_vector_environments(observation):
    keywords = {"objective": weighted, "n_users": 7, "observation": observation}
    env, envs = gym.make(ID, **keywords), gym.make_vec(ID, 2, threads=2, **keywords)
    env.reset(seed=4), envs.reset(seed=3)
    before = 0.0
    for action in (0, 3, 5, 1, 1, 4, 2):  # Some are masked.
        seen, reward, *_, info = env.step(action)
        now = weighted(env.instance, env.assignment)
        assert reward == pytest.approx(before - now) == envs.step([0, action])[1][1]
        assert env.observation_space.contains(seen)
        before = now
    assert info["value"] == pytest.approx(before)


def test_the_features_rank_the_stations_as_an_own_objective_does():
    env = gym.make("femto_gym/Association-v0", objective=weighted, n_users=5, observation="local")
    env.reset(seed=0)
    extra_rise = env.step(2)[0].reshape(6, -1)[:, 3]
    tries = [np.where(np.arange(5) == env.current_user, s, env.assignment) for s in range(6)]
    values = [weighted(env.instance, each) for each in tries]
    assert extra_rise.argsort().tolist() == np.argsort(values).tolist()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, "the objective cost raised ZeroDivisionError"),
        (lambda: math.nan, "the objective cost must return one finite number, not nan"),
        (lambda: np.ones(3), r"the objective cost must return one finite number, not shape \(3,\)"),
        (lambda: None, "the objective cost must return one finite number, not None"),
    ],
)
def test_a_faulty_objective_is_named_and_the_step_changes_nothing(answer, message):
    def cost(instance, assignment):
        return answer() if broken else weighted(instance, assignment)

    broken = False
    env = gym.make(ID, objective=cost, n_users=4)
    env.reset(seed=0)
    broken = True
    with pytest.raises(InputError, match=message):
        env.step(0)
    assert (env.assignment == -1).all()
    with pytest.raises(InputError, match=message):
        schedule(draws(1, n_users=2)[0], [0, 0]).value(cost)
    with pytest.raises(InputError, match="no estimate to shape"):
        gym.make(ID, objective=cost, shaping=True)
