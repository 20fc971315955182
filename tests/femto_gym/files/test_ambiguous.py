"""Times, units and markers that can be read two ways. Each test follows the advice that it gets."""

import re

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

from femto_gym import InputError
from femto_gym.files import TableFormat
from femto_gym.handover import read_signals
from femto_gym.scenarios import from_rx_power, from_service_times, from_sites
from femto_gym.traffic import read_arrivals, read_profile

FAULTS = ROOT / "tests" / "cases" / "faults"


def steps(times, pattern=None):
    arrivals = read_arrivals(
        pd.DataFrame({"time": times}), table_format=TableFormat(time_format=pattern)
    )
    return np.diff(arrivals.time).tolist()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("ho_role_time.csv", "--role", "time=clock"),
        ("ho_time_format.csv", "--time-format", "%m-%d %H:%M:%S.%f"),
    ],
)
def test_a_recording_takes_the_option_that_its_refusal_names(cli, name, option, value):
    command = ["compare", "--handover", "--rx-power", FAULTS / name, "-m", "a3@set=3"]
    command += ["--measurement-error-db", 0, "--duration", 40, "--n-instances", 1]
    if option == "--role":  # Android's dates need no option.
        status, _, errors = cli(*command)
        assert status == 2 and option in errors
    assert cli(*command, option, value, "--out", "out")[0] == 0
    summary = pd.read_csv("out/summary.csv").set_index("method").loc["a3@set=3"]
    assert summary["handover_rate"] == pytest.approx(1 / 40)


def test_a_spreadsheets_minutes_and_seconds_are_not_hours_and_minutes():
    assert read_signals(FAULTS / "times_minutes_seconds.csv").tick == 0.2
    assert steps(["59:59.6", "59:59.8", "00:00.0"]) == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize(
    ("times", "readings"),
    [
        (["14:07", "14:08"], {60, 1}),
        (["24-01-12 23:59:59", "24-01-13 00:00:01"], {365 * 86_400 + 2, 2}),
        (["01/02/2024 10:00", "02/02/2024 10:00"], {86_400, 31 * 86_400}),
        (["1/2/24 11:00:00.5 PM", "2/2/24 11:00:00.5 PM"], {86_400, 31 * 86_400}),
    ],
)
def test_each_time_format_that_a_refusal_offers_works(times, readings):
    with pytest.raises(InputError) as refusal:
        steps(times)
    offered = re.findall(r"--time-format (?:'(.*?)'|(\S+))", str(refusal.value))
    assert {steps(times, quoted or bare)[0] for quoted, bare in offered} == readings


def test_a_two_digit_year_is_read_where_the_order_makes_no_difference():
    assert steps(["24-01-12 10:00:00", "24-01-12 10:00:02"]) == [2]
    assert steps(["23.59.59", "00.00.01"], "%H.%M.%S") == [2]


def test_a_reports_index_is_refused_and_converted_on_request():
    path = FAULTS / "rsrp_report_index.csv"
    for read in (from_rx_power, read_signals):
        with pytest.raises(InputError, match=r"line 2.*141 in LTE.*157 in NR.*index-LTE"):
            read(path)
    assert read_signals(path, power_unit="index-LTE").rsrp_dbm[0, :, 0].tolist() == [-96, -103]
    assert from_rx_power(path, power_unit="index-NR").network.rx_power_dbm[0, 0] == 45 - 157
    with pytest.raises(InputError, match="hardly dBm"):
        from_rx_power(pd.DataFrame({"point": 1, "cell": [1, 2], "RxLev (dBm)": [40, 25]}))


def test_a_recording_meets_the_noise_that_a_survey_does():
    assert read_signals(FAULTS / "ho_wifi_rssi.csv").noise_dbm == -174 + 70 + 9
    assert read_signals(FAULTS / "ho_wifi_rssi.csv", bandwidth_hz=20e6).noise_dbm == -92
    for name, noise_dbm in (("rsrp", -123), ("level", -123), ("NR SS-RSRP", -120), ("rssi", -95)):
        log = pd.DataFrame({"time": [0, 0, 1, 1], "pci": [1, 2] * 2, name: [-80, -90] * 2})
        assert read_signals(log).noise_dbm == noise_dbm
        assert from_rx_power(log).radio.noise_dbm + 9 == pytest.approx(noise_dbm, abs=0.3)


@pytest.mark.parametrize("cell_columns", [None, "mPci,mEarfcn"])
def test_androids_names_give_two_bands(cell_columns):
    pool = from_rx_power(FAULTS / "android_names.csv", cell_columns=cell_columns)
    network = pool.network
    sinr_db = 10 * np.log10(pool.radio.sinr(network.rx_power_dbm, network.carrier).max(axis=0))
    assert network.carrier == ("100", "6300") and np.median(sinr_db) == pytest.approx(51, abs=1)


