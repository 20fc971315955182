"""A picture of recorded arrivals or of a load profile, as they were read."""

from collections.abc import Sequence

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.traffic import Arrivals
from femto_gym.viewer.canvas import Canvas
from femto_gym.viewer.station_map import RIGHT

_BLUE, _BINS = "#0072b2", 60
_LEFT, _WHOLE = (84, 52, 450, 388), (84, 52, 940, 388)
# From which span in seconds each unit is used, its length, and its name.
_TIME_UNITS = (172_800, 86_400, "days"), (7200, 3600, "hours"), (300, 60, "minutes"), (0, 1, "s")


def draw_arrivals(arrivals: Arrivals, title: str) -> Canvas:
    """The rate of arrivals over time and, if there are sizes, their distribution."""
    canvas, times = Canvas(title), np.subtract(arrivals.time, arrivals.time[0])
    span = times[-1] or 1.0
    counts, edges = np.histogram(times, min(_BINS, len(times)), (0, span))
    _, unit, name = next(each for each in _TIME_UNITS if span > each[0])
    box = _WHOLE if arrivals.bits is None else _LEFT
    _bars(canvas, box, edges / unit, counts / np.diff(edges), f"time ({name})", "files a second")
    if arrivals.bits is not None:
        sizes = np.log10(np.divide(arrivals.bits, 8))
        counts, edges = np.histogram(sizes, _BINS // 2, (sizes.min() - 0.1, sizes.max() + 0.1))
        _bars(canvas, RIGHT, edges, counts, "log₁₀ of the size in bytes", "files")
    return canvas


def draw_profile(profile: Sequence[float], title: str) -> Canvas:
    """A load profile, with a bar for each period."""
    canvas, edges = Canvas(title), np.arange(len(profile) + 1.0)
    heights = np.divide(profile, max(profile))
    _bars(canvas, _WHOLE, edges, heights, "period", "load over the busiest")
    return canvas


def _bars(
    canvas: Canvas, box: tuple[int, int, int, int], edges: Floats, heights: Floats, x: str, y: str
) -> None:
    panel = canvas.panel(box, (edges[0], edges[-1]), (0, 1.05 * heights.max()))
    corners = np.array([[edges[:-1], 0 * heights], [edges[1:], heights]]).transpose(2, 0, 1)
    panel.bars(corners[heights > 0], _BLUE, parted=len(heights) <= 100)
    panel.x_axis(x, whole=x == "period")
    panel.y_axis(y, whole=y == "files")
