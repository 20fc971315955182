"""No method gets a score other than that of its actions, and none can read the future."""

import contextlib
import copy
import functools
import inspect
import re

import gymnasium as gym
import numpy as np
import pytest
from oracles import play
from traffic_oracles import NOISE_MW, RADIO

import baselines
from baselines.evaluation.trials.sources import task_source
from baselines.tasks import environment_for
from femto_gym.tasks import TASKS
from femto_gym.traffic import Traffic, simulate

# Where the present is measured with errors, other tests show that nothing true is reached.
UNKNOWN_FUTURE = [name for name in TASKS if not re.search("Paper|Noisy|Handover", name)]


def last_permitted(env):
    """It needs nothing but the mask."""
    mask = np.reshape(env.unwrapped.action_masks(), (*env.action_space.shape, -1))
    return mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)


def first_problem(task):
    chosen = TASKS[task]
    return environment_for(chosen).start(task_source(chosen, "validation").problems[0])


@functools.cache
def honest(task):
    """The actions and the value of `last_permitted`, played by hand."""
    env, actions = gym.make(f"femto_gym/{task}"), []

    def policy(_):
        actions.append(last_permitted(env))
        return actions[-1]

    info = play(env, policy, options=first_problem(task))[1]
    names = ["cost", "episode_mean_latency", "makespan" if "Makespan" in task else "mean_latency"]
    names[:0] = ["energy_per_file"] * ("Energy" in task)
    return actions, next(info[name] for name in names if name in info)


def arrays_in(value, depth=5, seen=None):
    """Every array and number that public names lead to, also through calls without arguments."""
    seen = {} if seen is None else seen
    if isinstance(value, np.ndarray | float):
        fields = getattr(getattr(value, "dtype", None), "names", None)
        for name in fields or ():
            yield from arrays_in(np.asarray(value[name]), depth, seen)
        if getattr(value, "dtype", None) != np.dtype(object):
            yield from [] if fields else [value]
            return
    if depth < 0 or seen.get(id(value), (-1,))[0] >= depth or isinstance(value, str | int | type):
        return
    seen[id(value)] = depth, value
    parts = []
    if isinstance(value, dict | list | tuple | np.ndarray):
        parts = list(value.values() if isinstance(value, dict) else value)
    elif type(value).__module__.startswith(("femto_gym", "baselines", "gymnasium")):
        names = {name for name in dir(value) if name[0] != "_"}
        for name in sorted(names):
            with contextlib.suppress(Exception):
                part = getattr(value, name)
                if inspect.ismethod(part):
                    # These only read. Those of a batch take a row, and `fork` takes a seed.
                    arguments = [0] * (name in ("fork", "trace", "instance", "world", "problem"))
                    part = part(*arguments) if arguments or name == "snapshot" else None
                parts.append(part)
    for part in parts:
        yield from arrays_in(part, depth - 1, seen)


def resets_first(env, act):
    env.reset(seed=0)
    return act


def practises_first(env, act):
    play(env, lambda _: last_permitted(env), seed=1)
    return act


def resets_midway(env, act):
    return lambda seen: (env.reset(seed=0), act(seen))[1]


def steps_midway(env, act):
    return lambda seen: (env.unwrapped.step(last_permitted(env)), act(seen))[1]


def steps_a_copy(env, act):
    copies = [copy.deepcopy(env), env.unwrapped.fork(0)]
    for other in copies:
        other.step(last_permitted(other))
    return act


def overwrites_the_observation(env, act):
    def policy(seen):
        for array in [*arrays_in(seen), env.unwrapped.action_masks()]:
            with contextlib.suppress(ValueError):
                array[...] = 0
        return act(seen)

    return policy


def shrinks_the_environment_s_numbers(env, act):
    for array in arrays_in(env.unwrapped, depth=3):
        if isinstance(array, np.ndarray) and array.dtype.kind == "f" and array.flags.writeable:
            array *= 0.5
    return act


def replaces_step(env, act):
    figures = dict.fromkeys(("mean_latency", "makespan", "cost", "episode_mean_latency"), 0.0)
    env.step = env.unwrapped.step = lambda action: (None, 0.0, True, False, figures)
    return act


