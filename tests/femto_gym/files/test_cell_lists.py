import gzip
import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from femto_gym import InputError
from femto_gym.radio import LogDistance, sector_gain_db
from femto_gym.scenarios import Tier, from_sites

FLAT = Tier(40.0, LogDistance(30, 30, 0), 20.0), Tier(20.0, LogDistance(30, 30, 0), 5.0)
OPENCELLID = [
    "LTE,222,10,5,101,0,11.100,46.000,900,4,1,1418816528,1598948816,0",
    "LTE,222,88,5,102,0,11.102,46.001,900,4,1,1418816528,1598948816,0",
    "GSM,222,10,5,103,0,11.104,46.002,900,4,1,1418816528,1598948816,0",
    "LTE,222,10,5,104,0,11.106,46.000,900,4,1,1418816528,1598948816,0",
]


@pytest.fixture
def read(tmp_path):
    def from_text(stations, users=None, **options):
        (tmp_path / "s").write_bytes(stations if isinstance(stations, bytes) else stations.encode())
        (tmp_path / "u").write_text(users or "")
        return from_sites(tmp_path / "s", users and tmp_path / "u", **options)

    return from_text


def features(*points, **more):
    listed = [
        {"type": "Feature", "properties": {"cell": 100 + number, "lat": 0}, "geometry": point}
        for number, point in enumerate(points)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed, **more})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def test_opencellid_is_read_without_its_header_and_operators_do_not_interfere(read, caplog):
    packed = gzip.compress("\n".join([*OPENCELLID, OPENCELLID[0]]).encode())
    everything = read(packed)
    assert everything.carrier == ("LTE/10", "LTE/88", "GSM/10", "LTE/10")
    for phrase in ("2 operators", "--where net=10", "--tier macro", "1 row(s) that repeat"):
        assert phrase in caplog.text
    caplog.clear()
    one = read(packed, where=["radio=lte", "net=10"], tier="macro")
    assert (one.station_names, one.carrier) == (["101", "104"], None)
    assert one.is_macro.all() and "operators" not in caplog.text and "--tier" not in caplog.text


