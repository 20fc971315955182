# ruff: noqa: E501
import gzip
import logging

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from femto_gym import InputError
from femto_gym.scenarios import from_rx_power

OFF = -np.inf
# Three moments: the serving cell and its signal, and then two neighbours and theirs.
SLOTS = ["11,-70,12,-90,13,-101", "12,-71,11,-92,,", "13,-72,12,-91,11,-95"]
HEARD = {"11": [-70, -92, -95], "12": [-90, -71, -91], "13": [-101, OFF, -72]}
POWER = np.array([[-60.0, -80], [-82, -63], [-70, -72]])


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines, **options):
        (tmp_path / "survey.csv").write_text("\n".join(lines))
        return from_rx_power(tmp_path / "survey.csv", **options).network

    return from_lines


def by_station(network):
    return dict(zip(network.station_names, network.rx_power_dbm.tolist(), strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "PCI,RSRP,N1_PCI,N1_RSRP,N2_PCI,N2_RSRP",
        "serving_cell_id,serving_rsrp,neighbor1_cell_id,neighbor1_rsrp,neighbor2_cell_id,neighbor2_rsrp",
        "PSC,Level,NCell1,NRxLev1,NCell2,NRxLev2",
        "Serving Cell PCI,RSRP (dBm),Neighbour PCI [1],Neighbour RSRP [1],Neighbour PCI [2],Neighbour RSRP [2]",
        "physCellId,rsrp,nbPhysCellId0,nbRsrp0,nbPhysCellId1,nbRsrp1",
        "PCI,RSRP,PCI,RSRP,PCI,RSRP",
        "pci,rsrp,pci.1,rsrp.1,pci.2,rsrp.2",
        "NR PCI Top 1,SS-RSRP Top 1,NR PCI Top 2,SS-RSRP Top 2,NR PCI Top 3,SS-RSRP Top 3",
        "LTE_SPCI,LTE_SRSRP,LTE_NPCI_01,LTE_NRSRP_1,LTE_NPCI_02,LTE_NRSRP_2",
        "bssid1,rssi1,bssid2,rssi2,bssid3,rssi3",
        "Cell identity (pcell),RSRP (pcell),Cell identity (detected 1),RSRP (detected 1),Cell identity (detected 2),RSRP (detected 2)",
    ],
)
def test_slots_are_paired_under_many_namings(read, header):
    assert by_station(read(header, *SLOTS)) == HEARD


@pytest.mark.parametrize("empty", ["", ",-1,-140", ",2147483647,2147483647", ",0,0", ",N/A,N/A"])
def test_an_empty_slot_is_no_cell(read, empty):
    rows = [SLOTS[0], "12.0,-71,011,-92" + empty, SLOTS[2]]
    assert by_station(read("PCI,RSRP,N1 PCI,N1 RSRP,N2 PCI,N2 RSRP", *rows)) == HEARD


def test_slots_of_any_name_are_read_by_option_and_never_as_stations(read):
    lines = ("a,RSRP serving,b,RSRP neighbour 1,c,RSRP neighbour 2", *SLOTS)
    with pytest.raises(InputError, match="--pair CELL,SIGNAL"):
        read(*lines)
    assert by_station(read(*lines, pairs=["a,2", ("b", 4), "c,RSRP neighbour 2"])) == HEARD


def test_slots_name_their_cells_in_one_way_or_are_refused(read):
    both = read("PCI,ECI,RSRP,N1 ECI,N1 RSRP", "7,700,-70,800,-90", "8,800,-71,700,-92")
    assert by_station(both) == {"700": [-70, -92], "800": [-90, -71]}
    lines = ("ECI,RSRP,N1 PCI,N1 RSRP", "700,-70,8,-90")
    with pytest.raises(InputError, match=r"ECI, N1 PCI name cells in different ways.*--pair"):
        read(*lines)
    assert by_station(read(*lines, pairs=["1,2", "3,4"])) == {"700": [-70], "8": [-90]}


