"""How fast live traffic steps and simulates, with random permitted actions."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import process_time

import ciw
import gymnasium as gym
import numpy as np

import baselines
from benchmarks.stepping import SINGLE_STEPS, single
from benchmarks.timing import in_turns, peak_megabytes, ratio, report, seconds
from femto_gym.scenarios import GridScenario
from femto_gym.scenarios.hetnet import URBAN_RADIO
from femto_gym.traffic import Traffic, simulate

ID, BATCH = "femto_gym/TrafficAssociation-v0", 256


def episodes(count: int, **keywords: object) -> Callable[[], None]:
    """Whole episodes, resets included. The actions are drawn beforehand, as CartPole's are."""
    env, rng, actions = gym.make(ID, **keywords), np.random.default_rng(0), []
    for seed in range(count):
        env.reset(seed=seed)
        actions.append(own := [])
        while env.current_file is not None:
            own.append(int(rng.choice(np.flatnonzero(env.action_masks()))))
            env.step(own[-1])

    def run() -> None:
        for seed, own in enumerate(actions):
            env.reset(seed=seed)
            for action in own:
                env.step(action)

    return run


def batch(
    count: int = BATCH, **keywords: object
) -> tuple[Callable[[], object], Callable[[], None]]:
    """A reset, and then all steps of the episodes."""
    envs, rng = gym.make_vec(ID, count, **keywords), np.random.default_rng(0)
    envs.reset(seed=0)
    actions = []
    for _ in range(Traffic.n_arrivals):
        actions.append((rng.random((count, 6)) * envs.action_masks()).argmax(axis=1))
        envs.step(actions[-1])

    def run() -> None:
        for action in actions:
            envs.step(action)

    return partial(envs.reset, seed=0), run


