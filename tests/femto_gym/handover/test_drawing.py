"""Signals that are drawn as an episode goes on: their maps, their forks, and the hidden end."""

import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from femto_gym import InputError, Task
from femto_gym.envs.seal import Seal
from femto_gym.handover import Handover, Signals
from femto_gym.handover.generator import SignalGenerator
from femto_gym.radio.shadowing import normal_maps, normal_rows
from femto_gym.scenarios import from_sites, make_scenario

HIDDEN = Handover(duration=4, hidden_end=True)
ROAD = np.arange(0, 20_000, 2.5)[:, None, None] * [0.6, 0.8] - 3000  # (frames, one user, 2)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def steps_left(env):
    count = 1
    while not env.step(np.zeros(env.n_users, int))[3]:
        count += 1
    return count


def test_maps_are_standard_normal_smooth_and_correlated_as_stated():
    maps = normal_maps(7, ROAD, 12, 25.0, 0.5)
    assert maps.mean() == pytest.approx(0, abs=0.08) and maps.std() == pytest.approx(1, abs=0.05)
    assert correlation(maps[:, 1:], maps[:, :-1]) == pytest.approx(0.5, abs=0.05)
    for frames in (1, 5, 10, 30):
        expected = np.exp(-((frames / 10) ** 2))
        assert correlation(maps[frames:], maps[:-frames]) == pytest.approx(expected, abs=0.05)
    assert np.diff(maps, 2, axis=0).std() < 0.3 * np.diff(maps, axis=0).std()  # A walk has 1.4.
    assert abs(correlation(maps, normal_maps(8, ROAD, 12, 25.0, 0.5))) < 0.08


def test_errors_are_independent_of_each_other_and_of_where_a_piece_begins():
    rows = normal_rows(3, range(100), 20, 10)
    for axis in range(3):
        assert abs(correlation(rows, np.roll(rows, 1, axis))) < 0.03
    assert np.array_equal(rows[40:], normal_rows(3, range(40, 100), 20, 10))


def test_users_at_one_place_receive_the_same():
    rows = [(car, t, 15.0 * (t - 2 * car), 20) for car in range(2) for t in range(12)]
    tracks = pd.DataFrame(rows, columns=["user", "time", "x", "y"])
    scenario = from_sites(pd.DataFrame({"x": [0, 90], "y": 0}), tracks, tier="small")
    rsrp = SignalGenerator(scenario, Handover(duration=11)).signals(0).rsrp_dbm
    np.testing.assert_allclose(rsrp[:-10, :, 0], rsrp[10:, :, 1], atol=1e-3)


def test_the_default_scenario_has_the_links_of_tr_36_839():
    scenario = Task("handover", n_users=3).scenario
    assert scenario == make_scenario("3gpp-mobility", n_users=3)
    outset, zeros = scenario.set_out(0), np.zeros((1, 42, 3))
    beam = 30.5 / np.tan(np.radians(15))  # where the tilt meets the users' height
    places = [(0, -beam), (0, 200), outset.station_xy[21] + (30, 40)]  # Cell 2 points south.
    power = outset.power_along(np.array([places]), zeros, zeros, None)[0]
    assert power[2, 0] == pytest.approx(46 + 15 - 128.1 - 37.6 * np.log10(beam / 1000))
    assert power[2, 1] == pytest.approx(46 + 15 - 25 - 128.1 - 37.6 * np.log10(0.2))
    assert power[21, 2] == pytest.approx(30 + 5 - 140.7 - 36.7 * np.log10(0.05))
    with pytest.raises(InputError, match=r"sight_distance.* no line of sight"):
        Task("handover", handover=Handover(sight_distance=10))


