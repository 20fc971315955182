"""The headers of logging tools, and logs that can be read two ways. All values are made up."""

import json

import numpy as np
import pandas as pd
import pytest
from drive_logs import DRIVE, advice, long_log, serving_names, slots_log

from femto_gym import InputError
from femto_gym.handover import read_signals
from femto_gym.handover.simulation import recorded_handovers

SLOTS = slots_log("PCI", "RSRP", "N1 PCI", "N1 RSRP")


def kinds(serving, other):
    return lambda cell, own: serving if cell == own else other


def with_gaps(log, name, source):
    return pd.concat([log[source].where(log["time"] % 2 > 0).rename(name), log], axis=1)


LAYOUTS = {
    "GSM": slots_log(
        "BSIC", "RxLev (Sub) (dBm)", "Neighbor BSIC(0)", "Neighbor RxLev (dBm)(0)"
    ).assign(**{"RxLev (Full) (dBm)": -99, "BCCH": 78, "ARFCN": [None, 5, 6] * 7}),
    "UMTS": slots_log(
        "Active PSC(0)", "Active RSCP (dBm)(0)", "Neighbor PSC(0)", "Neighbor RSCP (dBm)(0)"
    ).assign(**{"Rx Power (dBm)": -60, "Cell ID": 4711}),
    "Azenqos": slots_log(
        "lte_physical_cell_id_1", "lte_inst_rsrp_1", "lte_neigh_pci_1", "lte_neigh_rsrp_1"
    ),
    "sectors as cell ids": slots_log("PSC", "Level", "NCell1", "NRxLev1").assign(
        CellID=3, NCellid1=3
    ),
    "only neighbours say LTE": slots_log("PCI", "RSRP", "PCI1", "LTE_RSRP1").assign(EARFCN=100),
    "only neighbours say RSRP": slots_log("PCI", "Level", "N1 PCI", "N1 RSRP"),
    "two columns of PCIs": with_gaps(SLOTS, "Serving PCI", "PCI"),
    "a modem without 5G": SLOTS.assign(PCI_5g=0, RSRP_5g=[65535, -32768, -32768] * 7),
    "a kind in the radio's column": long_log("radiotype", kinds("Serving", "Neighbor")),
    "primary or other": long_log("primary/other*", kinds("primary", "other")),
}


def assert_is_the_drive(signals):
    assert (signals.duration, signals.n_users, signals.n_stations) == (20, 1, 2)
    assert serving_names(signals) == ["11"] * 14 + ["12"] * 7
    assert signals.rsrp_dbm[:, :, 0].tolist() == [[*heard.values()] for _, heard, _ in DRIVE]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_drive(layout):
    assert_is_the_drive(read_signals(LAYOUTS[layout]))


@pytest.mark.parametrize("day", ["2021/05/22-", "2021-05-22-", "22.05.2021-", "2021-05-22:", ""])
def test_the_one_column_of_clock_times_may_have_any_name(day):
    clock = [f"{day}16:37:{time:02}" for time, *_ in DRIVE]
    assert_is_the_drive(read_signals(SLOTS.drop(columns="time").assign(FirstSeen=clock)))


@pytest.mark.parametrize(
    ("name", "per_second"),
    [("epochMillis", 10**3), ("currentTimeMillis", 10**3), ("elapsedRealtimeNanos", 10**9)],
)
def test_androids_names_of_times_state_their_unit(name, per_second):
    times = {name: (SLOTS["time"] + 5000) * per_second}
    assert_is_the_drive(read_signals(SLOTS.drop(columns="time").assign(**times)))


def test_detected_cells_are_not_mixed_up_with_neighbours():
    log = LAYOUTS["UMTS"].copy()
    log.insert(1, "Detected PSC(0)", 99)
    signals = read_signals(log.assign(**{"Detected RSCP (dBm)(0)": -110}))
    assert dict(zip(signals.station_names, signals.rsrp_dbm[3, :, 0], strict=True)) == {
        "11": -73,
        "12": -87,
        "99": -110,
    }


def test_a_records_dbm_is_its_signal_and_its_level_is_bars(tmp_path):
    def record(time, heard, own):
        cells = [{"registered": c == own, "dbm": heard[c], "level": 3, "pci": c} for c in heard]
        return json.dumps({"time": time, "cells": cells})

    (path := tmp_path / "log.jsonl").write_text("\n".join(record(*at) for at in DRIVE))
    assert_is_the_drive(read_signals(path))


def test_the_flag_of_a_link_does_not_name_the_cell_1():
    log = SLOTS.replace({"PCI": {11: 1}, "N1 PCI": {11: 1}}).assign(is_attached=1.0)
    assert serving_names(read_signals(log)) == ["1"] * 14 + ["12"] * 7


def test_the_rows_of_a_secondary_cell_are_no_handovers():
    primary = SLOTS.assign(**{"Serving Cell Index": "PCell"})
    secondary = primary.assign(**{"Serving Cell Index": "1_SCell", "PCI": 99})
    log = pd.concat([primary, secondary.eval("time = time + 0.5")])
    assert len(recorded_handovers(read_signals(log, tick=0.5))) == 1


def test_a_sparse_scan_has_no_serving_cell():
    log = long_log("ssid", lambda *_: "guest").query("cell_id == 11 or time % 7 == 0")
    assert read_signals(log).serving is None


def test_a_serving_signal_without_a_cell_gets_the_options_of_all_slots():
    log = slots_log("tower", "RSRP", "N1 PCI", "N1 RSRP").assign(**{"N2 PCI": 9, "N2 RSRP": -99})
    with pytest.raises(InputError, match="may be the serving one") as error:
        read_signals(log)
    pairs = [pair.replace("CELL", "tower") for pair in advice(error, "--pair")]
    assert serving_names(read_signals(log, pairs=pairs)) == ["11"] * 14 + ["12"] * 7


def test_runs_that_share_their_times_are_asked_about():
    log = pd.concat([SLOTS.assign(run=1), SLOTS.eval("PCI = PCI + 50").assign(run=2)])
    with pytest.raises(InputError, match="rows of one time disagree") as error:
        read_signals(log)
    roles = [role.replace("COLUMN", "run") for role in advice(error, "--role")]
    assert [read_signals(log, roles=role).n_users for role in roles] == [2, 1]


def test_a_row_per_cell_without_a_header_is_not_taken_for_two_cells(tmp_path):
    rows = [f"{t},{cell},{dbm + 141}" for t, heard, _ in DRIVE for cell, dbm in heard.items()]
    (path := tmp_path / "ns3.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match="index-LTE"):
        read_signals(path, roles="time=1")
    options = {"roles": "time=1", "power_unit": "index-LTE"}
    with pytest.raises(InputError, match="set --cell-columns and --value-column"):
        read_signals(path, **options)
    signals = read_signals(path, cell_columns="2", value_column="3", **options)
    assert signals.rsrp_dbm[3, :, 0].tolist() == [-73, -87]


def test_a_serving_column_that_says_nothing_is_refused():
    with pytest.raises(InputError, match="mode neither names cells"):
        read_signals(long_log("mode", kinds("camped", "seen")), roles="serving=mode")


def test_a_list_of_handovers_gets_no_advice_on_ticks():
    times = pd.date_range("2024-05-17", periods=20, freq="10min").astype(str)
    with pytest.raises(InputError, match="too few to judge any method"):
        read_signals(pd.DataFrame({"time": times, "pci": np.arange(20) % 4, "rsrp": -80}))
