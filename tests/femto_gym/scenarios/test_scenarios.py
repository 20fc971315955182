import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from oracles import ROOT, draws
from scipy import stats

from femto_gym import InputError, Instance
from femto_gym.compiled.streams import Streams, episode_keys, held_out_keys
from femto_gym.files import load_instance, save_instance
from femto_gym.radio import Radio, RandomWaypoint, UMa
from femto_gym.scenarios import (
    GridScenario,
    HetNetScenario,
    PaperScenario,
    Tier,
    UserPool,
    from_sites,
    make_scenario,
)
from femto_gym.scenarios.named import SCENARIOS

POOL = UserPool(Instance(np.arange(1.0, 41).reshape(2, 20)), n_users=5)


@pytest.mark.parametrize("scenario", [*SCENARIOS.values(), PaperScenario(fading=True), POOL])
def test_an_instance_is_the_same_alone_and_in_a_batch(scenario):
    keys = held_out_keys("test", 9)
    for key, times in zip(keys, scenario.service_times(keys), strict=True):
        alone = scenario.instance(int(key))
        np.testing.assert_array_equal(
            alone.service_time, times[: alone.n_stations, : alone.n_users]
        )
        assert np.isfinite(times).sum() == alone.permitted.sum()


def test_streams_have_their_distributions_and_are_independent():
    streams = Streams(np.arange(200, dtype=np.uint64))
    normal, direction = streams.normal(101), streams.direction(50)
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(streams.uniform(100).ravel(), "uniform").pvalue > 0.01
    angle = np.arctan2(direction[..., 0], direction[..., 1]).ravel()
    assert stats.kstest(angle, "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert abs(np.corrcoef(normal[1:].ravel(), normal[:-1].ravel())[0, 1]) < 0.03


def test_no_episode_has_a_held_out_key():
    numbers = np.arange(5000, dtype=np.uint64)
    assert episode_keys(numbers, numbers).max() < 2**63 <= held_out_keys("any", 5000).min()


def test_users_are_uniform_on_the_disc_around_the_macro():
    instances = draws(50)
    radii = np.concatenate([np.hypot(*each.user_xy.T) for each in instances])
    assert stats.kstest((radii / 15) ** 2, "uniform").pvalue > 0.01
    assert not instances[0].station_xy[0].any()


def test_closed_access_forbids_a_fifth_of_the_femtocell_links_and_keeps_their_interference():
    closed, opened = draws(50, "paper-closed"), draws(50)
    permitted = np.array([each.permitted for each in closed])
    assert permitted[:, 0].all()
    assert permitted[:, 1:].mean() == pytest.approx(0.8, abs=0.01)
    np.testing.assert_array_equal(
        closed[0].service_time[permitted[0]], opened[0].service_time[permitted[0]]
    )


def test_rayleigh_fading_is_an_exponential_power_gain():
    plain = PaperScenario(n_users=500)
    gain_db = replace(plain, fading=True).instance(1).rx_power_dbm - plain.instance(1).rx_power_dbm
    assert stats.kstest(10 ** (gain_db.ravel() / 10), "expon").pvalue > 0.01


def test_hotspots_hold_their_share_of_the_users():
    instance = HetNetScenario(n_users=3000, radius=5000.0).instance(0)
    nearest = np.linalg.norm(instance.user_xy[:, None] - instance.station_xy[1:], axis=2).min(
        axis=1
    )
    assert (nearest <= 40).mean() == pytest.approx(2 / 3, abs=0.03)


def test_any_function_of_the_links_is_a_path_loss_model():
    flat = Tier(10.0, lambda links: 0 * links.ground_distance + 70)
    assert set(PaperScenario(small_cell=flat).instance(0).rx_power_dbm[1:].ravel()) == {-60}
    with pytest.raises(InputError, match="path-loss model"):
        PaperScenario(small_cell=Tier(10.0, lambda links: links.shadow * np.nan)).instance(0)


def test_a_pool_draws_every_user_equally_and_none_twice():
    users = POOL.service_times(held_out_keys("test", 4000))[:, 0].astype(int) - 1
    assert all(len(set(each)) == 5 for each in users)
    assert stats.chisquare(np.bincount(users[:, 0])).pvalue > 0.01
    assert stats.chisquare(np.bincount(users.ravel())).pvalue > 0.01


def test_a_split_shares_no_user():
    seen, unseen = (set(part.network.service_time[0]) for part in POOL.split())
    assert (len(seen), len(unseen), len(seen | unseen)) == (15, 5, 20)
    with pytest.raises(InputError, match="to 10 or less"):
        replace(POOL, n_users=11).split()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "nope"}, "paper-open, paper-closed, 3gpp-hetnet"),
        ({"n_users": 0}, "n_users must be a whole number"),
        ({"n_stations": 2.5}, "n_stations must be a whole number"),
        ({"scenario": POOL, "n_stations": 3}, "cannot be resized"),
        ({"scenario": POOL, "n_users": 21}, "cannot draw 21 users"),
        ({"scenario": POOL.network}, "UserPool"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**arguments)


@pytest.mark.parametrize("scenario", [*SCENARIOS.values(), POOL])
def test_a_scenario_is_rebuilt_from_its_fields(scenario):
    rebuilt = type(scenario)(
        **{each.name: getattr(scenario, each.name) for each in fields(scenario)}
    )
    assert rebuilt == scenario and rebuilt.instance(1) == scenario.instance(1)


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        (PaperScenario, {"radius": 0}),
        (PaperScenario, {"macro": 43.0}),
        (HetNetScenario, {"radio": "lte"}),
        (HetNetScenario, {"fading": "no"}),
        (GridScenario, {"n_sites": 8}),
        (GridScenario, {"min_distance": 251}),
        (GridScenario, {"hotspot_radius": 220, "small_cells": 1}),
        (Tier, {"path_loss": 3, "power_dbm": 20}),
        (UMa, {"frequency_ghz": 2e9}),
        (RandomWaypoint, {"max_speed": 0.1}),
    ],
)
def test_a_wrong_setting_is_named(kind, wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))} must be"):
        kind(**wrong)


def test_scenarios_on_different_sites_differ():
    sites = from_sites(ROOT / "examples" / "data" / "sites.csv")
    assert sites != replace(sites, station_xy=2 * sites.station_xy)


def test_a_drawn_instance_keeps_its_radio(tmp_path):
    radio = Radio(bandwidth_hz=5e6, spectrum="separate")
    some = PaperScenario(radio=radio).instance(0).select_users(np.arange(3))
    save_instance(some, tmp_path / "some.npz")
    copies = pickle.loads(pickle.dumps(some)), load_instance(tmp_path / "some.npz")
    assert [each.radio for each in (some, *copies, UserPool(some, 2))] == [radio] * 4
    with pytest.raises(InputError, match="radio must be"):
        replace(some, radio="lte")


def test_a_pool_with_another_radio_has_the_times_of_that_radio():
    closed, narrow = PaperScenario(listing_probability=0.5), Radio(bandwidth_hz=1e6)
    pool = replace(UserPool(closed.instance(0)), radio=narrow)
    assert pool.network == replace(closed, radio=narrow).instance(0)
