"""pandas reads the numbers of a long file, and that loses nothing of what a short file keeps."""

import numpy as np
import pytest

from femto_gym import InputError
from femto_gym.files.tables.delimited import HEAD_ROWS
from femto_gym.scenarios import from_rx_power, from_service_times
from femto_gym.traffic import read_arrivals

ROWS = HEAD_ROWS + 200


@pytest.fixture
def written(tmp_path):
    def write(header, row, *last):
        lines = [header, *(row.format(at) for at in range(ROWS)), *last]
        (tmp_path / "long.csv").write_text("\n".join(lines))
        return tmp_path / "long.csv"

    return write


@pytest.mark.parametrize("users", [("1.1", "1.10"), ("007", "7"), ("7", "seven"), ("7", "007")])
def test_users_keep_their_names(written, users):
    arrivals = read_arrivals(written("time,user", "{}," + users[0], f"{ROWS},{users[1]}"))
    assert arrivals.user[-2:] == users


def test_decimal_commas_thousands_and_late_units_are_read(written):
    path = written("time;bytes", "{},25;100", "2000,5;1.500", "2001;2 kB")
    arrivals = read_arrivals(path)
    assert (arrivals.time[-3:], arrivals.bits[-3:]) == (
        (ROWS - 0.75, 2000.5, 2001),
        (800, 12e3, 16e3),
    )


def test_a_late_number_that_may_be_thousands_is_refused(written):
    with pytest.raises(InputError, match=rf"line {ROWS + 2}.*'1.500' is either 1.5 or 1500"):
        read_arrivals(written("time;bytes", "{};100", "2000;1.500"))


def test_an_error_quotes_the_cell_as_typed_under_a_title_of_two_lines(written):
    header = '"Survey\nof May",,,,\npoint,a,b'
    with pytest.raises(InputError, match=rf"line {ROWS + 5}, column 'b': '999.00' is no received"):
        from_rx_power(written(header, "{},-60.5,-70.5", "", "5000,-60.5,999.00"))


def test_a_blank_forbids_a_link_and_nan_is_refused(written):
    network = from_service_times(written("a,b", "0.5,{}.25", "0.5,")).network
    assert network.service_time[1, -2:].tolist() == [ROWS - 0.75, np.inf]
    with pytest.raises(InputError, match=rf"line {ROWS + 2}, column 'b': 'NaN'"):
        from_service_times(written("a,b", "0.5,{}.25", "0.5,NaN"))
