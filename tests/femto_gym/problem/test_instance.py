import copy
import pickle

import numpy as np
import pytest

from femto_gym import InputError, Instance

INF = np.inf


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([[1, 2], [3, np.nan]], "user 1 at station 1 is NaN"),
        ([[1, 0], [3, 4]], "user 1 at station 0 is zero"),
        ([[1, 2], [-3, 4]], "user 0 at station 1 is negative"),
        ([[1, 2], [-INF, 4]], "user 0 at station 1 is negative"),
        ([[1, 1e300]], "user 1 at station 0 is 1e.300; it must be from"),
        ([[1, INF], [3, INF]], "no station may serve user 1"),
        ([1, 2], r"shape \(stations, users\)"),
        ([[]], "at least one of each"),
        ([[1, 2], [3]], "rectangular"),
        ([["a"]], "real numbers"),
        ([[1j]], "complex"),
    ],
)
def test_bad_times_are_refused_with_their_place(times, message):
    with pytest.raises(InputError, match=message):
        Instance(times)


@pytest.mark.parametrize("macro", [-1, 2, 0.5, True, "a"])
def test_the_macro_must_be_a_station(macro):
    with pytest.raises(InputError, match="macro must be a station from 0 to 1"):
        Instance([[1], [2]], macro=macro)


def test_details_must_fit_the_matrix():
    with pytest.raises(InputError, match=r"user_xy must have shape \(2, 2\)"):
        Instance([[1, 2]], user_xy=[[0, 0]])
    with pytest.raises(InputError, match="station_names must have 1 entries"):
        Instance([[1, 2]], station_names=["a", "b"])


def test_an_instance_and_its_copies_cannot_be_changed():
    source = np.array([[1.0, 2.0]])
    instance = Instance(source, user_names=["a", "b"])
    source[0, 0] = 9
    for each in (instance, copy.deepcopy(instance), pickle.loads(pickle.dumps(instance))):
        assert each == instance
        assert each.service_time.tolist() == [[1, 2]]
        with pytest.raises(ValueError, match="WRITEABLE"):
            each.service_time.flags.writeable = True
        with pytest.raises(AttributeError):
            each.macro = None


def test_pinning_leaves_a_placed_user_one_link():
    pinned = Instance([[1, 2], [3, 4]]).pin(np.array([1, -1]))
    assert pinned.service_time.tolist() == [[INF, 2], [3, 4]]
