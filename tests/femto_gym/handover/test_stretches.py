"""Which parts of a recording become episodes."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT, play

from femto_gym import InputError
from femto_gym.handover import Handover, Signals, read_signals
from femto_gym.handover.generator import SignalGenerator
from femto_gym.scenarios import from_sites

ID = "femto_gym/Handover-v0"


def recording(*visits, n_ticks=200):
    """One user, there from the first to the last second of each visit. The RSRP tells the time."""
    active = np.zeros((n_ticks, 1), bool)
    for first, last in visits:
        active[first : last + 1] = True
    return Signals(-1.0 - np.arange(n_ticks)[:, None, None], tick=1, active=active)


def span(signals):
    return tuple(-1 - signals.rsrp_dbm[[0, -1], 0, 0])


@pytest.mark.parametrize(
    ("visits", "duration", "spans"),
    [
        ([(0, 90)], 30, [(0, 30), (30, 60), (60, 90)]),
        ([(0, 62)], 30, [(0, 20), (20, 41), (41, 62)]),
        ([(5, 9), (50, 50), (159, 199)], 30, [(5, 9), (159, 179), (179, 199)]),
        ([(0, 3)], 1.9, [(0, 1), (1, 2), (2, 3)]),
        ([(0, 2)], 0.2, [(0, 1), (1, 2)]),
    ],
)
def test_the_stretches_cover_the_time_with_users_once(visits, duration, spans):
    stretches = SignalGenerator(recording(*visits), Handover(duration=duration)).stretches()
    assert [span(each) for each in stretches] == spans
    assert len({each.seed for each in stretches}) == len(spans)


def test_a_random_stretch_lies_in_a_visit_that_is_drawn_by_its_length():
    generator = SignalGenerator(recording((10, 30), (100, 160)), Handover())
    spans = [span(generator.signals(key)) for key in range(1000)]
    assert set(spans) == {(10, 30), *((first, first + 30) for first in range(100, 131))}
    assert spans.count((10, 30)) == pytest.approx(250, abs=45)


def test_an_episode_on_tracks_has_a_user_although_others_are_in_a_gap():
    seconds = {"commuter": [*range(5), *range(100, 105)], "walker": range(40, 60)}
    rows = [(user, time, 10.0 + time, 5.0) for user in seconds for time in seconds[user]]
    tracks = pd.DataFrame(rows, columns=["user", "time", "x", "y"])
    scenario = from_sites(pd.DataFrame({"x": [0, 90], "y": 0}), tracks, tier="small", n_users=1)
    generator = SignalGenerator(scenario, Handover(duration=2))
    assert all(generator.signals(key).active[:-1].any() for key in range(20))


def test_a_recording_without_users_is_refused():
    with pytest.raises(InputError, match="no two ticks in a row"):
        gym.make(ID, scenario=recording((7, 7))).reset(seed=0)


@pytest.mark.parametrize("name", ["ho_lunch_break.csv", "ho_two_days.csv"])
def test_a_log_with_a_long_gap_plays_its_two_handovers(name):
    signals = read_signals(ROOT / "tests" / "cases" / "faults" / name, tick=1)
    handover = Handover(measurement_error_db=0, offsets_db=[2], times_to_trigger=[0.16])
    env = gym.make(ID, scenario=signals, handover=handover, action="a3")
    stretches = env.generator.stretches()
    infos = [play(env, lambda _: [0, 0], options={"signals": each})[1] for each in stretches]
    assert sum(each.duration for each in stretches) == 80
    assert sum(info["handovers"] for info in infos) == 2
    assert all(env.generator.signals(key).active.all() for key in range(20))


def test_stretches_of_different_lengths_play_side_by_side():
    keywords = {"scenario": recording((0, 1), (120, 122)), "handover": Handover(demand_bps=88e6)}
    single, vector = gym.make(ID, **keywords), gym.make_vec(ID, 2, **keywords)
    stretches = single.generator.stretches()
    vector.reset(options={"signals": stretches[0]})
    vector.reset(options={"signals": stretches[1], "reset_mask": np.array([False, True])})
    steps = [vector.step(np.zeros((2, 1), int)) for _ in range(10)]
    for row, last in enumerate((4, 9)):
        alone = play(single, lambda _: [0], options={"signals": stretches[row]})[1]
        assert steps[last][3][row] and steps[last][4]["cost"][row] == alone["cost"] >= 0.5