def test_numbered_signals_that_are_always_sorted_or_beside_other_cells_are_refused(read):
    ranked = [f"{-60 - row},{-80 - row}" for row in range(12)]
    with pytest.raises(InputError, match="each row is sorted"):
        read("RSRP 1,RSRP 2", *ranked)
    assert read("RSRP 1,RSRP 2", *ranked, columns="rsrp*").n_stations == 2
    with pytest.raises(InputError, match="PCI names other cells"):
        read("PCI,RSRP 1,RSRP 2", "301,-60,-70", "302,-75,-65")
    assert read("cell,RSRP 1,RSRP 2", "1,-60,-70", "2,-75,-65").n_stations == 2


def test_one_pci_on_two_carriers_is_two_cells_that_do_not_interfere(read):
    header = "time,EARFCN,PCI,RSRP,RSRQ,N1 EARFCN,N1 PCI,N1 RSRP,N1 RSRQ"
    network = read(header, "1,1300,7,-74,-9,6300,7,-84,-12", "2,1300,7,-74,-9,1300,8,-84,-12")
    assert network.station_names == ("7/1300", "7/6300", "8")
    assert network.carrier == ("1300", "6300", "1300")
    noise = 15e3 / 10e6  # of one subcarrier, over that of the band
    sinr = [1000 / noise, 1000 / (100 + noise)]
    np.testing.assert_allclose(network.service_time[0], 8e-4 / np.log2(np.add(1, sinr)))
    assert read(header, "1,1300,7,-74,-9,6300,8,-84,-12", carrier_column="none").carrier is None


def test_technologies_keep_their_cells_apart(read):
    network = read("LTE PCI,LTE RSRP,NR PCI,NR SS-RSRP", "5,-80,5,-90", "6,-81,5,-70")
    assert dict(zip(network.station_names, network.carrier, strict=True)) == {
        "5/4G": "4G",
        "5/5G": "5G",
        "6": "4G",
    }


@pytest.mark.parametrize("column", ["earfcn", "ARFCN", "Channel", "band", "Frequency (MHz)"])
def test_a_long_table_takes_carriers_from_a_column(read, column):
    network = read(f"point,cell,{column},rssi", "p,a,36,-60", "p,b,40,-65", "p,c,36.0,-70")
    assert network.carrier == ("36", "40", "36")


@pytest.mark.parametrize(
    "listing",
    ["station,channel\nB,high\na,low\nc,x", "A;low\nb;high", "band,x,ap\nlow,1,a\nhigh,2,b"],
)
def test_a_wide_table_takes_carriers_from_a_table_beside_it(read, tmp_path, listing):
    (tmp_path / "bands.csv").write_text(listing)
    network = read("a,b", "-74,-60", carriers=tmp_path / "bands.csv")
    assert network.carrier == ("low", "high")
    assert network.service_time[0, 0] == pytest.approx(8e-4 / np.log2(1001))
    with pytest.raises(InputError, match="no carrier is given for 1 of 3 stations: d"):
        read("a,b,d", "-74,-60,-70", carriers=tmp_path / "bands.csv")
    assert read("a,b", "-74,-60", carriers={"b": 2, "a": 1}).carrier == ("1", "2")


def test_a_reused_pci_is_told_apart_and_rows_are_filtered(read, caplog):
    lines = ("point,pci,enb,mnc,rsrp", "p,7,100,01,-60", "p,7,200,02,-70", "q,8,100,01,-65")
    assert read(*lines).station_names == ("7/100", "7/200", "8/100")
    assert "2 operators" in caplog.text
    assert read(*lines, where="MNC=1").station_names == ("7", "8")
    assert read(*lines, where=["mnc=1,2", "point!=q"]).n_users == 1
    with pytest.raises(InputError, match=r"no row has '3'.*01, 02"):
        read(*lines, where={"mnc": 3})


