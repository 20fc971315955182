"""The objectives of live traffic."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import play
from traffic_oracles import DISCIPLINES, RADIO, traces

from femto_gym import InputError
from femto_gym.traffic import Trace, Traffic

ID = "femto_gym/TrafficAssociation-v0"


def late_bits(latency, bits):
    return bits * (latency > 0.05)


@given(traces(), st.sampled_from(DISCIPLINES), st.booleans(), st.booleans())
def test_the_return_is_minus_the_mean_cost(trace, discipline, shaping, own):
    keywords = {"objective": late_bits if own else "proportional-fair", "shaping": shaping}
    traffic = Traffic(n_arrivals=5, discipline=discipline)
    env = gym.make(ID, n_stations=trace.n_stations, traffic=traffic, radio=RADIO, **keywords)
    env.action_space.seed(0)
    for _ in range(2):
        total, info = play(env, lambda _: env.sample_action(), options={"trace": trace})
        costs = late_bits(env.latency, trace.bits) if own else np.log(env.latency / trace.bits)
        assert -total == pytest.approx(costs.mean(), abs=1e-6) == info["value"]


@pytest.mark.parametrize(("shaping", "paid"), [(False, [0, 2, 1]), (True, [1, 1, 1])])
def test_a_file_is_paid_for_when_it_ends_or_with_shaping_when_it_comes(shaping, paid):
    trace = Trace([0, 0.001, 1], [[-40.0] * 3], [4e6] * 3)
    env = gym.make(ID, n_stations=1, objective=lambda latency, bits: bits / 4e6, shaping=shaping)
    env.reset(options={"trace": trace})
    assert [-3 * env.step(0)[1] for _ in range(3)] == pytest.approx(paid)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda latency, bits: latency.mean(), r"for each of \d+ files, not shape \(\)"),
        (lambda latency, bits: latency[:, None], "not shape"),
        (lambda latency, bits: latency * np.nan, "gave nan for a file of 4e\\+06 bits"),
        (lambda latency, bits: [None] * len(bits), "not object"),
        (lambda latency: latency, "raised TypeError"),
        ("makespan", "objective of live traffic"),
    ],
)
def test_a_wrong_cost_is_named(cost, message):
    with pytest.raises(InputError, match=message):
        play(gym.make(ID, traffic=Traffic(n_arrivals=9), objective=cost), lambda _: 0, seed=0)
