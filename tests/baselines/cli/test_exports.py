"""Files in the shape of real exports, with made-up values, through the commands."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT
from PIL import Image

from femto_gym import Instance
from femto_gym.files import load_instance
from femto_gym.viewer.queues import station_labels
from femto_gym.viewer.station_map import link_ends

EXPORTS = ROOT / "tests" / "cases" / "faults"


@pytest.fixture
def run(cli):
    def with_files(line):
        words = (EXPORTS / word if (EXPORTS / word).is_file() else word for word in line.split())
        return cli(*words)

    return with_files


@pytest.fixture
def solve(run):
    """The figures, the instance and the remarks."""

    def optimum(line):
        status, out, err = run(f"solve {line} --json --save solved.npz --overwrite")
        assert status == 0, err
        return json.loads(out), load_instance("solved.npz"), err

    return optimum


@pytest.mark.parametrize(
    ("source", "shape", "latency_ms", "lonely"),
    [
        ("quality_columns.csv", (2, 4), 0.2786, True),
        ("neighbour_slots.csv", (4, 4), 0.1204, False),
        ("watts.txt --power-unit W", (2, 2), 0.1180, False),
        ("serving_only.csv", (2, 3), 0.1390, True),
        ("power.npy", (2, 3), 0.3171, False),
        ("power.mat", (2, 3), 0.3171, False),
    ],
)
def test_surveys_give_their_optima_against_the_noise_of_the_band(
    solve, source, shape, latency_ms, lonely
):
    figures, instance, err = solve(f"--rx-power {source} --subcarrier-spacing 0")
    assert instance.service_time.shape == shape
    assert 1e3 * figures["mean_latency"] == pytest.approx(latency_ms, abs=5e-5)
    assert ("nobody has a choice of station" in err) == lonely


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("--rx-power watts.txt", "--power-unit"),
        ("--stations other_coordinate_names.csv", "--role x=COLUMN"),
        ("--stations no_header_sites.csv", "--role latitude=COLUMN"),
        ("--service-times formula.xlsx", "cell C4"),
    ],
)
def test_a_refusal_names_the_way_out(run, source, message):
    status, _, err = run(f"solve {source}")
    assert status == 2 and message in err.splitlines()[-1]


def test_a_repeated_id_gives_three_names(solve):
    solve("--rx-power repeated_id.csv --export plan.csv")
    assert pd.read_csv("plan.csv").user.tolist() == ["7#1", "7#2", "7#3"]


@pytest.mark.parametrize("seed", range(3))
def test_each_user_is_on_the_sector_of_its_name(solve, seed):
    figures, instance, _ = solve(f"--stations sectors.csv --users sectors_users.csv --seed {seed}")
    served_by = [instance.station_names[station] for station in figures["assignment"]]
    assert served_by == [f"to_{name[:-1]}" for name in instance.user_names]


def test_only_a_shared_band_interferes_and_operators_are_named(solve):
    _, instance, err = solve("--stations carriers.csv --users carriers_users.csv")
    snr_db = instance.rx_power_dbm + 174 - 9 - 10 * np.log10(20e6)
    np.testing.assert_allclose(instance.service_time, 4e-4 / np.log2(1 + 10 ** (snr_db / 10)))
    assert instance.carrier == ("1300", "6300", "3050") and "2 operators" in err


def test_one_moving_user_stays_one(solve, run):
    _, instance, err = solve("--stations trace_sites.csv --users trace_users.csv")
    assert (instance.n_users, instance.station_names) == (1, ("41", "42")) and "--mobile" in err
    files = "--stations trace_sites.csv --users trace_users.csv"
    status, out, _ = run(f"compare --mobile {files} -m greedy --n-instances 2")
    assert status == 0 and "2 stations, 1 user" in out


def test_a_stray_site_leaves_the_users_in_coverage(solve):
    figures, _, err = solve("--stations stray_site.csv")
    assert 0.5e-3 < figures["mean_latency"] < 2e-3 and "line 6" in err


def test_a_height_of_zero_is_the_tier_s(solve, tmp_path):
    _, instance, err = solve("--stations height_zero.csv")
    text = (EXPORTS / "height_zero.csv").read_text()
    (tmp_path / "blank.csv").write_text(text.replace("300,0,0", "300,0,"))
    assert instance == solve("--stations blank.csv")[1] and "line 3: a height of 0 m" in err


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("sites.geojson", ("101", "102")),
        ("cells.csv.gz", ("101", "102")),
        ("other_coordinate_names.csv --role x=ECoord --role y=NCoord", ("ap1", "ap2")),
        ("no_header_sites.csv --role lon=4,lat=5,name=2", ("7-0", "8-0", "9-0")),
    ],
)
def test_cell_lists_give_their_stations(solve, source, names):
    assert solve(f"--stations {source} --n-users 4")[1].station_names == names


def test_a_row_of_units_changes_nothing(solve):
    plain = solve(f"--stations {ROOT / 'examples' / 'data' / 'sites.csv'}")[1]
    assert solve("--stations units_row.csv")[1] == plain


@pytest.mark.parametrize(
    ("source", "times"),
    [
        ("typed_numbers.xlsx", [[1.234, 2.125], [3.125, 4.5], [5.125, 1.375]]),
        ("typed_numbers.xlsx --decimal ,", [[1.234, 2.125], [3.125, 4.5], [5.125, 1.375]]),
        ("sparse.mat", [[1.5, 2], [3, 4.25], [5, np.inf]]),
    ],
)
def test_stored_numbers_are_read_as_they_are(solve, source, times):
    assert solve(f"--service-times {source}")[1].service_time.T.tolist() == times


def test_thousands_of_stations_are_summarised(run):
    places = np.random.default_rng(0).uniform(0, 9000, (2000, 2))
    pd.DataFrame(places, columns=["x", "y"]).to_csv("many.csv", index=False)
    status, out, err = run("solve --stations many.csv --n-users 30 --method selfish")
    assert status == 0 and len((out + err).splitlines()) < 24
    assert "1988 more stations" in out and "--tier" in err


def test_long_names_keep_different_labels():
    names = [f"Central station, north entrance, {end}" for end in ("sector 1", "sector 2")]
    names += [f"Central station, {middle} entrance, roof of the hall" for middle in ("a", "b")]
    for longest in (10, 14, 18):
        labels = station_labels(Instance(np.ones((4, 1)), station_names=names), longest)
        assert len(set(labels)) == 4 and max(map(len, labels)) <= longest


def test_a_link_is_drawn_to_the_nearest_copy_of_its_station():
    wrapped = Instance([[1.0, 1.0]], wrap_xy=[[100, 0], [-100, 0]])
    ends = link_ends(
        wrapped, np.array([[45.0, 0]]), np.array([[-45.0, 0], [9, 0]]), np.zeros(2, int)
    )
    assert ends.tolist() == [[-55, 0], [45, 0]]


def test_inspect_reports_roles_bands_sinr_and_choice(run):
    status, out, _ = run("inspect --rx-power neighbour_slots.csv --json")
    facts = json.loads(out)
    roles = [column["role"] for column in facts["columns"]]
    assert (status, roles) == (0, ["skipped", "cell 1", "cell 2", "signal 1", "signal 2"])
    sinr = np.array([-70, -71, -72, -73]) - 10 * np.log10(
        10 ** (np.array([-90, -92, -91, -94]) / 10) + 10**-17.4 * 15e3
    )
    assert facts["best_sinr_db"]["50"] == pytest.approx(np.median(sinr))
    assert (facts["users_with_a_choice"], facts["users_with_an_interferer"]) == (0, 4)

    status, out, _ = run("inspect --stations carriers.csv --users carriers_users.csv --out map.png")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"carrier earfcn", "skipped radio", "6300 0 1 0", "0 (0%) have an interferer"} <= {
        *lines
    }
    assert "3 (100%) have a choice" in out and out.count(".") > 3 and "65 m by 40 m" in out
    assert np.asarray(Image.open("map.png")).std() > 10


@pytest.mark.parametrize(
    "source", ["--service-times sparse.mat", "--scenario 3gpp-umi --n-sites 7"]
)
def test_inspect_takes_every_kind_of_network(run, source):
    status, out, _ = run(f"inspect {source} --out map.png")
    assert status == 0 and ("best SINR" in out) == ("No map" not in out) == ("3gpp" in source)


def test_a_bandwidth_in_the_wrong_unit_is_implausible(run):
    assert "implausible" in run("solve --spectrum separate --bandwidth 20 --n-users 5")[2]
