"""Every declared setting, in every environment, changes a result or is refused by its name."""

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

import femto_gym
from femto_gym import InputError, Task
from femto_gym.handover import Handover, read_signals
from femto_gym.radio import Radio, RandomWaypoint
from femto_gym.scenarios import Dynamics, from_sites
from femto_gym.settings import Settings, declared
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.traffic import Arrivals, Control, DailyTraffic, Traffic

FAULTS = ROOT / "tests" / "cases" / "faults"
FILES = Arrivals(np.linspace(0, 2, 120), np.linspace(1e6, 8e6, 120))
MOVING = Dynamics(n_frames=12, mobility=RandomWaypoint(5, 9), failure_probability=0.3)
BUSY = Handover(duration=12, measurement_error_db=4)
DAY = Control(n_periods=8)


@cache
def tasks():
    """Each environment, and each kind of recording that one can play."""
    rows = [(car, t, car * 40 + 15 * t, 20) for car in range(3) for t in range(14)]
    tracks = pd.DataFrame(rows, columns=["user", "time", "x", "y"])
    road = from_sites(FAULTS / "trace_sites.csv", users=tracks)
    drive = read_signals(FAULTS / "drive_two_minutes.csv")
    return {
        "association": Task("association", scenario="paper-closed", n_users=28),
        "mobile": Task("mobile", n_users=8, dynamics=MOVING),
        "traffic": Task("traffic", traffic=Traffic(n_arrivals=120, load=1.5, sizes="exponential")),
        "traffic, recorded": Task("traffic", traffic=Traffic(arrivals=FILES)),
        "control": Task("control", traffic=DailyTraffic(n_arrivals=400, load=1.5), control=DAY),
        "control, recorded": Task("control", traffic=Traffic(arrivals=FILES), control=DAY),
        "handover": Task("handover", n_users=12, n_stations=6, handover=BUSY),
        "handover, tracks": Task("handover", scenario=road, handover=BUSY),
        "handover, signals": Task("handover", scenario=drive, handover=BUSY),
    }


# Where the annotation and the default do not suggest other values.
OTHER_VALUES = {
    "scenario": ["paper-closed", "3gpp-hetnet"],
    "noise_dbm_per_hz": [-160.0],
    "objective": ["proportional-fair"],
    "extras": [["speed"]],
    "radio": [Radio(bandwidth_hz=1e6)],
    "mobility": [None],
    "timetable": [[(1, 0, 5)]],
    "profile": [[1, 9]],
    "arrivals": [Arrivals([0, 1, 3])],
    "power_db": [[0, -10]],
    "min_sinr_db": [5.0],
    "min_snr_db": [30.0],
    "q_out_db": [-30.0],
    "q_in_db": [30.0],
    "subcarrier_hz": [15e3],
    "rate": ["cqi-64"],
    "backhaul_bps": [1e6],
}

# Those that act only beside another setting, which the walk then sets as well.
COMPANIONS = {
    ("handover", "offsets_db"): {"action": "a3"},
    ("handover", "times_to_trigger"): {"action": "a3"},
    ("handover", "outage_time"): {"outage_rate": 0.5},
    ("handover", "t310"): {"q_out_db": 3, "q_in_db": 4},
    ("handover", "q_in_db"): {"q_out_db": 3, "q_in_db": 4},
    ("control", "uncovered_latency"): {"radio": Radio(min_sinr_db=-3)},
    ("traffic", "discipline"): {"sizes": "exponential"},
}


def other_values(setting, value):
    if setting.name in OTHER_VALUES:
        return OTHER_VALUES[setting.name]
    if setting.choices:
        return [each for each in setting.choices if each != value]
    if isinstance(value, bool):
        return [not value]
    if setting.takes(Sequence) and isinstance(value, tuple):
        return [value[:-1]]
    if setting.takes(int):
        return [(value or 2) + 1, (value or 2) * 4, 0]
    return [value * 0.1, value * 4] if value else [0.4, 2.0]


def masked_action(env):
    """One that the mask forbids, if there is any."""
    kind = env.actions
    return kind.action_for(env.action_masks().reshape(*kind.shape, kind.n).argmin(axis=-1))


def outcome(task):
    """A digest of all that an episode shows under random actions, masked ones among them."""
    env, seen = task.make(), []
    env.action_space.seed(0)
    seen += [env.reset(seed=1), env.render() is None, str(env.action_space)]
    for step in range(10_000):
        try:
            action = masked_action(env) if step % 7 > 4 else env.sample_action()
            seen.append(env.step(action))
        except InputError:
            return "it raised at a masked action"
        if any(seen[-1][2:4]):
            break
    return hashlib.sha256(pickle.dumps(seen)).hexdigest()


def changed(task, part, changes):
    keywords = {name: x for name, x in changes.items() if name in declared(task.kind) or not part}
    own = {name: x for name, x in changes.items() if name not in keywords}
    if own:
        whole = task.scenario.radio if part == "radio" else getattr(task, part)
        keywords[part] = replace(whole, **own)
    return task.replace(**keywords)


def settings_of(task):
    """Pairs of a part's keyword, or None for the task itself, and a setting."""
    keywords = {name: each for kind in KEYWORDS.values() for name, each in declared(kind).items()}
    for name, each in (keywords | declared(task.kind)).items():
        part = getattr(task, name, None)
        if isinstance(part, Settings) and name != "scenario":
            yield from ((name, inner) for inner in declared(type(part)).values())
        elif not isinstance(each.default, Settings):
            yield None, each
    if isinstance(getattr(task.scenario, "radio", None), Radio):
        yield from (("radio", each) for each in declared(Radio).values())


@pytest.mark.parametrize(
    "name",
    [
        *KEYWORDS,
        *("traffic, recorded", "control, recorded", "handover, tracks", "handover, signals"),
    ],
)
def test_a_setting_changes_an_episode_or_is_refused_by_its_name(name):
    base, ignored, walked = tasks()[name], [], 0
    usual = outcome(base)
    assert outcome(base) == usual
    for part, setting in settings_of(base):
        whole = base.scenario.radio if part == "radio" else getattr(base, part or "settings")
        task, before = base, usual
        if companions := COMPANIONS.get((part, setting.name)):
            try:
                before = outcome(task := changed(base, part, companions))
            except InputError:
                task = base
        verdicts = []
        for value in other_values(setting, getattr(whole, setting.name, setting.default)):
            try:
                verdicts.append(outcome(changed(task, part, {setting.name: value})) != before)
            except InputError as error:
                if f"{setting.name} must be" not in str(error):
                    verdicts.append(setting.name in str(error))
            if any(verdicts):
                break
        walked += 1
        ignored += [] if any(verdicts) else [setting.name]
    assert not ignored, ignored
    assert walked > 15


def test_the_shared_reward_of_moving_users_follows_the_objective():
    for objective, figure in (("latency", "mean_latency"), ("makespan", "makespan")):
        users = femto_gym.parallel_env(n_users=9, reward="shared", objective=objective)
        users.reset(seed=0)
        _, rewards, *_, infos = users.step(dict.fromkeys(users.agents, 0))
        assert rewards["user_3"] == pytest.approx(-1e3 * infos["user_3"][figure])


@pytest.mark.parametrize("name", femto_gym.TASKS)
def test_every_info_of_a_named_task_has_the_same_keys(name):
    env = femto_gym.TASKS[name].make()
    infos, over = [env.reset(seed=0)[1]], False
    while not over:
        *_, terminated, truncated, info = env.step(env.sample_action())
        infos.append(info)
        over = terminated or truncated
    assert len({frozenset(info) for info in infos}) == 1