def test_one_phone_along_a_route_is_a_user_per_place(read):
    rows = ("A,1,45.1,7,-70", "A,1,45.1,8,-80", "A,2,45.2,8,-75", "A,2,45.2,7,-85")
    assert read("device,time,lat,pci,rsrp", *rows).rx_power_dbm.tolist() == [[-70, -85], [-80, -75]]
    with pytest.raises(InputError, match="--user-column"):
        read("Messpunkt,pci,rsrp", "a,7,-70", "a,8,-80")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("RSRQ A", (-9, -11, -12)),
        ("UE TxPower", (-3, -20, -40)),
        ("Carrier RSSI", (-52, -55, -57)),
        ("SINR_1", (-3, 12, 4)),
        ("Ec/No", (-5, -9, -12)),
        ("noise floor", (-95, -96, -94)),
        ("RSRP best", (-60, -63, -70)),
        ("unknown", (-9.5, -11, -12)),
        ("depth (m)", (-40, -70, -55)),
    ],
)
def test_what_name_or_values_call_something_else_is_no_station(read, name, cells):
    rows = (f"{a},{cell},{b}" for (a, b), cell in zip(POWER, cells, strict=True))
    assert read(f"RSRP A,{name},RSRP B", *rows).station_names == ("RSRP A", "RSRP B")


def test_the_serving_cell_beside_a_column_per_station_is_skipped(read):
    network = read("serving cell,serving rsrp,north,south", "1,-60,-60,-70", "2,-65,-75,-65")
    assert network.station_names == ("north", "south")


@pytest.mark.parametrize("header", ["time,pci,rsrq", "time,RSRQ 1,SINR 1", "time,rsrp,nr_rsrp"])
def test_a_file_without_any_station_s_power_is_refused(read, header):
    with pytest.raises(InputError, match="--columns"):
        read(
            header,
            "1,-9,-80" if "pci" not in header else "1,7,-9",
            "2,-11,-85" if "pci" not in header else "2,8,-12",
        )


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("dBW", POWER - 30),
        ("W", 10 ** (POWER / 10 - 3)),
        ("mw", 10 ** (POWER / 10)),
        ("gain", 10 ** ((POWER - [43, 20]) / 10)),
        ("gain-dB", POWER - [43, 20]),
        ("loss-dB", [43, 20] - POWER),
    ],
)
def test_every_unit_gives_the_same_power_and_a_positive_one_must_be_named(unit, values):
    frame = pd.DataFrame(values, columns=["cell1", "cell2"]).assign(pci=[301, 302, 301])
    sent = {"tx_power_dbm": [43, 20]} if "gain" in unit or "loss" in unit else {}
    network = from_rx_power(frame, power_unit=unit, **sent).network
    np.testing.assert_allclose(network.rx_power_dbm.T, POWER)
    if values.min() > 0:
        with pytest.raises(InputError, match="--power-unit"):
            from_rx_power(frame)


def test_a_column_called_a_gain_needs_its_unit(read):
    with pytest.raises(InputError, match="--power-unit gain"):
        read("user,cell,path gain (dB)", "1,1,-100", "1,2,-110")


def matlab_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, matrix in variables.items():
            file.create_dataset(name, data=np.transpose(matrix))
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_matrices_are_read_from_every_format(tmp_path):
    matlab_7_3(tmp_path / "new.mat", power=POWER, n=[[3.0]])
    savemat(tmp_path / "sparse.mat", {"power": csc_array(POWER * [[1, 0], [1, 1], [1, 1]]), "n": 3})
    np.savez(tmp_path / "two.npz", other=POWER, power=POWER.T)
    pd.DataFrame(POWER.T, index=["a", "b"]).to_csv(tmp_path / "turned.csv.gz")
    for name, options in (
        ("new.mat", {}),
        ("two.npz", {"variable": "power", "transpose": True}),
        ("turned.csv.gz", {"transpose": True}),
    ):
        assert (from_rx_power(tmp_path / name, **options).network.rx_power_dbm.T == POWER).all()
    assert from_rx_power(tmp_path / "sparse.mat").network.rx_power_dbm[1].tolist() == [
        OFF,
        -63,
        -72,
    ]