def test_the_one_carrier_column_of_a_long_table_counts_under_any_name():
    log = pd.DataFrame({"point": 1, "pci": [1, 2], "modem earfcn": [100, 6300], "rsrp": -80})
    assert from_rx_power(log).network.carrier == ("100", "6300")


def test_a_marker_hits_no_carrier_time_or_position():
    assert from_rx_power(FAULTS / "missing_hits_carrier.csv", missing=6300).n_stations == 3
    assert read_signals(FAULTS / "missing_hits_carrier.csv", missing=[6300, 0, 11]).n_stations == 3
    sites = from_sites(pd.DataFrame({"x": [0, 90], "y": 0, "power": [0, 24]}), missing=0)
    assert sites.station_xy.tolist() == [[0, 0], [90, 0]] and np.isnan(sites.power_dbm[0])


def test_a_reading_that_may_be_of_two_carriers_is_refused_by_its_line():
    with pytest.raises(InputError, match=r"line 2, column 'EARFCN'.*--where 'EARFCN!='"):
        from_rx_power(FAULTS / "blank_channel.csv")
    assert from_rx_power(FAULTS / "blank_channel.csv", where="EARFCN!=").n_stations == 4


def test_hours_keep_their_place_in_a_profile():
    assert read_profile(FAULTS / "profile_two_days_in_hours.csv") == (1, 7, 13, 19)
    with pytest.raises(InputError, match=r"only 10 hours.*--profile-days all"):
        read_profile(FAULTS / "profile_office_hours.csv")
    assert read_profile(FAULTS / "profile_office_hours.csv", one_day=False) == tuple(range(8, 18))
    for name, times, loads in (
        ("hour", range(1, 49), [*range(24)] * 2),
        ("hour of day", np.roll(range(24), 5), np.roll(range(24), 5)),
        ("time (min)", range(0, 2880, 60), [*range(24)] * 2),
    ):
        assert read_profile(pd.DataFrame({name: times, "load": loads})) == tuple(range(24))
    with pytest.raises(InputError, match="--time-unit h"):
        read_profile(pd.DataFrame({"time": range(8, 18), "load": 1}))


def test_a_binary_column_is_skipped():
    assert read_arrivals(FAULTS / "arrivals_binary_column.parquet").bits == (80, 160, 240)


def test_a_bad_time_in_gpx_is_named():
    with pytest.raises(InputError, match=r"'01\.05\.2024 10:00:00' is no time"):
        from_sites(pd.DataFrame({"lat": [52], "lon": [5]}), FAULTS / "track_bad_times.gpx")


def test_an_uplink_earfcn_is_no_channel_of_nr_and_late_bands_are_known():
    def mhz(**columns):
        count = len(next(iter(columns.values())))
        sites = from_sites(pd.DataFrame({"x": range(count), "y": 0, **columns}))
        return 1e3 * sites.frequency_ghz

    np.testing.assert_allclose(mhz(earfcn=[132_322, 67_436, 68_961]), [np.nan, 748, 463.5])
    np.testing.assert_allclose(mhz(earfcn=[132_322, 126_400], radio=["LTE", "NR"]), [np.nan, 632])
    bands = ["67", "B68", "72", "85", "n75", "n76"]
    np.testing.assert_allclose(mhz(band=bands), [748, 768, 463.5, 737, 1474.5, 1429.5])


@pytest.mark.parametrize("name", ["ho_lunch_break.csv", "ho_two_days.csv"])
def test_a_user_is_absent_in_a_break_between_two_drives(name):
    signals = read_signals(FAULTS / name, tick=1)
    strongest = signals.rsrp_dbm[signals.active[:, 0], :, 0].argmax(axis=1)
    assert len(strongest) == 82 and np.count_nonzero(np.diff(strongest.reshape(2, 41))) == 2


def test_columns_without_a_unit_beside_milliseconds_are_not_taken_for_seconds():
    times = pd.DataFrame({"a (ms)": [2.5, 3], "b": [4.5, 1]})
    with pytest.raises(InputError, match="--time-unit ms"):
        from_service_times(times)
    assert from_service_times(times, unit="ms").network.service_time[1, 0] == pytest.approx(4.5e-3)


def test_azimuths_that_are_all_0_stand_for_none():
    sites = pd.DataFrame({"x": [0, 200, 400, 600], "y": 0, "azimuth": 0})
    assert from_sites(sites).azimuth_deg is None
    assert list(from_sites(sites, roles="azimuth=azimuth").azimuth_deg) == [0] * 4