def steps() -> None:
    cartpole, per_episode = single("CartPole-v1"), Traffic.n_arrivals
    speed = ratio(cartpole, episodes(SINGLE_STEPS // per_episode))
    report("Traffic: `gym.make`, over CartPole", f"{speed:.2f} ×")
    theirs, reset, stepping = in_turns(cartpole, *batch(), rounds=5).T
    for name, ours in (("with", reset + stepping), ("without", stepping)):
        speed = np.median(theirs / ours) * BATCH * per_episode / SINGLE_STEPS
        figure = f"{speed:.1f} × ({BATCH * per_episode / np.median(ours):,.0f} steps/s)"
        report(f"Traffic: `make_vec` {name} resets, over single CartPole", figure)


def rate_laws() -> None:
    """Whole episodes with their resets, by the processor's time."""

    def vector(**keywords: object) -> Callable[[], object]:
        reset, run = batch(64, **keywords)
        return lambda: (reset(), run())

    laws = {"a rate table": "cqi-256", "a rate function": lambda sinr: np.log2(1 + sinr / 2)}
    radios = [replace(URBAN_RADIO, rate=rate) for rate in (None, *laws.values())]
    for name, work in (("gym.make", partial(episodes, 5)), ("make_vec", vector)):
        times = in_turns(*(work(radio=radio) for radio in radios), clock=process_time)
        for law, cost in zip(laws, np.median(times[:, 1:] / times[:, :1], axis=0), strict=True):
            report(f"Traffic: the time of `{name}` under {law}, over the usual", f"{cost:.2f} ×")


def against_ciw() -> None:
    """Six FCFS queues under constant interference, which is what Ciw can do."""
    traffic = Traffic(n_arrivals=20_000, discipline="fcfs", interference="always", load=0.3)
    env = gym.make(ID, traffic=traffic)
    env.reset(seed=0)
    trace, radio = env.trace, env.radio
    assignment = trace.rx_power_dbm.argmax(axis=0)
    efficiency = np.minimum(np.log2(1 + radio.sinr(trace.rx_power_dbm).max(axis=0)), 7.4)
    service = trace.bits / (radio.bandwidth_hz * efficiency)
    own = [np.flatnonzero(assignment == station) for station in range(trace.n_stations)]
    gaps = [[*np.diff(trace.arrival_time[files], prepend=0).tolist(), np.inf] for files in own]

    def theirs() -> None:
        network = ciw.create_network(
            arrival_distributions=list(map(ciw.dists.Sequential, gaps)),
            service_distributions=[ciw.dists.Sequential(service[f].tolist()) for f in own],
            number_of_servers=[1] * len(own),
            routing=np.zeros((len(own), len(own))).tolist(),
        )
        ciw.Simulation(network).simulate_until_max_customers(trace.n_files, method="Finish")

    times = in_turns(theirs, partial(simulate, trace, assignment, traffic, radio), rounds=5)
    speed, own_speed = np.median(times[:, 0] / times[:, 1]), trace.n_files / np.median(times[:, 1])
    report("`simulate`, over Ciw", f"{speed:.0f} × ({own_speed:,.0f} files/s)")


def growth() -> None:
    def memory(traffic: Traffic) -> int:
        tracemalloc.start()
        env = gym.make(ID, traffic=traffic)
        env.reset(seed=0)
        while not env.step(0)[2]:
            pass
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    few = Traffic(n_arrivals=10_000)
    many = replace(few, n_arrivals=100_000)
    time = ratio(episodes(1, traffic=many), episodes(1, traffic=few), rounds=3)
    figure = f"{time:.1f} × the time, {memory(many) / memory(few):.1f} × the memory"
    report("Traffic: 100,000 arrivals, over 10,000", figure)
    large = episodes(1, scenario=GridScenario(small_cells=2), traffic=few)
    time = ratio(large, episodes(1, traffic=few), rounds=3)
    report("Traffic: an arrival at 171 stations, over 6", f"{time:.1f} ×")


def overload() -> None:
    for name, discipline, shaping in (
        ("`spt`", "spt", False),
        ("`spt` with `shaping`", "spt", True),
        ("`ps`", "ps", False),
    ):
        many, few = (
            episodes(
                1, traffic=Traffic(load=5, n_arrivals=n, discipline=discipline), shaping=shaping
            )
            for n in (10_000, 1000)
        )
        time = ratio(many, few, rounds=3)
        report(f"Traffic at load 5: 10,000 arrivals, over 1,000, {name}", f"{time:.1f} ×")


def sealed(traffic: Traffic) -> Callable[[], object]:
    """An episode of a user's random policy in a comparison."""

    def method(env: gym.Env) -> Callable[[object], int]:
        rng = np.random.default_rng(0)
        return lambda _: int((rng.random(6) * env.unwrapped.action_masks()).argmax())

    return partial(baselines.compare, method, traffic=traffic, n_instances=1)


def imperfect_growth() -> None:
    """Random choices overload the queues, so a report that went through them would show."""
    for what, few in (
        ("errors of 3 dB", Traffic(n_arrivals=3000, measurement_error_db=3)),
        ("reports every 0.1 s", Traffic(n_arrivals=3000, report_period=0.1)),
    ):
        many = replace(few, n_arrivals=30_000)
        for how, runs in (
            ("random policy", [episodes(1, traffic=each) for each in (many, few)]),
            ("sealed", [sealed(each) for each in (many, few)]),
        ):
            time = ratio(*runs, rounds=3)
            report(f"Traffic with {what}: 30,000 arrivals, over 3,000, {how}", f"{time:.1f} ×")


def large_reset() -> None:
    """In a process of its own, whose peak memory includes Python and the libraries."""
    command = [sys.executable, "-m", "benchmarks.traffic_speed"]
    runs = np.array([subprocess.check_output(command).split() for _ in range(3)], float)
    time, memory = np.median(runs, axis=0)
    report("Traffic: a reset with 600 stations", f"{time:.1f} s, {memory:.0f} MB")


def everything() -> None:
    steps()
    rate_laws()
    against_ciw()
    growth()
    overload()
    imperfect_growth()
    large_reset()


if __name__ == "__main__":
    gym.make(ID, n_stations=30).reset(seed=0)  # loads the kernels
    print(seconds(partial(gym.make(ID, n_stations=600).reset, seed=0)), peak_megabytes())
