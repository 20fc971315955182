import itertools

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from femto_gym import InputError
from femto_gym.radio import LogDistance, Radio
from femto_gym.scenarios import Tier, from_sites

FLAT = Tier(40.0, LogDistance(30, 30, 0)), Tier(20.0, LogDistance(30, 30, 0))
SITES = "name,x,y,tier,power (W)\nmast,0,0,Macro,\nshop,100,0,femto,1\ncafe,0,100,small cell,\n"


@pytest.fixture
def read(tmp_path):
    def from_text(stations, users=None, **options):
        (tmp_path / "s.csv").write_text(stations)
        (tmp_path / "u.csv").write_text(users or "")
        return from_sites(tmp_path / "s.csv", users and tmp_path / "u.csv", **options)

    return from_text


def test_tiers_powers_packets_and_access_lists(read):
    users = "id,x,y,packet size (bytes),allowed\nann,10,0,1000,\nbo,10,0,2000,cafe\ncy,10,0,,none\n"
    network = read(SITES, users, path_loss=FLAT).network
    expected = [40 - 60, 30 - 30 - 30 * np.log10(90), 20 - 30 - 15 * np.log10(10100)]
    np.testing.assert_allclose(network.rx_power_dbm[:, 0], expected)
    assert network.permitted.T.tolist() == [[True] * 3, [True, False, True], [True, False, False]]
    np.testing.assert_allclose(network.service_time[0] / network.service_time[0, 0], [1, 2, 1])
    assert (network.macro, network.user_names) == (0, ("ann", "bo", "cy"))


@pytest.mark.parametrize("centre", [(-37.8, 144.9), (69.6, 18.9), (-16.8, 179.99)])
def test_projected_distances_are_geodesic(centre):
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (12, 2)) + centre
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    xy = from_sites(pd.DataFrame(points, columns=["Lat", "Lng"])).station_xy
    for a, b in itertools.combinations(range(12), 2):
        true = Geod(ellps="WGS84").inv(*points[a, ::-1], *points[b, ::-1])[2]
        assert np.linalg.norm(xy[a] - xy[b]) == pytest.approx(true, rel=1e-4)


def test_a_unit_is_found_in_any_spelling(read):
    for header in ("Tx Power (D Bm)", "power_dbm", "EIRP [dBm]"):
        assert read(f"x,y,{header}\n0,0,27\n").power_dbm.tolist() == [27]


def test_column_order_does_not_matter(read):
    expected = read("latitude,longitude\n48.1,11.5\n48.11,11.52\n").station_xy
    np.testing.assert_array_equal(read("LON;Lat\n11,5;48,1\n11,52;48,11\n").station_xy, expected)
    bare = read("11.5,48.1\n11.52,48.11\n", coordinates="lonlat")
    np.testing.assert_array_equal(bare.station_xy, expected)


def test_without_a_user_file_users_cover_the_sites(read):
    instance = read(SITES, n_users=500).instance(0)
    np.testing.assert_allclose([instance.user_xy.min(), instance.user_xy.max()], [-5, 105], atol=1)


def test_an_outlier_is_pointed_out_and_can_be_cropped(read, caplog):
    sites = "lat,lon\n48.10,11.50\n48.11,11.51\n48.12,11.50\n0,0\n"
    assert read(sites).n_stations == 4
    assert "lie far from the other stations" in caplog.text and "line 5" in caplog.text
    assert read(sites, area=(48, 11, 49, 12)).station_names == ["0", "1", "2"]


def test_users_without_coverage_are_counted(read, caplog):
    pool = read(SITES, "x,y\n1,1\n90000,0\n", path_loss=FLAT, radio=Radio(min_sinr_db=0))
    assert pool.network.n_users == 1
    assert "left out 1 of 2 users" in caplog.text


@pytest.mark.parametrize(
    ("stations", "users", "message"),
    [
        ("48.1,11.5\n48.2,11.6\n", None, "--coordinates"),
        ("x,y\n11.501,48.101\n11.502,48.103\n", None, "may be degrees"),
        ("lat,lon\n144.9,-37.8\n", None, "line 2.*swapped"),
        ("x,y\n1,2\n3,\n", None, "line 3.*no position"),
        ("x,y,tier\n1,2,huge\n", None, "'huge' is an unknown tier"),
        (SITES, "lat,lon\n48,11\n", "both be in degrees"),
        (SITES, "x,y,packet size\n1,2,100\n", "bits"),
        (SITES, "x,y,allowed\n1,2,pub\n", "no station is called 'pub'"),
    ],
)
def test_ambiguous_or_wrong_lists_are_refused(read, stations, users, message):
    with pytest.raises(InputError, match=message):
        read(stations, users)


def test_melbourne_is_projected_within_a_thousandth(public_data):
    files = [
        public_data / "eua_melbourne" / name
        for name in ("site-optus-melbCBD.csv", "users-melbcbd-generated.csv")
    ]
    network, (sites, users) = from_sites(*files).network, map(pd.read_csv, files)
    assert network.service_time.shape == (125, 816)
    site, user = np.indices((125, 816)).reshape(2, -1)
    true = Geod(ellps="WGS84").inv(
        sites.LONGITUDE[site], sites.LATITUDE[site], users.Longitude[user], users.Latitude[user]
    )[2]
    np.testing.assert_allclose(
        np.hypot(*(network.station_xy[site] - network.user_xy[user]).T), true, rtol=1e-3
    )