def test_a_matrix_that_is_hidden_or_lies_in_another_file_is_refused(tmp_path):
    savemat(tmp_path / "struct.mat", {"survey": {"power": POWER}, "n": -3})
    with pytest.raises(InputError, match=r"holds n, survey.*None is read from a struct"):
        from_rx_power(tmp_path / "struct.mat")
    POWER.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "linked.mat", "w") as file:
        file.create_dataset("power", (3, 2), "f8", external=str(tmp_path / "raw"))
    with pytest.raises(InputError, match="cannot be read"):
        from_rx_power(tmp_path / "linked.mat")


def test_one_round_reading_among_many_is_no_marker(caplog):
    power = np.random.default_rng(0).uniform(-90, -40, (3700, 10)).round()
    power[0, 0] = -100
    from_rx_power(power)
    assert "--missing" not in caplog.text
    power[:, 0] = -100
    from_rx_power(power)
    assert "--missing -100" in caplog.text


def test_implausible_figures_get_one_line(caplog):
    caplog.set_level(logging.WARNING)
    from_rx_power(POWER)
    assert not caplog.messages
    from_rx_power(POWER - 90)
    assert len(caplog.messages) == 1 and "best SINR is -49 dB" in caplog.text


def test_gzip_is_not_unpacked_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("femto_gym.files.limits.MOST_BYTES", 2**20)
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"-60,-70\n" * 2**20))
    with pytest.raises(InputError, match="unpacked so far, has 2 MB"):
        from_rx_power(tmp_path / "large.gz")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"-60,-70\n" * 99)[:-9])
    with pytest.raises(InputError, match="damaged, or no gzip"):
        from_rx_power(tmp_path / "cut.gz")


def test_rome_is_read_without_options(public_data):
    path = public_data / "nbiot_rome" / "measurements.csv"
    rows = pd.read_csv(path).dropna(subset="rsrp")
    cells = rows.groupby(["npci", "enodeb_id", "operator_id"]).ngroups
    assert from_rx_power(path).network.service_time.shape == (cells, rows.point_id.nunique())


@pytest.mark.parametrize(
    "header",
    ["Battery Park,ASUS", "top floor,Main", "AP1 mean RSSI,AP2 mean RSSI", "Band room,Level 2"],
)
def test_everyday_words_in_a_name_leave_it_a_station(read, header):
    assert read(header, "-60,-70", "-75,-65").station_names == tuple(header.split(","))


def test_a_scanner_s_readings_of_one_place_are_one_user(read):
    rows = ("0.1,45.1,7,-70", "0.2,45.1,8,-80", "1.1,45.2,7,-85", "1.2,45.2,8,-75")
    assert read("time,lat,pci,rsrp", *rows).rx_power_dbm.tolist() == [[-70, -85], [-80, -75]]


def test_a_label_is_one_however_a_spreadsheet_wrote_it(read):
    rows = ("p,7,1300,-60", "q,007,1.300E+03,-61", "r,7.0,１３００,-62", "s,7,#DIV/0!,-63")
    assert read("point,pci,earfcn,rsrp", *rows).station_names == ("7",)


def test_a_mistyped_channel_is_no_carrier_of_its_own(read):
    with pytest.raises(InputError, match="line 3, column 'earfcn': 'about 1300' is no channel"):
        read("point,pci,earfcn,rsrp", "p,7,1300,-60", "q,7,about 1300,-61", "r,7,1300,-62")


@pytest.mark.parametrize("form", ['"{},{}"', "{};{}", '"[{}, {}]"'])
def test_neighbours_may_be_listed_in_one_cell(read, form):
    header = "PCI (pcell),RSRP (pcell),Physical layer identity (detected),RSRP (detected)"
    rows = [
        f"{a},{b},{form.format(c, e)},{form.format(d, f)}"
        for a, b, c, d, e, f in (SLOTS[row].split(",") for row in (0, 2))
    ]
    assert by_station(read(header, rows[0], "12,-71,11,-92", rows[1])) == HEARD
    with pytest.raises(InputError, match=r"line 3.*a list of another length"):
        read(header, rows[0], f"12,-71,11,{form.format(-92, -99)}")
