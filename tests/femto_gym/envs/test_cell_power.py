"""Which power model each cell gets under cell control."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from femto_gym import InputError
from femto_gym.scenarios import HetNetScenario, from_rx_power, from_sites
from femto_gym.traffic import Control, Day

MACRO, MICRO, PICO, FEMTO = 260, 112, 13.6, 9.6  # watts of an idle cell, in the EARTH model
CELLS = pd.DataFrame(
    {
        "x": [0, 50, 100, 150, 200],
        "y": 0,
        "tier": ["macro", "small", "small", "small", "macro"],
        "power_dbm": [None, 20, 25, None, 38],
    }
)


def idle_watts(scenario, **control):
    """What each cell draws in a period without files."""
    env = gym.make("femto_gym/CellControl-v0", scenario=scenario, control=Control(**control))
    is_macro = scenario.draw(np.random.default_rng(0)).is_macro
    heard = np.full((env.n_stations, 1), -60.0)
    env.reset(options={"trace": Day([47.0], heard, [1.0], is_macro=is_macro, duration=48)})
    env.step([1] * env.n_stations)
    return pytest.approx(env.periods.power_w[0].tolist())


@pytest.mark.parametrize("users", [None, pd.DataFrame({"x": [10, 60, 140], "y": 5})])
def test_each_listed_cell_gets_the_row_nearest_its_power(users):
    assert idle_watts(from_sites(CELLS, users)) == [MACRO, FEMTO, PICO, PICO, MICRO]


def test_a_survey_s_cells_have_a_known_power_only_beside_gains():
    survey = np.array([[-70.0, -90], [-85, -75], [-80, -82]])
    assert idle_watts(from_rx_power(survey, macro=0)) == [MACRO, MICRO]
    gains = from_rx_power(survey, macro=0, power_unit="gain-dB", tx_power_dbm=[41, 20])
    assert idle_watts(gains) == [MICRO, FEMTO]


def test_a_named_row_holds_for_its_whole_tier():
    watts = idle_watts(from_sites(CELLS), small_cell_power="micro")
    assert watts == [MACRO, MICRO, MICRO, MICRO, MICRO]


def test_3gpp_s_ratios_are_scaled_to_the_cell():
    sending = np.array([2 * (4.8 + 8 * 0.05), 2 * (6.8 + 4 * 0.13), 2 * (6.8 + 4 * 0.13)])
    watts = idle_watts(from_sites(CELLS), small_cell_power="38.864-1")
    assert watts == [MACRO, *(sending * 55 / 280), MICRO]


def test_a_built_in_scenario_keeps_its_rows_until_its_powers_are_changed():
    built_in = HetNetScenario(n_stations=3)
    assert idle_watts(built_in) == [MACRO, MICRO, MICRO]
    own = replace(built_in, small_cell=replace(built_in.small_cell, power_dbm=20))
    assert idle_watts(own) == [MACRO, FEMTO, FEMTO]


def test_an_own_scenario_may_state_its_powers():
    class Own:
        n_stations, n_users, draw = 2, 80, HetNetScenario(n_stations=2).draw

    assert idle_watts(Own()) == [MACRO, MICRO]
    Own.tx_power_dbm = [40, 23]
    assert idle_watts(Own()) == [MICRO, PICO]
    Own.tx_power_dbm = [40, 23, 23]
    with pytest.raises(InputError, match="one for each of its 2 stations"):
        idle_watts(Own())
