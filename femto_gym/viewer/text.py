"""The `ansi` rendering."""

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.problem.instance import Instance
from femto_gym.viewer.queues import headline, queues, station_label

_BAR_WIDTH = 40
_MAP_SIZE = (29, 13)  # columns and lines


def describe(instance: Instance, assignment: Ints) -> str:
    """A map, if positions are known, beside a bar per station. -1 marks a waiting user.

    On the map a station is a capital letter, its users have that letter small, and the rest a dot.
    """
    by_station = queues(instance, assignment)
    peak = max((finish[-1] for _, finish in by_station if finish.size), default=1.0)
    labels = [station_label(instance, station) for station in range(instance.n_stations)]
    bars = []
    for station, (users, finish) in enumerate(by_station):
        load = finish[-1] if finish.size else 0.0
        middles = (np.arange(round(_BAR_WIDTH * load / peak)) + 0.5) * peak / _BAR_WIDTH
        bar = "".join("#="[place % 2] for place in finish.searchsorted(middles))
        bars.append(
            f"{_letter(station)} {labels[station]:<{max(map(len, labels))}} "
            f"|{bar:<{_BAR_WIDTH}}| {load:8.3f} ms, {len(users)} users"
        )
    lines = _map(instance, assignment)
    if lines:
        height = max(len(lines), len(bars))
        lines += [" " * len(lines[0])] * (height - len(lines))
        bars += [""] * (height - len(bars))
        bars = [f"{left}  {right}".rstrip() for left, right in zip(lines, bars, strict=True)]
    return "\n".join([headline(instance, by_station), *bars]) + "\n"


def _letter(station: int) -> str:
    return chr(ord("A") + station % 26)


def _map(instance: Instance, assignment: Ints) -> list[str]:
    if instance.station_xy is None or instance.user_xy is None:
        return []
    points = np.vstack([instance.user_xy, instance.station_xy])
    marks = ["." if station < 0 else _letter(station).lower() for station in assignment]
    marks += map(_letter, range(instance.n_stations))
    span = np.ptp(points, axis=0).max() or 1.0
    cells = ((points - points.min(axis=0)) / span * (np.array(_MAP_SIZE) - 1)).round().astype(int)
    grid = np.full(_MAP_SIZE[::-1], " ")
    for (column, line), mark in zip(cells, marks, strict=True):
        grid[-1 - line, column] = mark
    return ["|" + "".join(line) + "|" for line in grid]
