"""Right answers that owe nothing to the code under test, and inputs to try them on."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from femto_gym import Instance
from femto_gym.scenarios import make_scenario

ROOT = Path(__file__).parents[1]


def case(name):
    return json.loads((ROOT / "tests" / "cases" / f"{name}.json").read_text())


def instance_of(record):
    return Instance([[math.inf if t is None else t for t in row] for row in record["service_time"]])


def objectives(time, assignment):
    """The objectives, straight from their definitions."""
    loads, waiting, logs = [], 0.0, 0.0
    for station, row in enumerate(time):
        own = sorted(row[user] for user, chosen in enumerate(assignment) if chosen == station)
        waiting += sum(itertools.accumulate(own))
        loads.append(sum(own))
        logs += sum(math.log(1e3 * each * len(own)) for each in own)
    return {
        "makespan": max(loads),
        "latency": waiting / len(assignment),
        "proportional-fair": 1e-3 * math.exp(logs / len(assignment)),
    }


def brute_force(instance, objective):
    choices = [np.flatnonzero(column).tolist() for column in np.isfinite(instance.service_time).T]
    time = instance.service_time.tolist()
    return min(objectives(time, each)[objective] for each in itertools.product(*choices))


def draws(count, scenario="paper-open", seed=0, **size):
    made, rng = make_scenario(scenario, **size), np.random.default_rng(seed)
    return [made.draw(rng) for _ in range(count)]


def play(env, policy, **reset):
    """One episode's return and last info."""
    observation, info = env.reset(**reset)
    total, over = 0.0, False
    while not over:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        total, over = total + reward, terminated or truncated
    return total, info


@st.composite
def instances(draw, stations=3, users=6, closed=True):
    """Small instances: whole times full of ties, or times across up to twelve decades."""
    shape = draw(st.integers(1, stations)), draw(st.integers(1, users))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    decades = draw(st.sampled_from([0, 0.3, 1, 2, 6]))
    time = (
        10 ** rng.uniform(-decades, decades, shape) if decades else rng.integers(1, 6, shape) * 1.0
    )
    if closed and draw(st.booleans()):
        forbidden = rng.random(shape) < 0.4
        forbidden[rng.integers(shape[0], size=shape[1]), np.arange(shape[1])] = False
        time[forbidden] = np.inf
    return Instance(time, macro=draw(st.sampled_from([0, None])))
