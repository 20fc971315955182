"""Load profiles, as operators and public sets have them."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT
from PIL import Image

from femto_gym import InputError
from femto_gym.traffic import read_profile

FAULTS = ROOT / "tests" / "cases" / "faults"
DAY = (0.2, 0.1, 0.6, 0.9)


def read(tmp_path, text, **keywords):
    (tmp_path / "day.csv").write_text(text)
    return read_profile(tmp_path / "day.csv", **keywords)


def table(times, loads=DAY, header="time,load"):
    return header + "\n" + "".join(f"{t},{x}\n" for t, x in zip(times, loads, strict=True))


@pytest.mark.parametrize(
    ("name", "keywords", "loads", "note"),
    [
        ("per_cell", {}, (0.15, 0.075, 0.45, 0.675), "combined the 3 rows of each moment"),
        ("per_cell", {"where": "BS=B_1"}, DAY, "4 periods of 21600 s, from 00:00"),
        ("squares", {}, (4, 2, 12, 18), "combined the 2 rows"),
        ("squares", {"combine": "sum"}, (8, 4, 24, 36), "by their sum"),
        ("two_days_gap", {}, DAY, "has gaps"),
        ("clock_order", {}, (0.2, 0.5, 1, 0.8), "from 00:00"),
        ("clock_uneven", {"period": 43_200}, (0.65, 0.4), "2 periods"),
        ("blank_last", {"where": "load!=", "one_day": False}, (0.2, 0.5, 1), "3 periods"),
    ],
)
def test_exports_give_their_day(name, keywords, loads, note, caplog):
    caplog.set_level("INFO")
    assert read_profile(FAULTS / f"profile_{name}.csv", **keywords) == pytest.approx(loads)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("clock_uneven", "equal length.*--profile-period"),
        ("blank_last", "line 5.*no load"),
        ("error_cell", "line 3.*#DIV/0!"),
    ],
)
def test_no_period_is_dropped_or_stretched(name, cause):
    with pytest.raises(InputError, match=cause):
        read_profile(FAULTS / f"profile_{name}.csv")


@pytest.mark.parametrize(
    "text",
    [
        "0.2\n0.1\n0.6\n0.9\n",
        "Hour;Mean load\n0;0,2\n6;0,1\n12;0,6\n18;0,9\n",
        "time\tload\n00:00\t0,2\n06:00\t0,1\n12:00\t0,6\n18:00\t0,9\n",
        "time|load\n00:00|0,2\n06:00|0,1\n12:00|0,6\n18:00|0,9\n",
        table(
            ["00:00-06:00", "06:00-12:00", "12:00-18:00", "18:00-24:00"],
            header="Slot,PRB utilisation (%)",
        ),
        table(["12:00 AM", "6:00 AM", "12:00 PM", "6:00 PM"], [f"{x}%" for x in DAY], "Zeit,Last"),
        table([f"2024-03-04T{h:02}:00+01:00" for h in (0, 6, 12, 18)]),
        table(["04.03.2024", "04.03.2024 06:00", "04.03.2024 12:00", "04.03.2024 18:00"]),
        table(
            ["2024-03-04 12:00", "2024-03-04 18:00", "2024-03-05 00:00", "2024-03-05 06:00"],
            np.roll(DAY, 2),
        ),
        table(1709510400000 + 21_600_000 * np.arange(8), DAY * 2, "timestamp,Traffic (GB)"),
        table(
            [f"2024-03-0{d},{h}" for d in (4, 5) for h in (0, 6, 12, 18)], DAY * 2, "date,hour,load"
        ),
    ],
)
def test_every_layout_gives_the_same_day(tmp_path, text):
    assert read(tmp_path, text) == pytest.approx(DAY)


def test_counters_with_gaps_give_the_mean_that_pandas_finds():
    rng, times = (
        np.random.default_rng(0),
        pd.date_range("2024-03-04 07:15", periods=500, freq="15min"),
    )
    frame = pd.DataFrame(
        {"start": times.repeat(5), "cell": [*"abcde"] * 500, "load": rng.random(2500)}
    )
    frame = frame.sample(frac=0.8, random_state=0)
    assert read_profile(frame) == pytest.approx(
        frame.groupby(frame["start"].dt.time)["load"].mean().tolist()
    )
    hourly = frame.groupby(frame["start"].dt.hour)["load"].mean()
    assert read_profile(frame, period=3600) == pytest.approx(hourly.tolist())
    assert len(read_profile(frame, period=3600, one_day=False)) == 126


def test_a_column_per_cell_is_added_on_request(tmp_path):
    text = "hour,cell a,cell b\n0,1,2\n12,3,4\n"
    assert read(tmp_path, text, roles="load=cell*") == (3, 7)
    with pytest.raises(InputError, match=r"one called load.*load=cell\*"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,load\n0,0.3\n1,-0.2\n", "line 3.*-0.2"),
        ("hour,load\n0,0.3\n1,0.2\n3,0.2\n", "line 4.*equal length"),
        ("hour,load\n00:00,\n12:00,0.2\n", "line 2.*no load"),
        ("cell,load\na,1\na,2\nb,1\nb,2\n", "no column of times"),
        ("hour;load\n0;950\n12;1.200\n", "--decimal"),
        (table(45355 + np.arange(4) / 4, header="date,load"), "--time-unit d"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_inspect_shows_the_periods(cli, tmp_path):
    given = ["inspect", "--profile", FAULTS / "profile_per_cell.csv", "--where", "BS=B_1"]
    assert json.loads(cli(*given, "--json")[1])["profile"] == {"n_periods": 4, "loads": list(DAY)}
    assert "The busiest is number 3" in cli(*given, "--out", "day.png")[1]
    blue = (np.asarray(Image.open(tmp_path / "day.png")) == (0, 114, 178)).all(axis=2).sum(axis=0)
    heights = np.array([np.median(bar) for bar in np.array_split(blue[blue > 0], len(DAY))])
    assert heights / heights.max() == pytest.approx(np.divide(DAY, max(DAY)), abs=0.01)


def test_periods_may_stand_side_by_side(tmp_path):
    text = "cell,06:00,00:00,12:00,18:00\nA,2,1,3,4\nB,4,3,5,{}\n"
    assert read(tmp_path, text.format(6)) == (2, 3, 4, 5)
    assert read(tmp_path, text.format(6), where="cell=B") == (3, 4, 5, 6)
    with pytest.raises(InputError, match=r"line 3.*no load"):
        read(tmp_path, text.format(""))
    by_hour = pd.DataFrame([np.arange(24) + 0.5, np.arange(24) + 2.5], columns=range(1, 25))
    assert read_profile(by_hour) == tuple(np.arange(24) + 1.5)


def test_a_spreadsheets_round_dates_are_not_taken_as_seconds(tmp_path):
    text = table(45425 + np.arange(8) / 4, DAY * 2)
    with pytest.raises(InputError, match="--time-unit d"):
        read(tmp_path, text)
    assert read(tmp_path, text, time_unit="d") == pytest.approx(DAY)
