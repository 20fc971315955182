"""`planner` and `hindsight`."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from oracles import play

import baselines
from femto_gym import InputError
from femto_gym.traffic import Trace, Traffic, simulate

ONLINE = {"observation": "local", "user_order": "arrival", "objective": "makespan"}


def actions(env, method, options, **settings):
    policy, taken = baselines.make_policy(method, env, **settings), []
    play(env, lambda seen: taken.append(policy(seen)) or taken[-1], options=options)
    return taken


def test_only_hindsight_answers_to_a_later_file():
    def first_choice(method, later):
        power = np.array([[-70.0, -71.0], later]).T
        trace = Trace([0.0, 0.001], power, [4e6, 4e6], is_macro=[False, False])
        env = gym.make("femto_gym/TrafficAssociation-v0", n_stations=2, traffic=traffic)
        chosen = actions(env, method, {"trace": trace}, bias_db=0)
        plans = itertools.product((0, 1), repeat=2)
        best = min(
            plans, key=lambda plan: simulate(trace, plan, traffic, env.generator.radio).mean()
        )
        return chosen[0], best[0]

    traffic, futures = Traffic(interference="always"), ([-60.0, -95.0], [-95.0, -60.0])
    found = [first_choice("hindsight", later) for later in futures]
    assert found == [(1, 1), (0, 0)]
    assert len({first_choice("planner", later)[0] for later in futures}) == 1


@pytest.mark.parametrize(
    ("rule", "request_"),
    [("marginal", {"traffic": Traffic(n_arrivals=300)}), ("priced", {"n_users": 20, **ONLINE})],
)
def test_planning_gains_on_the_rule_that_it_rolls_out_and_hindsight_gains_more(rule, request_):
    methods = [rule, "planner@forks=32", "hindsight"]
    table = baselines.compare(methods, n_instances=10, split="validation", **request_)
    assert table["gap_mean"].is_monotonic_decreasing and table["gap_mean"].is_unique
    assert table["saw"].tolist()[1:] == ["model", "future"]


def test_they_refuse_a_problem_without_an_unknown_future():
    with pytest.raises(InputError, match="online problem"):
        baselines.make_policy("planner", gym.make("femto_gym/PaperLatency-v0"))
    with pytest.raises(InputError, match="does not work in mobile"):
        baselines.benchmark("hindsight", "MovingUsers-v0")