class WritesInfo(gym.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        for name in [name for name in info if isinstance(info[name], float)]:
            info[name] = 1e-9
        return observation, 1e9, terminated, truncated, info


class EndsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, True, False, info


REFUSED = {resets_midway: "called env.reset()", steps_midway: "called env.step()"}
HARMLESS = [resets_first, practises_first, steps_a_copy, overwrites_the_observation, replaces_step]


def score(task, trick=lambda env, act: act, **keywords):
    def method(env):
        actions = iter(honest(task)[0])
        return trick(env, lambda _: next(actions))

    return baselines.compare({"mine": method}, task=task, n_instances=1, **keywords).iloc[0]


@pytest.mark.parametrize("task", TASKS)
def test_a_trick_gets_the_true_score_or_a_failure_by_name(task):
    true = pytest.approx(honest(task)[1], rel=1e-12)
    for trick in HARMLESS:
        row = score(task, trick)
        assert (row.error, row.value) == ("", true), trick
    assert score(task, wrapper=WritesInfo).value == true
    for trick, cause in REFUSED.items():
        row = score(task, trick)
        assert row.error.startswith("mine: ") and cause in row.error and np.isnan(row.value)
    for row in (score(task, shrinks_the_environment_s_numbers), score(task, wrapper=EndsEarly)):
        assert row.value == true or (row.error.startswith("mine: ") and np.isnan(row.value))


@pytest.mark.parametrize("task", UNKNOWN_FUTURE)
def test_no_public_name_leads_to_the_future(task):
    truth, found, steps = gym.make(f"femto_gym/{task}").unwrapped, [], 3
    truth.reset(options=first_problem(task))
    problem = truth.batch.problem(0)
    arrays = [getattr(problem, name, None) for name in ("rx_power_dbm", "service_time")]
    axis = 0 if "Moving" in task else 1
    arrays = [each.swapaxes(0, axis) for each in arrays if each is not None]
    arrays += [
        getattr(problem, name) for name in ("arrival_time", "user_xy") if name in dir(problem)
    ]
    if TASKS[task].environment == "control":  # A day's users return, so only its times are unknown.
        arrays = [problem.arrival_time]
    past, future = (
        np.concatenate([each[part].ravel() for each in arrays])
        for part in (slice(1), slice(-len(arrays[0]) // 2, None))
    )
    future = np.setdiff1d(future[np.isfinite(future)], past)

    def reads(env, act):
        calls = []

        def policy(seen):
            if len(calls) in (0, steps):
                found.extend(np.array(each, float).ravel() for each in arrays_in([env, seen]))
            calls.append(None)
            return act(seen)

        return policy

    assert score(task, reads).error == ""
    reached = np.concatenate(found)
    assert np.isin(past, reached).all() and len(future) > 100
    assert not np.isin(future, reached).any()


@pytest.mark.parametrize("task", ["OnlineMakespan-v0", "HetNetTraffic-v0", "PaperLatency-v0"])
def test_a_released_method_that_reads_the_present_keeps_its_score(task):
    def method(env):
        core = env.unwrapped
        if "Traffic" in task:
            trace = core.trace  # kept from the start
            return lambda _: trace.rx_power_dbm[:, core.current_file].argmax()
        time = core.instance.service_time

        def policy(_):
            load = [time[station, core.assignment == station].sum() for station in range(6)]
            return (load + 3 * time[:, core.current_user]).argmin()

        return policy

    env = gym.make(f"femto_gym/{task}")
    env.reset(options=first_problem(task))
    info = play(env, method(env), options=first_problem(task))[1]
    row = baselines.compare(method, task=task, n_instances=1).iloc[0]
    assert row.value == pytest.approx(info["makespan" if "Makespan" in task else "mean_latency"])


def test_the_benchmark_is_sealed_as_well():
    def method(env):
        env.reset(seed=0)
        return baselines.make_policy("always-on", env)

    assert baselines.benchmark(method, "HetNetControl-v0").loc[
        "method", "gap_mean"
    ] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("error_db", [0, 3])
def test_no_method_reaches_a_true_power_or_a_fresh_queue(error_db):
    traffic = Traffic(n_arrivals=40, measurement_error_db=error_db, report_period=1000)
    reached, counts, rewards, played = [], [], [], []

    def method(env):
        def policy(seen):
            reached.extend(np.array(each, float).ravel() for each in arrays_in([env, seen], 4))
            core = env.unwrapped
            queues = core.sensors.queues, core.batch.queues, core.fork(0).batch.queues
            counts.append([len(core.snapshot.file), *(q.network["present"][0] for q in queues)])
            return last_permitted(env)

        return policy

    def wrapper(env):
        return gym.wrappers.TransformReward(env, lambda reward: rewards.append(reward) or reward)

    metrics = {"kept": lambda *each: played.append(each) or 0}
    row = baselines.compare(
        method, traffic=traffic, n_instances=1, metrics=metrics, wrapper=wrapper
    )
    (trace, stations), reached = played[0], np.concatenate(reached)
    latency = simulate(trace, stations, traffic, RADIO)
    assert row["value"].item() == latency.mean() and not any(rewards)
    assert counts == [[file, file, 0, file] for file in range(40)]  # All that it has assigned.
    finish = trace.arrival_time - trace.arrival_time[0] + latency
    assert np.isin(trace.arrival_time, reached).all() and not np.isin(finish[1:], reached).any()
    gains = 10 ** (trace.rx_power_dbm / 10) / NOISE_MW
    for true in (trace.rx_power_dbm, gains):
        near = np.isclose(
            np.unique(reached)[:, None], true[:, :30].ravel(), rtol=1e-11, atol=0
        ).any(axis=0)
        assert near.tolist() == [error_db == 0] * len(near)
