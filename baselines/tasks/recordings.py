"""The parts of a recording: a survey, tracks, signals or arrivals.

Three quarters are for training, choosing checkpoints and tuning rules. The rest is held out. The
cut depends on the recording alone, so that no setting can move trained data into the held-out part.
"""

import hashlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.tasks.base import Episode
from femto_gym.errors import InputError
from femto_gym.handover import Recordings, Signals
from femto_gym.handover.recordings import examples_of
from femto_gym.scenarios import UserPool
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.tasks import Task
from femto_gym.traffic import Arrivals

HELD_OUT = 0.25


def arrivals_of(task: Task) -> Arrivals | None:
    """The recorded arrivals that a task plays, if there are any."""
    return getattr(task.keywords.get("traffic"), "arrivals", None)


def is_recording(task: Task) -> bool:
    """Whether the problems come from recorded data, and are not drawn without end."""
    recorded = isinstance(task.scenario, UserPool | RecordedScenario | Signals | Recordings)
    return recorded or arrivals_of(task) is not None


def digests(task: Task) -> list[str]:
    """What tells the recorded data from any other, whatever the radio and the episodes are."""
    scenario = task.scenario
    arrays = []
    if isinstance(scenario, UserPool):
        network = scenario.network
        if network.user_xy is not None:
            arrays.append(network.user_xy)
        else:
            powers = network.rx_power_dbm
            arrays.append(network.service_time if powers is None else powers)
    elif isinstance(scenario, RecordedScenario):
        arrays.append(scenario.tracks.xy)
    elif isinstance(scenario, Signals | Recordings):
        arrays += [part.rsrp_dbm for part in examples_of(scenario)]
    if (arrivals := arrivals_of(task)) is not None:
        arrays.append(np.array(arrivals.time))
    # Single precision hides the last bits, in which two processors' readings may differ.
    return [hashlib.sha256(each.astype(np.float32).tobytes()).hexdigest()[:16] for each in arrays]


def parts(task: Task) -> tuple[Task, Task]:
    """The task on the training part, and on the held-out part. An episode is cut down to fit."""
    scenario, arrivals = task.scenario, arrivals_of(task)
    tasks = (task, task) if arrivals is None else _split_arrivals(task, arrivals)
    scenarios = scenario, scenario
    if isinstance(scenario, UserPool):
        if arrivals is None or arrivals.user is None:  # Else the files name their users.
            scenarios = _split_users(scenario)
    elif isinstance(scenario, RecordedScenario | Signals | Recordings):
        scenarios = scenario.split(HELD_OUT)
    return fitted(tasks[0].on(scenarios[0])), fitted(tasks[1].on(scenarios[1]))


def _split_users(pool: UserPool) -> tuple[UserPool, UserPool]:
    if pool.network.n_users < 2:
        raise InputError("the recording has only one user, so no part of it can be held out")
    training, held_out = (
        replace(part, n_users=min(pool.n_users, part.network.n_users))
        for part in replace(pool, n_users=1).split(HELD_OUT)
    )
    return training, held_out


def _split_arrivals(task: Task, arrivals: Arrivals) -> tuple[Task, Task]:
    if (count := len(arrivals.time)) < 2:
        raise InputError("the recording has only one file, so no part of it can be held out")
    cut = count - max(round(HELD_OUT * count), 1)

    def during(files: slice) -> Task:
        time = np.array(arrivals.time[files])
        bits = None if arrivals.bits is None else arrivals.bits[files]
        user = None if arrivals.user is None else arrivals.user[files]
        part = Arrivals((time - time[0]).tolist(), bits, user)
        return task.replace(traffic=replace(task.traffic, arrivals=part, n_arrivals=len(time)))

    return during(slice(cut)), during(slice(cut, None))


def fitted(task: Task) -> Task:
    """A moving network gets no more frames than its tracks fill."""
    if task.environment == "mobile" and isinstance(task.scenario, RecordedScenario):
        frames = int(task.scenario.duration / task.dynamics.frame_time + 1e-6) + 1
        if frames < task.dynamics.n_frames:
            return task.replace(dynamics=replace(task.dynamics, n_frames=frames))
    return task


def described(training: Task, held_out: Task) -> str:
    """How a recording was parted, as a sentence for the user."""
    first, last = training.scenario, held_out.scenario
    if (early := arrivals_of(training)) and (late := arrivals_of(held_out)):
        sizes = f"the first {len(early.time)} files", f"the last {len(late.time)}"
    elif isinstance(first, UserPool):
        sizes = f"{first.network.n_users} users", f"the other {last.network.n_users}"
    elif isinstance(first, Recordings):
        return f"Training on three quarters of each of {len(first.parts)} recordings"
    else:
        sizes = f"the first {first.duration:g} s", f"the last {last.duration:g} s"
    return "Training on {} of the recording, and holding out {}".format(*sizes)


def stretches(task: Task, keys: list[int], seed: int) -> list[Any] | None:
    """At most a problem per key, of which no two have any recorded data in common.

    None if every problem draws on all of the part: recorded arrivals, which an episode plays whole,
    and recorded places, where drawn files or users appear.
    """
    scenario, environment = task.scenario, task.environment
    if isinstance(scenario, Signals | Recordings):
        pieces: list[Any] = _signal_stretches(task)
    elif isinstance(scenario, RecordedScenario) and environment == "handover":
        pieces = _windows(scenario, task.handover.duration, 0.0)
    elif isinstance(scenario, RecordedScenario) and environment == "mobile":
        step = task.dynamics.frame_time
        pieces = _windows(scenario, (fitted(task).dynamics.n_frames - 1) * step, step)
    elif isinstance(scenario, UserPool) and environment == "association":
        network, size = scenario.network, scenario.n_users
        users = np.random.default_rng(seed).permutation(network.n_users)
        count = min(network.n_users // size, len(keys))
        return [network.select_users(group) for group in users[: count * size].reshape(count, -1)]
    else:
        return None
    # Fewer problems than stretches are spread over the whole part.
    chosen = np.linspace(0, len(pieces), min(len(keys), len(pieces)), endpoint=False).astype(int)
    return [Episode(pieces[place], key) for place, key in zip(chosen, keys, strict=False)]


def usual_count(task: Task) -> int:
    """How many problems a table plays by default. Of recorded signals, that is every stretch."""
    if isinstance(task.scenario, Signals | Recordings) and task.environment == "handover":
        return len(_signal_stretches(task))
    return task.n_problems


def _signal_stretches(task: Task) -> list[Any]:
    """Those of several recordings keep the size of the largest, which an agent may depend on."""
    pieces = Recordings(examples_of(task.scenario)).stretches(task.handover.duration)
    if isinstance(task.scenario, Recordings):
        return [replace(task.scenario, parts=[piece]) for piece in pieces]
    return pieces


def _windows(scenario: RecordedScenario, length: float, pause: float) -> list[RecordedScenario]:
    """The tracks in pieces of `length` seconds, `pause` apart. Each begins with a sample."""
    time, start = scenario.tracks.time, 0.0
    pieces: list[RecordedScenario] = []
    moments, instant = np.unique(time), 1e-6 * max(length, pause)
    while not pieces or start + length <= scenario.duration + instant:
        # The first sample at or after the end closes the piece, so that users last until then.
        end = moments[min(int(moments.searchsorted(start + length - instant)), len(moments) - 1)]
        tracks = scenario.tracks.during((time >= start) & (time <= end))
        pieces.append(replace(scenario, tracks=tracks))
        later = moments[(moments > start) & (moments >= max(end, start + length + pause - instant))]
        start = later[0] if later.size else math.inf
    return pieces
