import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest

from femto_gym import InputError
from femto_gym.files import TableFormat
from femto_gym.scenarios import from_rx_power

CLEAN = "a,b,c\n-60.5,-70,-80\n-65,,-62.25\n-75,-55,-90\n-71,-72,-58\n"
POWER = [[-60.5, -70, -80], [-65, -np.inf, -62.25], [-75, -55, -90], [-71, -72, -58]]
HEADER, *ROWS = CLEAN.splitlines()


def with_column(name, cells):
    return "\n".join(
        f"{cell},{row}" for cell, row in zip([name, *cells], [HEADER, *ROWS], strict=True)
    )


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",,", ",n/a,").replace(",", "   "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": with_column("Ort", ["Café", "Büro", "Küche", "Hof"])
    .replace("-", "–")
    .encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("-60.5", '"-60,5"').replace("-62.25", '"-62,25"'),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , ").upper(),
    "title": "Survey of the third floor\n\n" + CLEAN,
    "padded title": "Survey,2024,\n,,\n" + CLEAN,
    "comments": "# exported 2024-01-01\n# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing note": CLEAN + "\nMeasured on 3 May, by the lab\nEnd,,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "unnamed index": with_column("", "0123"),
    "numbered columns": "\n".join(["0,1,2", *ROWS]),
    "cell ids as names": "\n".join(["301,17,4022", *ROWS]),
    "no header": "\n".join(ROWS),
    "no header but labels": "\n".join(
        f"{row},{room}" for row, room in zip(ROWS, "1122", strict=True)
    ),
    "n/a": CLEAN.replace(",,", ",N/A,"),
    "unicode minus": CLEAN.replace("-", "−"),
    "units in the header": "\n".join(["a (dBm),b [dBm],c_dbm", *ROWS]),
    "a row of units": "\n".join([HEADER, "dBm,dBm,dBm", *ROWS]),
    "units in cells": CLEAN.replace("-70", "-70 dBm"),
    "text column": with_column("remark", ["ok", '"lift, west"', "", "ok"]),
    "timestamp": with_column("when", [f"2024-01-01 10:00:0{i}" for i in range(4)]),
    "epoch": with_column("t0", [1700000000 + i for i in range(4)]),
    "longitude": with_column("Longitude", [-111.8, -111.9, -111.7, -111.6]),
    "unnamed longitude": with_column("p", [-111.83475, -111.83481, -111.83492, -111.83499]),
    "short unnamed latitude": with_column("p", [-37.81, -37.82, -37.84, -37.83]),
    "joined axis": with_column("posz", [-1.5, -3, -9, -20]),
    "datum in the name": with_column("lon_wgs84", [-70, -71, -72, -73]),
    "a row of units with gaps": "\n".join([HEADER, "dBm,-,", *ROWS]),
    "negative x": with_column("pos_x", [-3, -40, -7, -60]),
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "power.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return from_rx_power(path, **options).network

    return from_content


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]).rx_power_dbm.T.tolist() == POWER


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("names", [("€", "São"), ("Ø", "52°"), ("Büro", "Café")])
def test_a_short_file_keeps_its_accents(read, names, encoding):
    text = "user,a\n{},-60\n{},-70\n".format(*names)
    assert read(text.encode(encoding)).user_names == names


def test_utf_16_without_its_mark_needs_the_encoding(read):
    with pytest.raises(InputError, match=r"--encoding.*utf-16-be"):
        read(CLEAN.encode("utf-16-be"))
    network = read(CLEAN.encode("utf-16-be"), table_format=TableFormat(encoding="utf-16-be"))
    assert network.rx_power_dbm.T.tolist() == POWER


def test_workbooks_arrays_and_dataframes_give_the_clean_result(tmp_path):
    frame = pd.DataFrame(POWER, columns=list("abc"), index=list("wxyz")).replace(-np.inf, np.nan)
    frame.to_excel(tmp_path / "power.xlsx", startrow=2, startcol=1)
    for source in (tmp_path / "power.xlsx", frame, frame.to_numpy()):
        assert from_rx_power(source).network.rx_power_dbm.T.tolist() == POWER
    assert from_rx_power(frame).network.user_names == tuple("wxyz")


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([-50, -60])
    book.create_sheet("later").append([-70, -80])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        from_rx_power(tmp_path / "two.xlsx")
    pool = from_rx_power(tmp_path / "two.xlsx", table_format=TableFormat(sheet="later"))
    assert pool.network.rx_power_dbm.tolist() == [[-70], [-80]]


def test_it_says_what_it_read_and_skipped(read, caplog):
    caplog.set_level(logging.INFO)
    network = read(with_column("user", "wxyz") + "\nv,,n/a,\n,,,\nu,-50,,", macro="B")
    assert (network.user_names, network.macro) == (tuple("wxyzu"), 1)
    for phrase in (
        "user (user), a (station)",
        "left out 1 of 6 users",
        "1 row(s) of empty cells",
        "read 5 users and 3 stations",
    ):
        assert phrase in caplog.text


@pytest.mark.parametrize("marker", ["-101", "0", "-200"])
def test_a_plausible_marker_gets_a_warning(read, caplog, marker):
    marked = CLEAN.replace(",,", f",{marker},")
    read(marked)
    assert f"--missing {marker}" in caplog.text
    assert read(marked, missing=marker).rx_power_dbm.T.tolist() == POWER


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",,", ",100,"), "line 3, column 'b'.*--missing 100"),
        (CLEAN.replace("-55", "-5O"), "line 4, column 'b': '-5O' is not a number"),
        (CLEAN.replace("-55", "-5S"), "line 4, column 'b': the unit is s"),
        (CLEAN.replace("-75,", ""), "line 4: it has 2 cells"),
        (CLEAN.replace("-75,", "-75,-1,"), "line 4: it has 4 cells"),
        ("a\tb\n-60,125\t-70\n", "--decimal"),
        ("a\n-60,5\n-70,25\n", "--delimiter"),
        ("a,b\n", "no row with a number"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0 old", "save it as .xlsx"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_columns_narrow_exclude_and_force(read):
    content = with_column("lat", [-50, -51, -52, -53])
    assert read(content, columns="[ab]").station_names == ("a", "b")
    assert read(content, columns="!b").station_names == ("a", "c")
    assert read(content, columns="lat,c").station_names == ("lat", "c")
    with pytest.raises(InputError, match="matches no column"):
        read(content, columns="ap*")


LONG = """point,pci,op,rsrp,sinr
p,7,1,-60,3
p,7,2,-70,1
q,7,1,-80,2
q,7,1,-70,2
q,7,1,-90,2
q,9,1,,
"""


@pytest.mark.parametrize(
    ("combine", "expected"), [("mean", 10 * np.log10(1.11e-7 / 3)), ("median", -80), ("max", -70)]
)
def test_long_tables_combine_repeats_by_the_stated_rule(read, caplog, combine, expected):
    network = read(LONG, cell_columns="pci,op", combine=combine)
    np.testing.assert_allclose(network.rx_power_dbm, [[-60, expected], [-70, -np.inf]])
    assert (network.station_names, network.user_names) == (("7/1", "7/2"), ("p", "q"))
    assert "1 pairs of user and cell have repeated readings" in caplog.text


def test_a_long_table_is_never_read_as_one_station(read):
    assert read(LONG).station_names == ("7",)
    with pytest.raises(InputError, match="--cell-columns"):
        read("who,tower,reading\n1,a,-60\n1,b,-70\n2,a,-65\n")
