"""Recorded arrivals, as logs and spreadsheets have them."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

from femto_gym import InputError
from femto_gym.files import TableFormat
from femto_gym.traffic import Arrivals, read_arrivals

FAULTS = ROOT / "tests" / "cases" / "faults"
SIZES = (4100, 90_000, 1200)
COMBINED = '192.0.2.{} - - [31/May/2024:{} +0200] "GET /a b HTTP/1.1" 200 {} "-" "agent, 1.0"\n'


def read(tmp_path, text, **keywords):
    (tmp_path / "log.csv").write_text(text)
    return read_arrivals(tmp_path / "log.csv", **keywords)


def since_first(arrivals):
    return np.subtract(arrivals.time, arrivals.time[0]).tolist()


@pytest.mark.parametrize(
    ("name", "keywords", "times", "note"),
    [
        ("unix_ms.csv", {}, [0, 0.25, 0.9, 2], "Unix time in ms"),
        ("excel_serial.csv", {"time_unit": "d"}, [0, 7, 43_290, 155_411], "spreadsheet"),
        ("iso_user.csv", {}, [0, 1, 3], "3 files over 3 s"),
        ("clock.csv", {}, [0, 5], "times of day"),
        ("minutes.csv", {}, [0, 60], "over 60 s"),
        ("http_short_rows.tsv", {}, [0, 3, 4, 10], "4 files over 10 s"),
        ("zero_bytes.csv", {}, [0, 2, 5], "left out 2 file(s) of size 0"),
        ("wireshark.csv", {"size_unit": "bytes"}, [0, 0.01039, 0.0104, 0.5], "sorted the rows"),
    ],
)
def test_exports_give_their_true_times(name, keywords, times, note, caplog):
    caplog.set_level("INFO")
    arrivals = read_arrivals(FAULTS / f"arrivals_{name}", **keywords)
    assert since_first(arrivals) == pytest.approx(times) and note in caplog.text


def test_sizes_follow_their_rows_and_the_named_decimal_mark():
    sorted_ = read_arrivals(FAULTS / "arrivals_wireshark.csv", roles="size=Length", size_unit="B")
    assert sorted_.bits == tuple(8 * size for size in (1514, 1514, 66, 590))
    for mark, bits in ((",", (12e3, 2e6, 96e3)), (".", (12, 2000, 96))):
        form = TableFormat(decimal=mark)
        assert read_arrivals(FAULTS / "arrivals_thousands.csv", table_format=form).bits == bits


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("excel_serial.csv", "--time-unit d"),
        ("only_size.csv", "no column of arrival times"),
        ("thousands.csv", r"line 2.*1\.5 or 1500; set --decimal"),
        ("wireshark.csv", "Length.*no unit.*--size-unit"),
    ],
)
def test_an_export_that_can_be_read_two_ways_names_the_option(name, cause):
    with pytest.raises(InputError, match=cause):
        read_arrivals(FAULTS / f"arrivals_{name}")


@pytest.mark.parametrize(
    "times",
    [
        ("23:59:58", "23:59:59.5", "00:00:01"),
        ("11:59:58 PM", "11:59:59.5 PM", "12:00:01 AM"),
        ("2024-05-31T23:59:58Z", "2024-06-01T01:59:59.5+02:00", "2024-06-01 00:00:01+00:00"),
        ("31.05.2024 23:59:58", "31.05.2024 23:59:59,5", "01.06.2024 00:00:01"),
        ("5/31/24 11:59:58 PM", "5/31/24 11:59:59.5 PM", "6/1/24 12:00:01 AM"),
        ("2024.05.31_23.59.58", "2024.05.31_23.59.59.5", "2024.06.01_00.00.01"),
        ("31-May-2024 23:59:58", "31-May-2024 23:59:59.5", "1-Jun-2024 00:00:01"),
        (
            "May 31, 2024 23:59:58 CEST",
            "May 31, 2024 23:59:59.5 CEST",
            "Jun  1, 2024 00:00:01 CEST",
        ),
        ("Fri May 31 23:59:58 2024", "Fri May 31 23:59:59.5 2024", "Sat Jun  1 00:00:01 2024"),
        ("0 days 23:59:58", "0 days 23:59:59.500000", "1 days 00:00:01"),
        ("1717199998000000", "1717199999500000", "1717200001000000"),
        ("1717199998", "1717199999.5", "1717200001"),
    ],
    ids=lambda times: times[0],
)
def test_every_spelling_of_a_time_gives_the_same_steps(times, tmp_path):
    rows = "".join(f"{time}\t{size}\n" for time, size in zip(times, SIZES, strict=True))
    assert since_first(read(tmp_path, "timestamp\tbytes\n" + rows)) == [0, 1.5, 3]


@pytest.mark.parametrize(
    "text",
    [
        "".join(
            map(
                COMBINED.format,
                (1, 2, 1, 3),
                ("14:00:00", "14:00:03", "14:00:01", "14:00:04"),
                (4100, 1200, 90000, "-"),
            )
        ),
        "#Software: IIS\n#Fields: date time c-ip sc-bytes cs-bytes time-taken\n"
        "2024-05-31 14:00:00 a 4100 1 9\n"
        "2024-05-31 14:00:01 b 90000 1 9\n2024-05-31 14:00:03 a 1200 1 9\n",
        "#separator \\x09\n#fields\tts\torig_bytes\tresp_bytes\n1717164000.0\t5\t4100\n"
        "1717164001.0\t5\t90000\n1717164003.0\t5\t1200\n#close\t2024\n",
        "timeStamp,elapsed,bytes,sentBytes\n1717164000000,3,4100,1\n1717164001000,9,90000,1\n1717164003000,1,1200,1\n",
        "frame.time_epoch\tframe.len (bytes)\n"
        "1717164000\t4100\n1717164001\t90000\n1717164003\t1200\n",
        "time_local,request_time,body_bytes_sent\n31/May/2024:14:00:00 +0200,0.3,4100\n"
        "31/May/2024:14:00:01 +0200,0.5,90000\n31/May/2024:14:00:03 +0200,0.7,1200\n",
        "Datum;Uhrzeit;Größe\n31.05.2024;14:00:00;4,1 kB\n"
        "31.05.2024;14:00:01;0,09 MB\n31.05.2024;14:00:03;1200 B\n",
    ],
    ids=["nginx", "iis", "zeek", "jmeter", "tshark", "nginx-csv", "spreadsheet"],
)
def test_logs_are_read_as_they_come(text, tmp_path):
    arrivals = read(tmp_path, text, roles="size=Größe" if "Datum" in text else None)
    assert since_first(arrivals) == [0, 1, 3] and arrivals.bits == pytest.approx(
        np.multiply(SIZES, 8)
    )


@pytest.mark.parametrize(
    "form", ["frame", "parquet", "xlsx", "columns", "records", "split", "index"]
)
def test_what_pandas_writes_is_read(form, tmp_path):
    frame = pd.DataFrame(
        {"time": pd.to_datetime([0, 1.5, 3], unit="s", origin="2024-05-31"), "bytes": SIZES}
    )
    source = tmp_path / f"log.{form}"
    if form in ("parquet", "xlsx"):
        (frame.to_parquet if form == "parquet" else frame.to_excel)(source)
    elif form != "frame":
        frame.assign(time=[1717113600000, 1717113601500, 1717113603000]).to_json(
            source, orient=form
        )
    arrivals = read_arrivals(frame if form == "frame" else source)
    assert arrivals == Arrivals([0, 1.5, 3], np.multiply(SIZES, 8))


@pytest.mark.parametrize(
    ("header", "bits"),
    [
        *[("size (kB)", 8e3), ("Size [KiB]", 8192), ("size_gb", 8e9), ("GB", 8e9), ("MiB", 2**23)],
        *[("size (B)", 8), ("bits", 1), ("Volume in Mbit", 1e6), ("sizeBytes", 8)],
    ],
)
def test_a_size_has_the_unit_of_its_header(header, bits, tmp_path):
    assert read(tmp_path, f"time,{header}\n1,2\n2,0.5\n") == Arrivals((1, 2), (2 * bits, bits / 2))


def test_a_lone_column_has_the_times_and_where_keeps_rows(tmp_path):
    assert read(tmp_path, "0.5\n1.5\n") == Arrivals((0.5, 1.5))
    text = "t,status,host\n1,200,a\n2,404,b\n3,200,c\n"
    assert read(tmp_path, text, where="status=200", roles={"user": "host"}) == Arrivals(
        (1, 3), None, ("a", "c")
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,bits\n-1,5\n3,5\n", "line 2.*is -1"),
        ("time,bits\n1,5\nNaN,5\n4,5\n", "line 3.*'NaN' is no time.*--where"),
        ("time,bits\n1,5\nsoon,5\n4,5\n", "line 3.*'soon' is no time"),
        ("time,bits\n1,5\n3,-2\n", "line 3.*size is -2"),
        ("time,bits\n1,5\n3,\n", "line 3.*no size.*--where"),
        ("time,bits\n09:00:00,5\n09:00:01,\n", "line 3.*no size"),
        ("time,size (Mb)\n1,5\n3,5\n", "bits or bytes"),
        ("1,5,7\n3,5,7\n", "no column of arrival times"),
        ("time,bits\n3,5\n1,5\n9,5\n2,5\n7,5\n", "may be durations.*--role time=time"),
        ("time,bits\n01/02/2024 10:00,5\n02/02/2024 10:00,5\n", "day or the month"),
        ("time,bits\n20240531140000,5\n20240531140100,5\n", "--time-format %Y%m%d%H%M%S"),
        ("when,time\n2024-05-31 10:00:00,0.3\n2024-05-31 10:00:01,0.5\n", "--role time="),
        ("time,up (bytes),down (bytes)\n1,5,6\n2,5,6\n", "--role size="),
        (COMBINED.format(1, "14:00:00", 5) + "a\nb\n", "line 2.*common log format"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_the_commands_take_the_options_of_a_table_beside_those_of_a_network(cli, tmp_path):
    table = ["--arrivals", FAULTS / "arrivals_wireshark.csv", "--size-unit", "bytes"]
    status, out, _ = cli("inspect", *table, "--json", "--where", "Length!=66", "--out", "a.png")
    facts = json.loads(out)["arrivals"]
    assert (status, facts["n_files"], facts["span"], facts["bytes"]["50"]) == (0, 3, 0.5, 1514)
    assert (tmp_path / "a.png").exists() and "4 files over 0.5 s" in cli("inspect", *table)[1]
    table += ["--rx-power", FAULTS / "rsrp_one_cell.csv", "--where", "arrivals.Length!=66"]
    table += ["--where", "point=1", "--role", "size=Length", "--time-unit", "min"]
    status, out, err = cli("compare", "--traffic", *table, "-m", "selfish", "--n-instances", 1)
    assert status == 0 and "3 files over 30 s" in err and "read 1 users" in err
    assert "--size-unit applies only with --arrivals" in cli("inspect", "--size-unit", "B")[2]


def test_a_column_with_thousands_marks_is_read_in_one_way(tmp_path):
    text = "time;bytes\n0;125.000\n1;2.500.000\n2;{}\n"
    assert read(tmp_path, text.format(880)).bits == (1e6, 2e7, 7040)
    with pytest.raises(InputError, match=r"line 2.*'125.000' is either.*--decimal"):
        read(tmp_path, text.format(880.5))


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 9"])
def test_a_first_row_with_a_bad_size_is_not_taken_for_the_header(cell, tmp_path):
    rows = "".join(f"2024-03-13 09:15:0{at},u,{size}\n" for at, size in enumerate((cell, *SIZES)))
    with pytest.raises(InputError, match=r"line 2, column 'bytes'.*is not a number"):
        read(tmp_path, "timestamp,user,bytes\n" + rows)


def test_blanks_in_dates_do_not_split_the_columns(tmp_path):
    rows = "".join(f"13 Mar 2024 09:15:0{2 * at},u,{size}\n" for at, size in enumerate(SIZES))
    arrivals = read(tmp_path, "timestamp,user,bytes\n" + rows)
    assert since_first(arrivals) == [0, 2, 4] and arrivals.bits == tuple(8 * x for x in SIZES)


def test_a_long_log_is_read_like_a_short_one(tmp_path, caplog):
    lines = [f"{at},{at + 1}" for at in range(2000)]
    for at, other in ((1700, "# restarted"), (1300, "time,bytes"), (900, ","), (500, "")):
        lines.insert(at, other)
    text = "\r\n".join(["time,bytes", *lines, "Total,2001000", "Exported by a script"])
    with caplog.at_level("INFO"):
        arrivals = read(tmp_path, text)
    assert arrivals.time == tuple(range(2000)) and arrivals.bits == tuple(range(8, 16001, 8))
    assert "note: line 1304, 1705, 2006, 2007" in caplog.text and "cells: line 903" in caplog.text
    with pytest.raises(InputError, match="line 1005, column 'bytes': 'x' is not a number"):
        read(tmp_path, text.replace("\n1001,1002", "\n1001,x"))


def test_a_log_past_the_limit_is_refused_unless_where_shortens_it(tmp_path, monkeypatch):
    monkeypatch.setattr("femto_gym.traffic.reading.MOST_ARRIVALS", 500)
    text = "time,user\n" + "".join(f"{at},{at % 4}\n" for at in range(1200))
    with pytest.raises(InputError, match=r"over 500 arrivals.*--where"):
        read(tmp_path, text)
    assert len(read(tmp_path, text, where="user=1").time) == 300


def test_a_flow_record_with_two_dates_is_split_at_its_commas(tmp_path):
    row = "2024-05-31 10:00:0{0},2024-05-31 10:00:09,2.0,10.0.0.1,10.0.0.2,3,{1}\n"
    text = "ts,te,td,sa,da,packets,bytes\n" + row.format(0, 1200) + row.format(5, 800)
    arrivals = read(tmp_path, text)
    assert since_first(arrivals) == [0, 5] and arrivals.bits == (9600, 6400)
