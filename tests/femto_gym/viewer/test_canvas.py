import numpy as np
import pytest

from femto_gym import Instance
from femto_gym.viewer.canvas import Canvas, _round_numbers
from femto_gym.viewer.picture import draw
from femto_gym.viewer.station_map import RIGHT


def test_a_mark_lands_where_the_axes_say():
    canvas = Canvas("")
    canvas.panel((100, 50, 300, 250), (0, 10), (-1, 3)).marks([[2.5, 2]], 4, "red")
    rows, columns = np.nonzero((canvas.pixels() == (255, 0, 0)).all(axis=2))
    assert (columns.mean(), rows.mean()) == pytest.approx((150, 100), abs=1)


def test_a_stations_bar_is_as_long_as_its_load():
    pixels = draw(Instance([[1, 9, 9], [9, 1, 3]]), np.array([0, 1, 1]), longest_ms=8000).pixels()
    left, top, right, bottom = RIGHT
    for share, load in ((0.25, 1), (0.75, 4)):
        line = pixels[int(top + share * (bottom - top)), left + 1 : right].astype(int)
        coloured = np.flatnonzero(np.ptp(line, axis=1) > 100)
        assert coloured.max() == pytest.approx((right - left) * load / 8 / 1.03, abs=3)


@pytest.mark.parametrize(
    ("limits", "whole", "texts"),
    [
        ((-0.12, 0.31), False, "−0.1 0 0.1 0.2 0.3"),
        ((1.5, -0.5), True, "0 1"),
        ((0, 3.1e-30), False, "0 5e-31 1e-30 1.5e-30 2e-30 2.5e-30 3e-30"),
        ((5_800_010, 5_800_090), False, "5800020 5800040 5800060 5800080"),
    ],
)
def test_ticks_are_round_and_differ(limits, whole, texts):
    assert " ".join(text for _, text in _round_numbers(limits, whole)) == texts
