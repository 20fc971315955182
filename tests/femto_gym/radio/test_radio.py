import math

import numpy as np
import pytest
from oracles import case

from femto_gym import InputError
from femto_gym.radio import TR36814_MACRO, TR36814_PICO, InH, Links, Radio, UMa, UMi
from femto_gym.scenarios import PaperScenario
from femto_gym.scenarios.geometric import distances


def links(distance, height=0.0, shadow=0.0, sight=0.5):
    return Links(
        np.array([[distance]], float), height, 1.5, np.array([[shadow]]), np.array([[sight]])
    )


def test_table_two_gives_the_link_budget():
    budget = case("link_budget")
    stations, users = np.array([budget["stations_m"]]), np.array([budget["users_m"]])
    unshadowed = np.zeros_like(distances(stations, users))
    (power,) = PaperScenario(n_stations=3).power_at(
        None, stations, users, 0, unshadowed, unshadowed
    )
    np.testing.assert_allclose(power, budget["rx_dbm"], rtol=1e-12)
    np.testing.assert_allclose(Radio().service_time(power), budget["service_time"], rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "height", "distance", "clear", "blocked"),
    [
        (UMa, 25, 100, 83.14, 103.04),
        (UMa, 25, 1000, 109.41, 141.67),
        (UMi, 10, 100, 85.31, 104.64),
        (UMi, 10, 300, 98.24, 121.44),
        (InH, 3, math.sqrt(100 - 1.5**2), 60.58, 69.15),
    ],
)
def test_tr_38_901_check_values(model, height, distance, clear, blocked):
    place = links(distance, height)
    assert model(line_of_sight=True)(place).item() == pytest.approx(clear, abs=0.006)
    assert model(line_of_sight=False)(place).item() == pytest.approx(blocked, abs=0.006)


@pytest.mark.parametrize(
    ("model", "distance", "probability", "spreads"),
    [
        (UMa(), 100, 0.18 + 0.82 * math.exp(-100 / 63), (4, 6)),
        (UMi(), 100, 0.18 + 0.82 * math.exp(-100 / 36), (4, 7.82)),
        (InH(), 10, 0.32 * math.exp(-3.5 / 32.6), (3, 8.03)),
        (InH(open_office=True), 30, math.exp(-25 / 70.8), (3, 8.03)),
    ],
)
def test_the_sight_draw_picks_the_state_and_its_shadowing(model, distance, probability, spreads):
    for sight, spread in zip((probability - 1e-6, probability + 1e-6), spreads, strict=True):
        shadowed = model(links(distance, 10, 1.0, sight)) - model(links(distance, 10, 0.0, sight))
        assert shadowed.item() == pytest.approx(spread)


def test_tr_36_814_at_one_and_two_kilometres():
    assert TR36814_MACRO(links(1000)).item() == pytest.approx(128.1)
    assert TR36814_PICO(links(2000)).item() == pytest.approx(140.7 + 36.7 * math.log10(2))


def test_separate_spectrum_leaves_only_noise():
    power = np.array([[-94.0], [-50.0]])  # The noise is -104 dBm, and -97 with the noise figure.
    radio = Radio(spectrum="separate", noise_figure_db=7)
    assert radio.service_time(power)[0, 0] == pytest.approx(8e-4 / math.log2(1 + 10**0.3))


def test_a_strong_signal_does_not_cancel_its_interference():
    assert Radio().sinr(np.array([[60.0], [-104.0]]))[0, 0] == pytest.approx(10**16.4 / 2)


def test_unheard_and_weak_links_are_forbidden():
    power = np.array([[-60.0, -60.0], [-70.0, -61.0], [-np.inf, -62.0]])
    assert np.isfinite(Radio().service_time(power)).sum(axis=0).tolist() == [2, 3]
    floored = Radio(min_sinr_db=3)
    assert np.isfinite(floored.service_time(power)).sum(axis=0).tolist() == [1, 0]
    assert np.isfinite(floored.service_time(power, keep_best=True))[:, 1].tolist() == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    "setting", [{"bandwidth_hz": 0}, {"packet_bits": math.nan}, {"spectrum": "x"}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Radio(**setting)


@pytest.mark.parametrize("model", [UMa, UMi, InH])
def test_a_link_is_in_sight_if_its_draw_is_under_the_probability(model):
    distance, shadow = np.geomspace(1, 3000, 4000), np.zeros((2, 4000))
    chance = model().sight_probability(Links(distance, 10.0, 1.5, shadow, shadow))
    place = Links(distance + shadow, 10.0, 1.5, shadow, chance * [[1 - 1e-9], [1]])
    clear, blocked = (model(line_of_sight=state)(place)[0] for state in (True, False))
    np.testing.assert_array_equal(model()(place), [clear, blocked])


def test_a_model_takes_one_link_as_plain_numbers():
    assert UMi()(Links(100.0, 10.0, 1.5, 0.0, 0.99)) == pytest.approx(104.64, abs=0.01)


def test_a_subclass_decides_the_probability_of_sight():
    class OpenSquare(UMi):
        def sight_probability(self, links):
            return np.ones_like(links.ground_distance)

    assert OpenSquare()(links(300, 10, sight=0.99)).item() == pytest.approx(98.24, abs=0.01)
