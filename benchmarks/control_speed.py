"""A day of cell control, against `simulate` on the same files at the same stations.

`simulate` loads the trace into the queues, so the day is timed with its `reset` too.
"""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.rules.control.tuned import TASKS
from benchmarks.timing import report
from femto_gym.traffic import simulate

ID, ROUNDS = "femto_gym/CellControl-v0", 21


def seconds(work: Callable[[], object]) -> float:
    """Of this process, so that others on the machine count less."""
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(name: str, scenario: Any) -> None:
    """Small cells stand 6 dB up, and half of them sleep at night."""
    env = gym.make(ID, scenario=scenario, render_mode="rgb_array")
    env.reset(seed=0)
    day, actions = env.trace, np.tile(np.where(env.trace.is_macro, 1, 3), (48, 1))
    actions[6:15, 1::2] *= day.is_macro[1::2]

    def steps() -> None:
        for action in actions:
            env.step(action)

    steps()
    # `simulate` has no uncovered files, so those few go to the station that they hear best.
    stations = np.where(env.assignment < 0, day.rx_power_dbm.argmax(axis=0), env.assignment)
    works = (
        lambda: env.reset(options={"trace": day}),
        steps,
        lambda: simulate(day, stations, env.traffic, env.radio),
        env.render,
    )
    reset, step, plain, frame = np.array([list(map(seconds, works)) for _ in range(ROUNDS)]).T
    report(f"{name}: `simulate`", f"{1e3 * np.median(plain):.1f} ms")
    report(f"{name}: the steps, over that", f"{np.median(step / plain):.2f}")
    report(f"{name}: with the reset", f"{np.median((reset + step) / plain):.2f}")
    report(f"{name}: a frame", f"{1e3 * np.median(frame):.0f} ms")


def everything() -> None:
    """On both tasks that the rules are tuned for."""
    for task in TASKS.items():
        measure(*task)
