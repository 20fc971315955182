import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import femto_gym
from benchmarks.calibration import percentiles
from femto_gym import InputError
from femto_gym.compiled.streams import Streams
from femto_gym.radio import Links, LogDistance, UMa, sector_gain_db
from femto_gym.radio.buildings import draw_indoors, wall_loss_db
from femto_gym.scenarios import Dynamics, GridScenario, Tier, make_scenario


def test_the_four_cases_match_the_companies_curves():
    table = percentiles()
    assert len(table) == 228
    assert (table.ours - table["mean"]).abs().max() <= 1.5
    assert table.ours.between(table["min"], table["max"]).mean() >= 0.95


def test_the_antenna_is_the_sum_of_its_ten_elements():
    aside, down = np.random.default_rng(0).uniform((-400, -89), (400, 89), (500, 2)).T
    zenith, steer, place = np.radians(90 + down), np.radians(102), np.arange(10)[:, None]
    field = np.exp(1j * np.pi * place * (np.cos(zenith) - np.cos(steer))).sum(axis=0) / 10**0.5
    across = np.minimum(12 * (np.angle(np.exp(1j * np.radians(aside)), deg=True) / 65) ** 2, 30)
    element = 8 - np.minimum(np.minimum(12 * (down / 65) ** 2, 30) + across, 30)
    np.testing.assert_allclose(sector_gain_db(aside, down), element + 20 * np.log10(abs(field)))
    assert sector_gain_db(32.5, 0, tilt_deg=0) == pytest.approx(18 - 3)


@pytest.mark.parametrize("sites", [7, 19])
def test_with_wrap_around_every_site_has_the_same_neighbours(sites):
    instance = GridScenario(n_sites=sites, n_users=1).instance(0)
    xy, shifts = instance.station_xy[::3], np.vstack([(0, 0), instance.wrap_xy])
    apart = np.linalg.norm(xy[:, None, None] - xy[:, None] - shifts, axis=3).min(axis=2)
    rings = np.r_[0, np.repeat([500, 500 * 3**0.5, 1000], 6)][:sites]
    np.testing.assert_allclose(np.sort(apart), np.tile(rings, (sites, 1)), atol=1e-9)


def test_users_are_even_over_the_cells_and_keep_their_distance():
    instance = GridScenario(n_sites=7, n_users=4000).instance(0)
    distance = np.linalg.norm(instance.user_xy[:, None] - instance.station_xy[::3], axis=2)
    points = np.random.default_rng(0).uniform(-290, 290, (20_000, 2))
    radius = np.hypot(*points.T)
    inside = (np.abs(points @ [[0, 0.75**0.5, 0.75**0.5], [1, 0.5, -0.5]]) <= 250).all(axis=1)
    assert stats.ks_2samp(distance.min(axis=1), radius[inside & (radius >= 35)]).pvalue > 0.01
    assert stats.chisquare(np.bincount(distance.argmin(axis=1))).pvalue > 0.01
    assert distance.min() >= 35


def test_sectors_of_a_site_differ_only_by_their_antennas():
    instance = GridScenario(n_users=200, indoor_share=0).instance(3)
    instance = instance.select_users(np.flatnonzero(np.hypot(*instance.user_xy.T) < 1000))
    east, north = instance.user_xy.T  # For these, no copy of the middle site is nearer.
    off_axis = np.degrees(np.arctan2(north, east)) - np.array([[30], [150], [270]])
    gain = sector_gain_db(off_axis, np.degrees(np.arctan2(23.5, np.hypot(east, north))))
    assert np.ptp(instance.rx_power_dbm[:3] - gain, axis=0).max() < 1e-9


def test_small_cells_lie_in_their_sectors_and_wrap_around_too():
    plain = Tier(30.0, LogDistance(0, 10, shadowing_db=0))
    instance = GridScenario(n_sites=7, small_cells=2, small_cell=plain, indoor_share=0).instance(0)
    assert instance.is_macro.tolist() == [True] * 21 + [False] * 42
    offset = instance.station_xy[21:] - instance.station_xy[:21].repeat(2, axis=0)
    turn = np.degrees(np.arctan2(*offset.T)) - np.repeat(instance.azimuth_deg[:21], 2)
    assert np.abs((turn + 180) % 360 - 180).max() <= 60 and np.hypot(*offset.T).min() >= 75
    copies = instance.station_xy[21:, None, None] + np.vstack([(0, 0), instance.wrap_xy])
    distance = np.linalg.norm(copies - instance.user_xy[:, None], axis=3).min(axis=2)
    expected = 30 - 10 * np.log10(np.maximum(distance, 1))
    np.testing.assert_allclose(instance.rx_power_dbm[21:], expected)


def test_walls_and_floors_follow_the_report():
    assert [wall_loss_db(6, high) for high in (False, True)] == pytest.approx(
        [5 - 10 * np.log10(0.3 * 10**-0.32 + 0.7 * 10**-2.9), 30.69], abs=0.01
    )
    indoors = draw_indoors(Streams(np.zeros(1, np.uint64)), 50_000, 6.0, 0.8, 0.5)
    assert indoors.inside.mean() == pytest.approx(0.8, abs=0.01)
    assert indoors.floor_height[indoors.inside].mean() == pytest.approx(3 * 2.5, abs=0.1)
    assert indoors.depth[indoors.inside].mean() == pytest.approx(25 / 3, abs=0.1)
    assert not indoors.loss_db[~indoors.inside].any()


def test_a_high_user_may_get_a_high_environment_and_so_an_early_breakpoint():
    # C = 0.95^1.5 · 1.25 · 216 · e^-4 = 4.58, so P(1 m) = 0.18.
    draws = np.array([[0.17, 0.19, 0.99]])
    links = Links(np.full((1, 3), 600.0), 25.0, 22.5, 0 * draws, 0 * draws, clutter=draws)
    slant, bend = np.hypot(600, 2.5), 4 * (25 - 21) * (22.5 - 21) * 6e9 / 3e8
    near = 28 + 22 * np.log10(slant) + 20 * np.log10(6)
    far = 28 + 40 * np.log10(slant) + 20 * np.log10(6) - 9 * np.log10(bend**2 + 2.5**2)
    np.testing.assert_allclose(UMa(6.0)(links), [[near, near, far]])


def test_a_grid_is_resized_by_whole_sectors():
    layouts = [make_scenario("3gpp-umi", n_stations=count) for count in (21, 63, 171)]
    assert [(each.n_sites, each.small_cells) for each in layouts] == [(7, 0), (7, 2), (19, 2)]
    with pytest.raises(InputError, match="multiple of 21 or 57"):
        make_scenario("3gpp-uma", n_stations=6)


def test_a_grid_runs_in_every_environment_and_users_keep_their_buildings():
    size = {"scenario": "3gpp-uma", "n_stations": 42, "n_users": 5}
    static = gym.make("femto_gym/Association-v0", **size)
    static.reset(seed=0)
    assert static.unwrapped.instance.azimuth_deg[20:22] == (180, None)
    still = Dynamics(n_frames=3, mobility=None, idle_probability=0, failure_probability=0)
    mobile = gym.make("femto_gym/MobileAssociation-v0", dynamics=still, **size)
    mobile.reset(seed=0)
    first = mobile.unwrapped.instance.rx_power_dbm
    for _ in range(5):
        mobile.step(0)
    np.testing.assert_allclose(mobile.unwrapped.instance.rx_power_dbm, first)
    assert len(femto_gym.parallel_env(**size).reset(seed=0)[0]) == 5
