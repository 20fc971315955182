"""The noise that RSRP meets, each cell's frequency, and who shares a carrier."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

from femto_gym import InputError
from femto_gym.files import frequencies
from femto_gym.scenarios import from_rx_power, from_sites
from femto_gym.traffic import Traffic, simulate
from femto_gym.traffic.generator import TraceGenerator

FAULTS = ROOT / "tests" / "cases" / "faults"


def milliseconds(dbm, noise_hz):
    return 8000 / (10e3 * np.log2(1 + 10 ** ((dbm + 174) / 10) / noise_hz))


def cells(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"x": 10.0 * np.arange(count), "y": 0.0, "tier": "macro", **columns})


@pytest.mark.parametrize(
    ("option", "noise_hz", "note"),
    [(None, 15e3, "one subcarrier of 15 kHz"), (30e3, 30e3, "30 kHz"), (0, 10e6, "whole band")],
)
def test_rsrp_meets_the_noise_of_one_subcarrier(option, noise_hz, note, caplog):
    caplog.set_level("INFO")
    pool = from_rx_power(FAULTS / "rsrp_one_cell.csv", subcarrier_hz=option)
    assert 1e3 * pool.network.service_time[0, 0] == pytest.approx(milliseconds(-110, noise_hz))
    assert pool.network.rx_power_dbm.tolist() == [[-110, -100]] and note in caplog.text
    assert milliseconds(-110, 15e3) == pytest.approx(0.1082, abs=5e-5)
    traffic = Traffic(n_arrivals=1, max_efficiency=None, file_bits=8000)
    trace = (generator := TraceGenerator(pool, traffic)).trace(0)
    latency = simulate(trace, [0], traffic, generator.radio)
    assert 1e3 * latency == pytest.approx(milliseconds(trace.rx_power_dbm[0], noise_hz))


def test_each_reading_meets_its_own_noise():
    wide = from_rx_power(pd.DataFrame({"RSRP A": [-110, -100], "RSRP B": [np.nan, -90]}))
    rssi = from_rx_power(pd.DataFrame({"point": [1, 2], "bssid": "a", "rssi": [-110, -100]}))
    both = pd.DataFrame(
        {"LTE PCI": [1], "LTE RSRP": [-110], "GSM Cell ID": [7], "GSM RxLev": [-100]}
    )
    times = [1e3 * each.network.service_time[:, 0] for each in (wide, rssi, from_rx_power(both))]
    assert times[0][0] == times[2][0] == pytest.approx(milliseconds(-110, 15e3))
    assert [times[1][0], times[2][1]] == pytest.approx(milliseconds(np.array([-110, -100]), 10e6))
    with pytest.raises(InputError, match=r"--subcarrier-spacing.*in Hz"):
        from_rx_power(FAULTS / "rsrp_one_cell.csv", subcarrier_hz=30)


def test_a_cell_s_own_frequency_sets_its_path_loss(cli):
    lists = FAULTS / "cells_700mhz.csv", FAULTS / "users_near.csv"
    low, high = from_sites(*lists).network.rx_power_dbm
    assert low - high == pytest.approx(20 * np.log10(5), abs=1e-9)
    old = from_sites(*lists, frequency_ghz=3.5).network
    assert old == from_sites(*lists, roles="frequency=none").network
    np.testing.assert_allclose(old.rx_power_dbm[0], high)
    status, out, _ = cli("inspect", "--stations", lists[0], "--frequency", 2, "--json")
    assert status == 0 and json.loads(out)["n_stations"] == 2


@pytest.mark.parametrize(
    ("columns", "mhz"),
    [
        ({"earfcn": [6300, 1300, 3100, 66786]}, [806, 1815, 2655, 2145]),
        ({"nr_arfcn": [636666, 156510]}, [3549.99, 782.55]),
        ({"radio": ["GSM", "UMTS", "LTE"], "channel": [62, 10700, 62]}, [947.4, 2140, 2116.2]),
        ({"bssid": ["a", "b"], "channel": [6, 36]}, [2437, 5180]),
        ({"band": ["B20", "n78", "LTE1800", "2.6 GHz", "3"]}, [806, 3550, 1800, 2600, 1842.5]),
        ({"Fréquence": [0.8, 3500, 1_815_000]}, [800, 3500, 1815]),
        ({"frequency (GHz)": [0.7, np.nan], "band": ["x", "2600"]}, [700, 2600]),
    ],
)
def test_channel_numbers_and_bands_give_frequencies(columns, mhz):
    assert 1e3 * from_sites(cells(**columns)).frequency_ghz == pytest.approx(mhz)


def test_an_unknown_frequency_is_said_and_not_guessed(caplog):
    for columns in ({"arfcn": [62, 100]}, {"carrier": [1, 2]}):
        caplog.clear()
        assert from_sites(cells(**columns)).frequency_ghz is None
        assert "gives no frequency for 2 station(s)" in caplog.text
    assert np.isnan(frequencies.of_channel(5000, "4G"))
    with pytest.raises(InputError, match="'7' is no plausible frequency"):
        from_sites(cells(**{"frequency (MHz)": [7, 800]}))


@pytest.mark.parametrize(
    ("columns", "shared"),
    [
        ({"operator": [*"ABA"], "band": [800] * 3}, [0, 1, 0]),
        ({"operator": [*"ABA"], "frequency": [800] * 3}, [0, 1, 0]),
        ({"operator": [*"ABA"], "frequency": [806, 806, 816]}, [0, 0, 1]),
        ({"operator": [*"ABA"], "earfcn": [6300] * 3}, [0, 0, 0]),
        ({"radio": ["GSM", "LTE", "4G"], "channel": [62] * 3}, [0, 1, 1]),
        ({"arfcn": [62, None, None], "earfcn": [None, 62, 62]}, [0, 1, 1]),
    ],
)
def test_cells_interfere_only_if_they_can_share_spectrum(columns, shared):
    listed = from_sites(cells(**columns)).carrier
    survey = pd.DataFrame({"point": 1, "cell": [*"abc"], "rssi": [-70, -80, -90], **columns})
    for carrier in (listed, from_rx_power(survey).network.carrier):
        assert pd.factorize(np.array(carrier))[0].tolist() == shared


def test_operators_and_technologies_divide_a_band_unless_its_column_is_named(caplog):
    path = FAULTS / "cells_band_operators.csv"
    assert len(set(from_sites(path).carrier)) == 3
    assert len(set(from_sites(path, roles="carrier=band").carrier)) == 1
    caplog.clear()
    assert from_sites(FAULTS / "sites_operateur.csv", tier="macro").carrier == ("Alpha", "Beta") * 2
    assert "2 operators" in caplog.text


def test_a_skipped_column_that_splits_a_site_gets_a_question(caplog):
    from_sites(cells(Firma=[*"ABAB"], azimuth=[0, 120, 240, 0], town=["X"] * 4))
    assert "differ in Firma" in caplog.text and "town" not in caplog.text
    caplog.clear()
    from_sites(cells(sector=[*"ABC"] * 2, azimuth=[0, 120, 240] * 2).assign(x=[0] * 3 + [900] * 3))
    assert "differ in" not in caplog.text
