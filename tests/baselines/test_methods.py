"""A method plays where it says, and honours or refuses each option."""

import re

import gymnasium as gym
import numpy as np
import pytest
from oracles import draws, play

import baselines
from baselines.methods import METHODS, bind
from femto_gym import InputError
from femto_gym.handover import Handover
from femto_gym.scenarios import Dynamics
from femto_gym.traffic import DailyTraffic, Traffic

SMALL = {
    "association": ("Association", {"n_users": 40}),
    "mobile": ("MobileAssociation", {"n_users": 10, "dynamics": Dynamics(n_frames=4)}),
    "traffic": ("TrafficAssociation", {"traffic": Traffic(n_arrivals=40)}),
    "control": ("CellControl", {"n_stations": 3, "traffic": DailyTraffic(n_arrivals=100)}),
    "handover": ("Handover", {"n_users": 8, "n_stations": 4, "handover": Handover(duration=4)}),
}


def make(environment, **more):
    name, keywords = SMALL[environment]
    return gym.make(f"femto_gym/{name}-v0", **keywords | more)


def random_actions(env, seed, episode=0):
    policy, taken = baselines.make_policy("random", env, seed=seed), []
    play(env, lambda seen: taken.append(policy(seen)) or taken[-1], seed=episode)
    return np.array(taken).tolist()


@pytest.mark.parametrize(
    ("environment", "more"),
    [
        *((name, {}) for name in SMALL),
        ("control", {"action": "box"}),
        ("handover", {"action": "a3", "observation": "full"}),
    ],
)
def test_random_takes_permitted_actions_everywhere_and_follows_its_seed(environment, more):
    env = make(environment, invalid_action="raise", **more)
    first = random_actions(env, seed=0)
    assert first == random_actions(env, seed=0)
    assert first != random_actions(env, seed=1) and first != random_actions(env, 0, episode=1)


@pytest.mark.parametrize("environment", ["control", "handover"])
def test_random_takes_each_permitted_choice_equally_often(environment):
    env = make(environment)
    policy, (seen, _) = baselines.make_policy("random", env), env.reset(seed=0)
    drawn = np.array([policy(seen) for _ in range(2000)])
    mask = env.unwrapped.action_masks().reshape(drawn.shape[1], -1)
    shares = (drawn[:, :, None] == np.arange(mask.shape[1])).mean(axis=0)
    np.testing.assert_allclose(shares, mask / mask.sum(axis=1, keepdims=True), atol=0.04)


@pytest.mark.parametrize(
    ("environment", "listed", "left_out"),
    [
        ("association", {"greedy", "optimal", "planner"}, {"a3", "always-on", "linear"}),
        ("mobile", {"greedy", "hysteresis"}, {"planner", "a3"}),
        ("traffic", {"greedy", "linear", "planner"}, {"optimal", "a3", "always-on"}),
        ("control", {"random", "always-on", "agent"}, {"greedy", "a3", "linear"}),
        ("handover", {"random", "a3", "linear"}, {"greedy", "always-on"}),
    ],
)
def test_an_unknown_method_lists_only_those_that_play_there(environment, listed, left_out):
    with pytest.raises(InputError, match="unknown method 'best'") as refusal:
        bind("best", "latency", {}, environment)
    names = set(re.split(", |: ", str(refusal.value)))
    assert listed <= names and not left_out & names


@pytest.mark.parametrize("name", METHODS)
def test_a_method_has_a_function_wherever_it_says_that_it_plays(name):
    for environment in METHODS[name].environments:
        request = bind(name, "latency", {}, environment)
        assert callable(request.policy or request.solver)


@pytest.mark.parametrize("name", ["optimal", "priced", "agent", "graph-agent", "planner"])
def test_an_objective_that_a_method_does_not_obey_is_refused_before_it_runs(name):
    with pytest.raises(InputError, match=f"{name} cannot aim at the objective <lambda>"):
        bind(name, lambda instance, assignment: 0.0, {}, "association")


@pytest.mark.parametrize(
    ("environment", "method", "options", "cause"),
    [
        ("handover", "a3", {"set": 3, "offset_db": 9}, "offset_db cannot go with set"),
        ("handover", "a3", {"set": 3, "time_to_trigger": 0}, "time_to_trigger cannot go with set"),
        ("traffic", "fixed-power", {"macro_db": -5}, "macro_db applies only with several levels"),
        ("traffic", "planner", {"macro_snr_db": 5}, "macro_snr_db applies only with several"),
        ("traffic", "marginal", {"progress": 1}, "progress applies only with a report_period"),
        ("traffic", "value-function", {"load_factor": 2}, "give a wider window_db"),
        ("association", "marginal", {"user_order": "arrival"}, "give user_order to that"),
        ("association", "hysteresis", {"margin_db": 3}, "has no option 'margin_db'"),
        ("association", "greedy", {"time_limit": 3}, "has no option 'time_limit'"),
        ("traffic", "marginal", {"window_db": -1}, "window_db must be a finite number from 0"),
    ],
)
def test_an_option_without_an_effect_is_refused(environment, method, options, cause):
    with pytest.raises(InputError, match=cause):
        baselines.make_policy(method, make(environment), **options)


def test_so_it_is_in_a_comparison_and_in_solve():
    with pytest.raises(InputError, match="offset_db cannot go with set"):
        baselines.compare("a3@set=3,offset_db=9", scenario="3gpp-hetnet", **SMALL["handover"][1])
    (instance,) = draws(1, n_users=4)
    with pytest.raises(InputError, match="threshold or threshold_factor"):
        baselines.solve(instance, "randomized", threshold=1, threshold_factor=2)
    with pytest.raises(InputError, match="solver does not apply to the objective latency"):
        baselines.solve(instance, "optimal", solver="HiGHS")
