"""A day's power under overload, and settings that would spoil its figures."""

import gymnasium as gym
import numpy as np
import pytest
from oracles import play

from femto_gym import InputError
from femto_gym.traffic import Control, Traffic


def test_the_mean_power_is_the_energy_over_the_time_in_which_it_was_spent():
    env = gym.make(
        "femto_gym/CellControl-v0", traffic=Traffic(load=30), control=Control(n_periods=4)
    )
    total, info = play(env, lambda _: np.ones(6, int), seed=0)
    end = (env.trace.arrival_time + env.latency).max()
    assert end > 3 * env.trace.duration and info["mean_power"] == pytest.approx(
        info["energy"] / end
    )
    most = 2 * (130 + 4.7 * 20) + 5 * 2 * (56 + 2.6 * 6.3)
    assert env.periods.power_w.sum(axis=1).max() <= most + 1e-6
    assert total == pytest.approx(-1e3 * info["cost"])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Control(offsets_db=np.array(3)), "offsets_db must be a list"),
        (lambda: Control(min_snr_db=np.array([1, 2])), "min_snr_db must be a finite number"),
        (lambda: Traffic(arrival_rate=1e-12), "lose their precision"),
        (
            lambda: gym.make("femto_gym/CellControl-v0", traffic=Traffic(load=1e-12)).reset(),
            "precision",
        ),
        (
            lambda: gym.make(
                "femto_gym/TrafficAssociation-v0", traffic=Traffic(load=1e-12)
            ).reset(),
            "precision",
        ),
    ],
)
def test_odd_settings_get_clear_errors(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
