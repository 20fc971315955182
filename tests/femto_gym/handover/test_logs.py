"""Logs as phones, modems and scanners write them. All values are made up."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from drive_logs import DRIVE, advice, long_log, serving_names, slots_log
from oracles import ROOT

from femto_gym import InputError
from femto_gym.handover import STANDARD_SETS, Handover, Signals, read_signals, simulate
from femto_gym.handover.simulation import recorded_handovers
from femto_gym.scenarios import from_sites

FAULTS = ROOT / "tests" / "cases" / "faults"


def wide_log(first, second):
    rows = [(t, heard[11], heard[12], own) for t, heard, own in DRIVE]
    return pd.DataFrame(rows, columns=["time", first, second, "serving cell"])


SAYS_SERVING = {
    "registered": long_log("mRegistered", lambda cell, own: "YES" if cell == own else "NO"),
    "0 or 1": long_log("isServingCell", lambda cell, own: int(cell == own)),
    "a flag that is named like a cell": long_log("serving_cell", lambda c, own: int(c == own)),
    "neighbouring": long_log("neighboring", lambda cell, own: cell != own),
    "a kind": long_log("type", lambda cell, own: "Serving" if cell == own else "Neighbor"),
    "a label": long_log("connected_pci", lambda _, own: own),
    "a label that comes first": long_log("serving_cell_id", lambda _, own: own).iloc[:, ::-1],
    "slots": slots_log("PCI", "RSRP", "N1 PCI", "N1 RSRP"),
    "a cell id that is a PCI": slots_log("PCell PCI", "PCell RSRP", "N1_Cell_ID", "N1_RSRP"),
    "G-NetTrack Pro": slots_log("PSC", "Level", "NCell1", "NRxLev1").assign(
        Node=lambda log: 500 + log["PSC"],
        CellID=3,
        Cellname="",
        NetworkTech="4G",
        LTERSSI=-60,
        ARFCN=100,
        IMEI="",
        SecondCell_PSC="",
        SecondCell_RSRP="-",
        NTech1="4G",
        NCellName1="",
        NCellid1=0,
        NARFCN1=100,
        Location="G",
        State="D",
    ),
    "XCAL": slots_log(
        "LTE-S_PCell PCI", "LTE-S_PCell RSRP", "LTE-S_Best_N1_Cell_ID", "LTE-S_Best_N1_RSRP"
    ).assign(**{"LTE-S_PCell Cell ID(Search)": 7, "LTE-S_PCell RSRP(Ant0)": -99}),
    "wide": wide_log("RSRP 11", "RSRP 12"),
}


def counts(signals):
    events = simulate(signals, STANDARD_SETS[3][0], Handover(measurement_error_db=0))
    kinds = Counter(event.kind for event in events)
    return kinds["handover"] + kinds["ping-pong"], kinds["handover-failure"] + kinds["link-failure"]


@pytest.mark.parametrize("layout", SAYS_SERVING)
def test_a_log_says_which_cell_served(layout):
    signals = read_signals(SAYS_SERVING[layout])
    assert serving_names(signals) == ["11"] * 14 + ["12"] * 7
    assert np.sort(signals.rsrp_dbm[3, :, 0]).tolist() == [-87, -73]
    assert [event.time for event in recorded_handovers(signals)] == [13.5]


@pytest.mark.parametrize("layout", ["flags", "label", "neighbours"])
def test_a_record_may_hold_a_list_of_cells(layout, tmp_path):
    def record(time, heard, own):
        cells = [{"pci": cell, "dbm": dbm, "rsrp": dbm} for cell, dbm in heard.items()]
        if layout == "neighbours":
            return {"time": time, "serving": cells.pop(own - 11), "neighbors": cells}
        if layout == "label":
            return {"abs_time": time, "connected_pci": own, "cells": cells}
        return {"time": time, "cells": [c | {"is_connected": c["pci"] == own} for c in cells]}

    (path := tmp_path / "log.txt").write_text("\n".join(json.dumps(record(*at)) for at in DRIVE))
    assert serving_names(read_signals(path)) == ["11"] * 14 + ["12"] * 7


def test_neighbours_whose_cell_ids_are_0_go_by_their_other_column():
    assert read_signals(SAYS_SERVING["G-NetTrack Pro"][:10]).station_names == ("11", "12")


def test_the_serving_cell_is_named_or_left_out_by_its_role_and_a_scanner_has_none():
    log = long_log("mine", lambda _, own: own)
    assert read_signals(log).serving is None
    assert serving_names(read_signals(log, roles={"serving": "mine"}))[13:15] == ["11", "12"]
    assert read_signals(SAYS_SERVING["slots"], roles="serving=none").serving is None
    assert read_signals(slots_log("PCI 1", "RSRP 1", "PCI 2", "RSRP 2")).serving is None


@pytest.mark.parametrize("serving", [np.zeros((3, 2)), np.full((3, 1), 2), np.full((3, 1), 0.5)])
def test_a_serving_cell_that_does_not_exist_is_refused(serving):
    with pytest.raises(InputError, match="serving"):
        Signals(np.full((3, 2, 1), -80), serving=serving)


@pytest.mark.parametrize(
    ("name", "cells", "handovers"),
    [
        ("ho_neighbour_drops.csv", 5, 3),
        ("ho_node_is_site.tsv", 2, 1),
        ("ho_best_neighbour.csv", 2, 1),
        ("ho_nested_cells.jsonl", 2, 1),
        ("ho_time_format.csv", 2, 1),
        ("ho_event_rows.csv", 2, 0),
        ("android_names.csv", 2, 0),
    ],
)
def test_a_phones_log_has_one_user_whose_handovers_succeed(name, cells, handovers):
    signals = read_signals(FAULTS / name)
    assert (signals.n_users, signals.n_stations) == (1, cells)
    assert counts(signals) == (handovers, 0) and signals.active.all()


def test_a_cell_that_the_user_has_left_is_behind_the_new_one_and_then_fades():
    old = read_signals(FAULTS / "ho_neighbour_drops.csv").rsrp_dbm[:, 0, 0]
    assert old[9:13].tolist() == [-75, -78, -79, -80] and old[30] == -np.inf


def test_a_short_stay_in_another_cell_is_not_bridged():
    log = pd.DataFrame({"time": range(9), "PCI": [1] * 3 + [2] * 3 + [1] * 3, "RSRP": -75})
    assert counts(read_signals(log.assign(**{"N1 PCI": 9, "N1 RSRP": -100}))) == (2, 0)


def test_neighbours_may_be_listed_now_and_then():
    log = SAYS_SERVING["slots"].astype(float)
    log.loc[log["time"] % 5 > 0, ["N1 PCI", "N1 RSRP"]] = np.nan
    assert read_signals(log).rsrp_dbm[:14, 1, 0].tolist() == [-90 + t for t in range(14)]


def test_a_scanner_may_give_each_cell_a_time_of_its_own():
    rows = [(t + cell / 1000, cell, dbm) for t, heard, _ in DRIVE for cell, dbm in heard.items()]
    signals = read_signals(pd.DataFrame(rows, columns=["time", "pci", "rsrp"]))
    assert signals.tick == 1 and signals.active.all() and counts(signals) == (1, 0)


def test_the_nights_of_a_log_of_many_days_are_shortened():
    days = [SAYS_SERVING["slots"].eval(f"time = time + {86_400 * day}") for day in range(400)]
    signals = read_signals(pd.concat(days))
    assert signals.duration == 400 * 20 + 399 * 60 and len(recorded_handovers(signals)) == 400


def test_rows_may_end_in_a_delimiter_or_leave_out_their_empty_slots(tmp_path):
    header = "Date Time,PCI,EARFCN,RSRP," + ",".join(f"N{n} PCI,N{n} RSRP" for n in (1, 2, 3))
    rows = [f"01/29/25 15:40:{t:02},7,100,-80" + ",8,-90" * (1 + t % 3) for t in range(30)]
    for text in (rows, [row + ",8,-90" * (2 - t % 3) + "," for t, row in enumerate(rows)]):
        (path := tmp_path / "modem.txt").write_text("\n".join([header, *text]))
        assert read_signals(path).rsrp_dbm[:, :, 0].tolist() == [[-80, -90]] * 30


def test_a_table_without_times_has_a_tick_for_each_of_its_points():
    log = SAYS_SERVING["registered"].rename(columns={"time": "point"})
    assert [e.time for e in recorded_handovers(read_signals(log, tick=2))] == [27]


def test_nodes_that_are_there_together_are_users():
    log = pd.concat([SAYS_SERVING["slots"].assign(node=node) for node in (1, 2)])
    assert read_signals(log).n_users == 2


@pytest.mark.parametrize("cells", [[1] * 20 + [2] * 20, [1, 1, 1, 2, 2, 2] * 7])
def test_a_log_without_neighbours_is_refused(cells):
    log = pd.DataFrame({"time": range(len(cells)), "pci": cells, "rsrp": -75})
    for source in (log, FAULTS / "ho_serving_only.csv"):
        with pytest.raises(InputError, match=r"0% .* too few to judge any method"):
            read_signals(source)


def test_slots_that_may_be_phones_are_asked_about():
    with pytest.raises(InputError, match="several phones, or the cells of one user") as error:
        read_signals(path := FAULTS / "ho_two_phones.csv")
    assert read_signals(path, pairs=advice(error, "--pair")).station_names == ("11", "77")
    own = SAYS_SERVING["slots"].set_index("time")
    log = own.add_prefix("MS1 ").join(own.add([50, 0, 50, 0]).add_prefix("MS2 "))
    with pytest.raises(InputError, match="several phones") as error:
        read_signals(log)
    signals = read_signals(log, columns=advice(error, "--columns"))
    assert serving_names(signals) == ["11"] * 14 + ["12"] * 7


def test_unknown_names_get_the_options_of_a_log():
    log = SAYS_SERVING["registered"].rename(columns={"cell_id": "zelle", "rsrp": "pegel"})
    with pytest.raises(InputError, match=r"set --cell-columns and --value-column"):
        read_signals(log)
    signals = read_signals(
        log.rename(columns=str.upper), cell_columns="zelle", value_column="pegel"
    )
    assert serving_names(signals) == ["11"] * 14 + ["12"] * 7


@pytest.mark.parametrize(("start", "step"), [(0, 1e3), (6e13, 1e9)])
def test_times_that_count_less_than_seconds_get_their_unit(start, step):
    log = SAYS_SERVING["slots"].eval(f"time = {start} + {step} * time")
    with pytest.raises(InputError, match="is few for handovers") as error:
        read_signals(log)
    assert read_signals(log, time_unit=advice(error, "--time-unit")[0]).duration == 20


def test_a_mobility_script_is_named_with_what_to_export():
    with pytest.raises(InputError, match=r"ns-2.*columns user, time, x and y"):
        from_sites(FAULTS / "sites.csv", FAULTS / "ns2_mobility.tcl")
    exported = pd.DataFrame({"user": 0, "time": [0, 1], "x": [10, 20], "y": 20})
    assert from_sites(FAULTS / "sites.csv", exported).duration == 1


def test_any_id_that_tells_the_rows_of_a_time_apart_names_the_tracks():
    scenario = from_sites(FAULTS / "sites.csv", FAULTS / "tracks_name_id.csv")
    assert scenario.tracks.names == ("car1", "car2")
