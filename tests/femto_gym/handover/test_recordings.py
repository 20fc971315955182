"""Recorded RSRP over time, in each layout."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from femto_gym import InputError
from femto_gym.handover import read_signals

RSRP = np.array([[-80.0, -95.0], [-85.0, -90.0], [-91.0, -np.inf], [-96.0, -82.0]])
LAYOUTS = {
    "wide": "time,A,B\n0,-80,-95\n0.5,-85,-90\n1,-91,\n1.5,-96,-82\n",
    "milliseconds": "id;Time (ms);A;B\n"
    "1;0;-80,0;-95\n2;500;-85;-90\n3;1000;-91;n/a\n4;1500;-96;-82\n",
    "long": "timestamp,pci,rsrp\n"
    + "".join(
        f"2024-05-31T23:59:{58 + 0.5 * tick:04.1f},{cell},{RSRP[tick, place]}\n"
        for tick in (0, 1, 3, 2)
        for place, cell in enumerate("AB")
        if RSRP[tick, place] > -np.inf
    ),
    "drive test": "Date,Time,PCI,RSRP,N1 PCI,N1 RSRP\n2024-05-31,23:59:59.0,A,-80,B,-95\n"
    "2024-05-31,23:59:59.5,A,-85,B,-90\n2024-06-01,00:00:00.0,A,-91,,\n"
    "2024-06-01,00:00:00.5,B,-82,A,-96\n",
}


def written(tmp_path, text):
    (path := tmp_path / "drive.csv").write_text(text)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_signals(layout, tmp_path):
    signals = read_signals(written(tmp_path, LAYOUTS[layout]))
    bridged = np.where(-np.inf == RSRP, (-90 - 82) / 2, RSRP)
    assert np.array_equal(signals.rsrp_dbm[:, :, 0], bridged) and signals.active.all()
    assert (signals.tick, list(signals.station_names)) == (0.5, ["A", "B"])


def test_a_matrix_needs_its_tick_and_may_have_a_row_per_cell(tmp_path):
    long = np.tile(RSRP, (10, 1))
    savemat(tmp_path / "by_cell.mat", {"rsrp": long.T})
    np.save(tmp_path / "whole.npy", long[:, :, None])
    for source, more in ((long, {}), (tmp_path / "by_cell.mat", {"transpose": True})):
        assert np.array_equal(read_signals(source, tick=0.01, **more).rsrp_dbm[:, :, 0], long)
    assert read_signals(tmp_path / "whole.npy", tick=0.1).duration == pytest.approx(3.9)
    with pytest.raises(InputError, match=r"no column of times.*--tick"):
        read_signals(long)
    with pytest.raises(InputError, match="more cells than ticks; set --transpose"):
        read_signals(tmp_path / "by_cell.mat", tick=0.01)


def test_users_share_one_clock_and_are_absent_outside_their_rows():
    rows = [(t, "car", -80 - t, -90) for t in range(4)] + [(t, "bus", -70, -99) for t in (2, 3, 4)]
    signals = read_signals(pd.DataFrame(rows, columns=["time", "vehicle", "A", "B"]))
    assert signals.active.T.astype(int).tolist() == [[1, 1, 1, 1, 0], [0, 0, 1, 1, 1]]
    assert signals.rsrp_dbm[3, 0].tolist() == [-83, -70]


def test_uneven_times_are_resampled(tmp_path, caplog):
    times = [0, 1, 2, 4, 5, 6, 30, 31]
    path = written(tmp_path, "time,A,B\n" + "".join(f"{t},{-80 - t},-90\n" for t in times))
    assert read_signals(path, tick=0.5).rsrp_dbm[5, 0, 0] == -82.5
    signals = read_signals(path)
    assert signals.rsrp_dbm[3, 0, 0] == -83 and "absent in gaps of 23 s" in caplog.text
    assert np.flatnonzero(signals.active).tolist() == [*range(7), 30, 31]


def test_another_unit_must_be_named(tmp_path):
    path = written(tmp_path, "time,A,B\n0,1e-8,1e-9\n1,1e-9,1e-8\n")
    with pytest.raises(InputError, match="--power-unit"):
        read_signals(path)
    assert read_signals(path, power_unit="mW").rsrp_dbm[0, :, 0].tolist() == [-80, -90]


def test_the_parts_of_a_split_share_no_entry():
    signals = read_signals(-80 - np.arange(100.0)[:, None] * [0.1, 0.2], tick=1)
    for least, sizes in ((0, (75, 25)), (30, (69, 31)), (90, (50, 50))):
        first, second = signals.split(least=least)
        assert (len(first.rsrp_dbm), len(second.rsrp_dbm)) == sizes
        assert np.array_equal(np.vstack([first.rsrp_dbm, second.rsrp_dbm]), signals.rsrp_dbm)


def test_a_simulated_signal_may_fade_without_a_floor_but_a_marker_is_refused():
    fading = np.column_stack([np.full(100, -80.0), np.linspace(-180, -279, 100)])
    heard = read_signals(fading, tick=0.01).rsrp_dbm[:, 1, 0]
    assert np.array_equal(heard, np.where(fading[:, 1] < -250, -np.inf, fading[:, 1]))
    for marked in (np.where(fading < -200, -255, fading), np.where(fading < -270, -999, fading)):
        with pytest.raises(InputError, match=r"--missing -(255|999)"):
            read_signals(marked, tick=0.01)
