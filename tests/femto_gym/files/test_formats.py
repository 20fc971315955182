"""Radio maps, Parquet, GPX and projected GeoJSON, and the formats that are named and refused."""

import json
import sys

import numpy as np
import pytest
from oracles import ROOT

from femto_gym import InputError
from femto_gym.scenarios import from_rx_power, from_sites
from femto_gym.traffic import read_arrivals

FAULTS = ROOT / "tests" / "cases" / "faults"


def test_a_map_is_stations_by_rows_by_columns_and_a_gain_of_0_is_unheard():
    gains = np.load(FAULTS / "radio_map_3d.npy")
    with np.errstate(divide="ignore"):
        expected = 30 + 10 * np.log10(gains.reshape(2, 6))
    for source, more in (
        (FAULTS / "radio_map_3d.npy", {}),
        (gains.transpose(1, 2, 0), {"transpose": True}),
    ):
        with pytest.raises(InputError, match=r"--power-unit.*gain"):
            from_rx_power(source, **more)
        network = from_rx_power(source, power_unit="gain", **more).network
        np.testing.assert_allclose(network.rx_power_dbm, expected)
    in_dbm = from_rx_power(expected.reshape(2, 2, 3)).network
    np.testing.assert_allclose(in_dbm.rx_power_dbm, expected)


def test_a_gain_above_one_and_summaries_of_one_transmitter_get_warnings(caplog):
    from_rx_power(FAULTS / "gain_above_one.npy", power_unit="gain")
    assert "1 value(s) mean more power received than sent" in caplog.text
    from_rx_power(FAULTS / "raytracer_summary.csv")
    assert "Strongest Path (dBm) differ by nearly a constant" in caplog.text
    one = from_rx_power(FAULTS / "raytracer_summary.csv", columns="Total Power (dBm)")
    assert one.n_stations == 1


def test_parquet_is_read_or_its_extra_named(monkeypatch, tmp_path):
    network = from_rx_power(FAULTS / "survey.parquet").network
    assert (network.n_users, network.n_stations) == (3, 2)
    (tmp_path / "cut.parquet").write_bytes((FAULTS / "survey.parquet").read_bytes()[:200])
    with pytest.raises(InputError, match="damaged, or no Parquet"):
        from_rx_power(tmp_path / "cut.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="extra parquet: pip install pyarrow"):
        from_rx_power(FAULTS / "survey.parquet")


def test_gpx_gives_tracks_or_places(tmp_path):
    (sites := tmp_path / "sites.gpx").write_text(
        '<?xml version="1.0"?>\n<gpx version="1.1">'
        '<wpt lat="52" lon="5"><name>mast</name></wpt></gpx>'
    )
    scenario = from_sites(sites, FAULTS / "track.gpx", tier="macro")
    tracks = scenario.tracks
    assert (tracks.names, tracks.time.tolist(), scenario.station_names) == (
        ("walk",),
        [0, 10, 20, 30],
        ["mast"],
    )
    assert tracks.usual_speed == pytest.approx(1.113, abs=0.002)
    sites.write_text('<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "b">]><gpx></gpx>')
    with pytest.raises(InputError, match="DOCTYPE"):
        from_sites(sites)


@pytest.mark.parametrize(("coordinates", "metres"), [("xy", 1000), ("EPSG:3857", 615.7)])
def test_coordinates_apply_to_projected_geojson(coordinates, metres, tmp_path):
    points = [{"type": "Point", "coordinates": [556_597 + east, 6_800_125]} for east in (0, 1000)]
    features = [{"type": "Feature", "geometry": point, "properties": {}} for point in points]
    (path := tmp_path / "sites.geojson").write_text(json.dumps({"features": features}))
    first, second = from_sites(path, coordinates=coordinates, tier="macro").station_xy
    assert np.hypot(*(first - second)) == pytest.approx(metres, rel=0.003)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("log.nmf", (FAULTS / "event_log.nmf").read_bytes(), "Nemo event log.*export a table"),
        ("log.txt", (FAULTS / "event_log.nmf").read_bytes(), "Nemo event log"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1" + bytes(600), r"\(\.xls\).*save it as \.xlsx"),
        ("a.xls", b"<html><table><tr><td>-80</td></tr></table></html>", r"\(\.xls\).*\.xlsx"),
        ("a.xls", b"\x09\x04\x06\x00\x00", r"\(\.xls\)"),
        ("a.pcap", b"\xd4\xc3\xb2\xa1" + bytes(20), "packet capture.*tshark"),
        ("a.pkl", b"\x80\x04\x95", "pickle, which is never opened"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_to_export(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    for read in (from_rx_power, from_sites, read_arrivals):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


def test_plain_text_under_the_suffix_xls_is_still_read(tmp_path):
    (tmp_path / "a.xls").write_text("a\tb\n-80\t-90\n")
    assert from_rx_power(tmp_path / "a.xls").n_stations == 2
