"""The power models of TR 38.864, and deadlines."""

import gymnasium as gym
import numpy as np
import pytest

import femto_gym
from femto_gym import InputError
from femto_gym.traffic import Control, DailyTraffic, Day, Traffic

ID = "femto_gym/CellControl-v0"
BUSY_W = 2 * (56 + 2.6 * 6.3)  # of a small cell

# Deep, light and micro sleep, and sending; then the ms and the energy of deep and of light sleep.
TABLES = {
    "38.864-1": (1, 25, 55, 280, 50, 1000, 6, 90),
    "38.864-2": (1, 2.1, 5.5, 32, 10_000, 17_000, 640, 1088),
}


def small_cell_day(model, period, choices, times=(0.0,)):
    """The environment after a day in which every file prefers the small cell."""
    power = np.repeat([[-60.0], [-30.0]], len(times), axis=1)
    day = Day(times, power, np.full(len(times), 1e-3), duration=period * len(choices))
    control = Control(n_periods=len(choices), small_cell_power=model, offsets_db=[0])
    env = gym.make(
        ID, n_stations=2, control=control, traffic=Traffic(n_arrivals=5, candidate_db=None)
    )
    env.reset(options={"trace": day})
    for choice in choices:
        env.step([1, choice])
    return env


@pytest.mark.parametrize("model", TABLES)
def test_a_cell_sleeps_lightly_and_then_deeply_and_pays_for_each_transition(model):
    deep, light, idle, sending, deep_ms, deep_energy, light_ms, light_energy = TABLES[model]
    ms = 0.8 * deep_ms  # of a period
    env = small_cell_day(model, ms / 1e3, [1, 0, 1, 0, 0, 0, 1, 1, 1])
    energy = env.periods.power_w[:, 1] * ms / (BUSY_W / sending)
    assert energy == pytest.approx(
        [
            idle * ms,
            light * ms,
            light_energy + light * light_ms + idle * (ms - light_ms),
            light * ms,
            light * (deep_ms - ms) + deep * (2 * ms - deep_ms),
            deep * ms,
            deep_energy + deep * ms,
            deep * (deep_ms - ms) + idle * (2 * ms - deep_ms),
            idle * ms,
        ],
        rel=1e-6,
    )


@pytest.mark.parametrize("model", TABLES)
@pytest.mark.parametrize("choices", [[0, 1, 1, 1], [0, 0, 1, 1]])
def test_a_cell_takes_files_only_after_the_transition(model, choices):
    period, slept = 0.8e-3 * TABLES[model][4], choices.count(0)
    ready = slept * period + 1e-3 * TABLES[model][6 if slept == 1 else 4]
    env = small_cell_day(model, period, choices, [0.999 * ready, 1.001 * ready])
    assert env.assignment.tolist() == [0, 1]


def test_a_transition_ends_before_the_next_begins():
    """Told to wake every 0.2 s, the cell wakes from 0.1 to 0.74 s, and then from 0.9 s on."""
    env = small_cell_day("38.864-2", 0.1, [0, 1] * 8 + [0] * 4)
    units = env.periods.power_w[:, 1] / (BUSY_W / 32)
    each = 1.088 + 0.06 * (5.5 - 2.1)  # It is then idle for the rest of a period.
    assert np.flatnonzero(units > 5.5).tolist() == [1, 9]
    assert 0.1 * units.sum() == pytest.approx(2 * 2.1 + 2 * each)


@pytest.mark.parametrize("model", TABLES)
@pytest.mark.parametrize("choices", [[0, 1] * 150, [0] * 150 + [1, 0] * 75])
def test_a_cell_never_draws_more_than_when_it_sends(model, choices):
    env = small_cell_day(model, 1e-3 * TABLES[model][4] / 100, choices)
    assert env.periods.power_w[:, 1].max() <= BUSY_W * (1 + 1e-9)


def test_a_network_that_is_toggled_in_short_periods_draws_no_more_than_it_can():
    env = gym.make(ID, control=Control(n_periods=4800, small_cell_power="38.864-2"))
    env.reset(seed=0)
    for period in range(4800):
        info = env.step([1] + [period % 2] * 5)[4]
    most_w = 2 * 224 + 5 * BUSY_W
    assert info["mean_power"] < most_w and env.periods.power_w.sum(axis=1).max() < most_w + 1e-6


def test_a_macro_sends_at_the_earth_model_s_full_load():
    control = Control(macro_power="38.864-1")
    assert control.power_model(is_macro=True).watts == pytest.approx(
        np.array([1, 55, 280]) * 2 * 224 / 280
    )
    with pytest.raises(InputError, match="drop wake_time"):
        Control(small_cell_power="38.864-2", wake_time=0.1)
    for deadline in (0, -1, np.nan):
        with pytest.raises(InputError, match="deadline"):
            Control(deadline=deadline)


def test_each_step_counts_the_files_that_ended_late():
    keywords = {
        "control": Control(n_periods=6, deadline=0.06),
        "traffic": DailyTraffic(n_arrivals=900),
    }
    env, envs = gym.make(ID, **keywords), gym.make_vec(ID, 2, **keywords)
    cells = femto_gym.parallel_control_env(**keywords)
    assert env.reset(seed=0)[1]["late"] == 0
    envs.reset(seed=0), cells.reset(seed=0)
    late = 0
    for _ in range(6):
        info, infos = env.step([3] * 6)[4], envs.step([[3] * 6] * 2)[4]
        by_cell = cells.step(dict.fromkeys(cells.agents, 3))[4]
        late += info["late"]
        assert late == (env.latency > 0.06).sum()
        assert info["late"] == infos["late"][0] == by_cell["cell_0"]["late"]
    assert 0 < late < 900 and info["on_time"] == pytest.approx(1 - late / 900)