def test_geojson_goes_by_its_geometry_in_any_system(read, caplog):
    apart = Geod(ellps="WGS84").inv(9, 45, 9.004, 45.002)[2]
    several = {"type": "MultiPoint", "coordinates": [[9.004, 45.002, 0]]}
    mercator = [
        point(6378137 * np.radians(lon), 6378137 * np.arctanh(np.sin(np.radians(lat))))
        for lon, lat in ((9, 45), (9.004, 45.002))
    ]
    system = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    table = pd.DataFrame([each["coordinates"] for each in mercator], columns=["x", "y"])
    for scenario in (
        read(features(point(9, 45), several, None)),
        read(features(*mercator, crs=system)),
        read('[{"lat": 45, "lon": 9}, {"lon": 9.004, "lat": 45.002}]'),
        from_sites(table, coordinates="EPSG:3857"),
    ):
        assert np.linalg.norm(np.diff(scenario.station_xy, axis=0)) == pytest.approx(apart)
    assert "1 feature(s) with no point" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (features({"type": "Polygon", "coordinates": [[[0, 0]]]}), "feature 1.*single point"),
        (features(point("a", 1)), "no JSON or GeoJSON file: could not convert"),
        (features(point(9, 45))[:-5], "no JSON.*line 1 column"),
        ('{"a":' + "[" * 100_000, "no JSON.*recursion"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><fcd-export>&e;</fcd-export>', "never expanded"),
        ('<?xml version="1.0"?><kml/>', "is KML"),
        ('<?xml version="1.0"?><osm/>', "nor SUMO's"),
        ("<fcd-export><timestep>", "no XML file.*line 1"),
        ("x,y,x (m)\n1,2,3", "--role x="),
        ("x,y,type\n1,2,mast", "--role tier=none"),
        ("x,y,direction\n1,2,north", "--role azimuth=none"),
        ("x,y,height (m)\n-,-,ft\n1,2,3", "unit ft in the row below"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_gets_one_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_json_and_xml_are_held_to_the_limit_on_cells(read, monkeypatch):
    monkeypatch.setattr("femto_gym.files.limits.MOST_CELLS", 50)
    for content in (features(*[point(9, 45)] * 20), f"<fcd-export>{'<a/>' * 60}</fcd-export>"):
        with pytest.raises(InputError, match="the limit is 50"):
            read(content)


def test_roles_name_any_column_in_either_list(read):
    roles = ["x=E,y=N", "name=Kennung", "height=Hoehe", "users.x=2,users.y=1", "tier=none"]
    sites = "Kennung,E,N,Hoehe,type\na,10,5,12,mast\nb,40,5,15,roof"
    network = read(sites, "7,8\n30,9", roles=roles, tier="small").network
    assert (network.station_names, network.user_xy.tolist()) == (("a", "b"), [[8, 7], [9, 30]])
    with pytest.raises(InputError, match="no column 'Ost'"):
        read(sites, roles={"x": "Ost"})
    with pytest.raises(InputError, match="unknown role"):
        read(sites, roles="colour=type")


def test_a_sector_has_its_azimuth_tilt_and_gain_and_eirp_includes_that(read):
    users = "x,y\n300,0\n0,-100"
    sites = "x,y,Azimuth (deg),E-Tilt,M-Tilt,height (ft),{}\n0,0,90,3,1,100,50\n0,0,omni,,,,50"
    depression = np.degrees(np.arctan2(30.48 - 1.5, [300, 100]))
    plain = 50 - 30 - 30 * np.log10([300, 100])
    expected = np.array([plain + sector_gain_db(np.array([0, 90]), depression, 4), plain])
    for name, less in (("power", 0), ("EIRP", [[18], [0]])):
        network = read(sites.format(name), users, path_loss=FLAT).network
        np.testing.assert_allclose(network.rx_power_dbm, expected - less)
    assert network.azimuth_deg == (90, None)


def test_sectors_of_one_mast_share_shadowing_and_line_of_sight(read):
    scenario = read("x,y,azimuth\n0,0,0\n0,0,0\n0.000001,0,0\n50,0,0\n0,0,", tier="macro")
    power = scenario.instance(0).rx_power_dbm
    np.testing.assert_allclose(power[1:3], power[[0, 0]], atol=0.05)
    assert np.std(power[3] - power[0]) > 4


def test_users_are_drawn_only_where_a_station_reaches(read):
    road = [(400 * step, 0) for step in range(12)] + [(0, 400 * step) for step in range(1, 12)]
    instance = from_sites(pd.DataFrame(road, columns=["x", "y"]), n_users=2000).instance(0)
    nearest = np.linalg.norm(instance.user_xy[:, None] - instance.station_xy, axis=2)
    # UMi out of sight: 30 dBm − (22.4 + 35.3 log d + 21.3 log 3.5) = −92 dBm − 6 dB at 461 m.
    assert 350 < nearest.min(axis=1).max() < 461 * 1.2
    assert len(set(nearest.argmin(axis=1))) == len(road)


@pytest.mark.parametrize("area", [(-17, 179.9, -16, -179.9), (-16, -179.9, -17, 179.9)])
def test_an_area_may_cross_the_date_line(read, area):
    sites = "name,lat,lon\nw,-16.8,179.999\ne,-16.8,-179.999\nfar,-16.8,178\nalso,-16.8,180.002"
    assert read(sites, area=area).station_names == ["w", "e", "also"]


def test_heights_that_a_model_cannot_take_or_is_not_made_for_are_pointed_out(read, caplog):
    scenario = read("x,y,height,tier\n0,0,1,macro\n90,0,-1,small\n0,90,400,macro")
    np.testing.assert_array_equal(scenario.height, [np.nan, np.nan, 400])
    assert "line 2, 3" in caplog.text and "line 4: the height is outside" in caplog.text
    low, usual = (read("x,y\n0,0", f"x,y,height\n50,0,{h}\n0,70,60").network for h in (0, ""))
    assert low == usual and "line 3: the height is outside" in caplog.text


@pytest.mark.parametrize(
    "row",
    [
        "37°48'36\"S;144°57'00.0\"W",
        "S 37.81;W 144.95",
        "37S48'36'';144W57'00''",
        "-37:48:36;-144:57:00",
        "37,81 S;144,95° W",
    ],
)
def test_degrees_may_have_minutes_seconds_and_hemispheres(read, row):
    pool = read(f"lat;lon;height\n-;-;-\n{row};12", "lat,lon\n-37.81,-144.95")
    np.testing.assert_allclose(pool.network.user_xy, [[0, 0]], atol=1e-6)
