"""Columns of quotas, bandwidths, backhauls and users' data."""

import numpy as np
import pytest

from femto_gym import Instance, Task
from femto_gym.errors import InputError
from femto_gym.files import load_instance, save_instance
from femto_gym.radio import Radio, RateTable, Shannon
from femto_gym.scenarios import Dynamics, from_rx_power, from_service_times, from_sites
from femto_gym.scenarios.site_lists import at_first_positions
from femto_gym.scenarios.world import draw_world

SITES = "name,x,y,tier\nm,0,0,macro\na,80,0,small\nb,0,80,small\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(text)
        return path

    return write


def sites_with(**columns):
    cells = zip(*([name, *values] for name, values in columns.items()), strict=True)
    return "".join(
        f"{row},{','.join(map(str, more))}\n"
        for row, more in zip(SITES.split(), cells, strict=True)
    )


def data_of(instance):
    return {name: each.tolist() for name, each in (instance.user_data or {}).items()}


@pytest.mark.parametrize(
    ("header", "factor"),
    [("demand_bps", 1), ("Demand (Mbit/s)", 1e6), ("demandKbps", 1e3), ("demand [MB/s]", 8e6),
     ("DEMAND_MBPS", 1e6), ("demand_mbit_s", 1e6), ("Demand in Gb/s", 1e9), ("Demand Bps", 1)],
)  # fmt: skip
def test_a_demand_is_converted_and_is_no_station(file, header, factor):
    times = from_service_times(file(f"user,a,{header},b,weight\nu,1,2.5,3,7\nv,4,5,6,8\n")).network
    assert times.station_names == ("a", "b")
    assert data_of(times) == {"demand_bps": [2.5 * factor, 5 * factor], "weight": [7, 8]}


def test_data_stays_with_its_user_when_one_is_left_out(file):
    survey = file("point,a,b,Price\np,-60,-70,-3\nq,,,-4\nr,-75,-65,-5\n")
    given = {"price": "price", "own": np.array([1, 2, 3]), "one": 2.0}
    network = from_rx_power(survey, user_data=given, quota=[1, None]).network
    assert network.station_names == ("a", "b") and network.quota.tolist() == [1, np.inf]
    assert data_of(network) == {"price": [-3, -5], "own": [1, 3], "one": [2, 2]}


def test_a_users_rows_must_agree(file):
    rows = "point,pci,rsrp,price\np,1,-80,3\nq,1,-70,\np,2,-90,{}\nq,2,-95,5\n"
    network = from_rx_power(file(rows.format(3)), user_data={"price": "price"}).network
    assert data_of(network) == {"price": [3, 5]}
    with pytest.raises(InputError, match="another row of this user"):
        from_rx_power(file(rows.format(4)), user_data={"price": "price"})


@pytest.mark.parametrize(
    ("column", "cause"),
    [("demand,1,2", "no unit"), ("weight,1,", "no finite"), ("weight,1,heavy", "not a number")],
)
def test_a_column_that_nobody_asked_for_only_gets_a_warning(file, caplog, column, cause):
    path = file("user,a,b,{}\nu,1,3,{}\nv,4,6,{}\n".format(*column.split(",")))
    network = from_service_times(path).network
    assert network.n_stations == 2 and network.user_data is None and cause in caplog.text


def test_columns_that_cannot_be_had_are_refused(file):
    with pytest.raises(InputError, match="needs --users"):
        from_sites(file(SITES), user_data={"price": "price"})
    with pytest.raises(InputError, match="--transpose"):
        from_service_times(file("station,u,v\na,1,2\ndemand_bps,3,4\n"), transpose=True)
    with pytest.raises(InputError, match="no column 'cost'"):
        from_service_times(file("user,a\nu,1\n"), user_data={"price": "cost"})


def test_a_cell_lists_limits_reach_every_kind_of_scenario(file):
    limits = {"Max users": ["", 2, 0], "Backhaul (Mbit/s)": ["", 3, 5], "band": [1, 2, 2]}
    sites = file(sites_with(**limits, **{"bandwidth (MHz)": ["", 100, 100]}))
    users = file("x,y,demand_bps\n70,0,5\n0,70,6\n")
    listed = from_sites(sites, users).network
    assert data_of(listed) == {"demand_bps": [5, 6]}
    for instance in (listed, from_sites(sites).instance(0)):
        assert instance.quota.tolist() == [np.inf, 2, 0]
        assert instance.radio.bandwidth_hz == (20e6, 100e6, 100e6)
        assert instance.rate_bps[1:].max(axis=1) == pytest.approx([3e6, 5e6])
    assert from_sites(sites, quota=9).instance(0).quota.tolist() == [9, 9, 9]


def test_everyday_columns_change_nothing(file, caplog):
    plain = from_sites(file(SITES)).instance(0)
    others = sites_with(bandwidth=[5, 10, 20], backhaul=["fibre"] * 3, capacity=[1, 2, 3])
    assert from_sites(file(others)).instance(0) == plain and "skipped bandwidth" in caplog.text
    mixed = file(sites_with(bandwidth_mhz=[5, 10, 20]))
    with pytest.raises(InputError, match="--role bandwidth=none"):
        from_sites(mixed)
    assert from_sites(mixed, roles="bandwidth=none").instance(0) == plain


@pytest.mark.parametrize("bad", [2.5, -1, "many"])
def test_a_bad_quota_is_refused_with_its_line(file, bad):
    with pytest.raises(InputError, match=r"line 3.*--role quota=none"):
        from_sites(file(sites_with(quota=["", bad, 1])))


def test_recorded_users_keep_their_data(file, tmp_path):
    rows = [f"u{x},{time},{x},{time},{x}" for x in range(10, 70, 10) for time in range(x // 10, 20)]
    tracks = file("\n".join(["user,time,x,y,weight", *rows]))
    scenario = from_sites(file(SITES), tracks, n_users=3, user_data={"kind": [0, 1]})
    for part in (scenario, *scenario.split()):
        for key in range(4):
            world = draw_world(part, Dynamics(n_frames=2, idle_probability=0), key)
            moving = world.instance(1, world.service_time[1])
            for each in (moving, part.instance(key), at_first_positions(part, 0)):
                assert each.user_data["weight"].tolist() == each.user_xy[:, 0].tolist()
                assert "kind" in each.user_data
    Task("mobile", scenario=scenario).save(tmp_path / "task.json")
    assert Task.load(tmp_path / "task.json").scenario.instance(1) == scenario.instance(1)


def halved(sinr):
    return 0.5 * np.log2(1 + sinr)


@pytest.mark.parametrize("rate", [None, Shannon(share=0.6), RateTable.cqi(qam=256), halved])
def test_a_saved_instance_keeps_its_model(tmp_path, rate):
    data = {"a/b.npy": [1.5, 2], "service_time": [1, 2], "vip": [True, False]}
    radio = Radio(rate=rate, backhaul_bps=[np.inf, 1e6])
    instance = Instance(np.ones((2, 2)), quota=[np.inf, 1], user_data=data, radio=radio)
    save_instance(instance, tmp_path / "one.npz")
    loaded = load_instance(tmp_path / "one.npz")
    assert loaded == instance
    assert [each.dtype.kind for each in loaded.user_data.values()] == ["f", "i", "b"]