@pytest.mark.parametrize("scenario", ["3gpp-mobility", "3gpp-uma", "paper-closed"])
def test_an_episode_in_pieces_is_its_whole_signals_and_has_no_seams(scenario):
    handover = Handover(duration=14, speed_kmh=20, outage_rate=0.02)
    task = Task("handover", scenario=scenario, n_users=8, handover=handover)
    pieces, whole = task.make(), task.make()
    seen = pieces.reset(seed=0)[0]
    assert np.array_equal(seen, whole.reset(options={"signals": pieces.signals})[0])
    for period in range(70):
        if period in (50, 60):
            pieces = pickle.loads(pickle.dumps(pieces)) if period == 50 else copy.deepcopy(pieces)
        action = pieces.sample_action() * (period % 9 == 0)
        assert np.array_equal(pieces.step(action)[0], whole.step(action)[0])
    assert pieces.events == whole.events
    with np.errstate(invalid="ignore"):
        moves = np.ma.masked_invalid(abs(np.diff(pieces.signals.rsrp_dbm, axis=0))).mean(
            axis=(1, 2)
        )
    assert moves.max() < 2 * np.ma.median(moves) and moves.min() > 0


def test_forks_of_forks_go_on_smoothly_over_other_maps():
    env = Task("handover", n_users=12, handover=Handover(duration=12, speed_kmh=(60, 0))).make()
    env.reset(seed=0)
    true = env.signals
    for seed in range(4):
        for _ in range(9):
            env.step(np.zeros(12, int))
        env = env.fork(seed)
    signals = env.signals
    assert np.array_equal(signals.rsrp_dbm[:10], true.rsrp_dbm[:10]) and signals.duration == 12
    moves = abs(np.diff(signals.rsrp_dbm, axis=0))
    assert moves[:, :, 1::2].max() < 1e-3 and moves[:, :, ::2].mean(axis=(1, 2)).max() < 2.5
    (first, *_, last), network = env.batch._origins[0].starts, env.batch._origins[0].network
    old, new = (network.rsrp(each.key, signals.user_xy[-1:])[0] for each in (first, last))
    assert abs(signals.rsrp_dbm[-1] - new)[:, ::2].mean() < 1 < 5 < abs(new - old).mean()


def test_a_reset_steps_and_a_fork_take_no_more_memory_in_a_long_episode():
    def peak(duration):
        env = Task("handover", handover=Handover(duration=duration)).make()
        tracemalloc.start()
        env.reset(seed=0)
        for _ in range(int(2.5 * min(duration, 300))):
            env.step(np.zeros(84, int))
        env.fork(0).step(np.zeros(84, int))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)
    assert peak(100_000) < 1.2 * peak(30)


def test_a_hidden_end_comes_after_half_the_duration_and_has_no_memory():
    handover, rng = replace(HIDDEN, duration=30), np.random.default_rng(0)
    for played in (0, 75, 400):
        beyond = np.array([handover.draw_end(played, rng) for _ in range(4000)]) - max(played, 75)
        assert beyond.min() == 1 and beyond.mean() == pytest.approx(75, rel=0.05)
        assert (beyond > 75).mean() == pytest.approx(np.exp(-1), abs=0.03)
    with pytest.raises(InputError, match=r"hidden_end.* recorded signals"):
        Task("handover", scenario=Signals(np.full((9, 1, 1), -80.0)), handover=HIDDEN)


def test_a_key_decides_the_end_and_a_fork_draws_it_anew():
    env, lengths = Task("handover", n_users=2, handover=HIDDEN).make(), []
    for seed in (0, 0, 1, 2, 3):
        env.reset(seed=seed)
        forks = [env.fork(each) for each in (0, 0, 1, 2, 3)]
        lengths.append(steps_left(env))
        assert env.signals.duration == pytest.approx(0.2 * lengths[-1])
    for each in (lengths, [*map(steps_left, forks)]):
        assert each[0] == each[1] and len({*each}) > 2 and min(each) > 10


def test_the_seal_hides_the_end():
    task, shown_by_key = Task("handover", n_users=2, handover=HIDDEN), {}
    for key in range(4):
        seal, shown = Seal(task.make(), task.make(), {"key": key}), []
        seal.shown.reset(seed=0)
        practice = steps_left(seal.shown)
        seal.judging, over = True, False
        seal.shown.reset(seed=0)
        while not over:
            forked = seal.shown.fork(len(shown)).signals.duration
            shown.append((seal.shown.signals.duration, seal.shown.batch.state.size.item(), forked))
            over = seal.shown.step([0, 0])[3]
        shown_by_key[key] = [practice, *shown]
    shortest, *_, longest = ordered = sorted(shown_by_key.values(), key=len)
    assert len(shortest) < len(longest) and all(each == longest[: len(each)] for each in ordered)
