"""The `ansi` rendering."""

import numpy as np

from femto_gym.arrays import Bools, Ints
from femto_gym.files.notes import some
from femto_gym.problem.instance import Instance
from femto_gym.viewer.queues import headline, of_quota, printable, queues, station_labels

_BAR_WIDTH = 30
_MAP_SIZE = (29, 13)  # columns and lines
_OUTLINE_SIZE = (61, 19)
_MOST_BARS, _BUSIEST = 26, 12  # stations: up to the first all get a bar, and beyond it the second


def describe(instance: Instance, assignment: Ints, refused: Bools | None = None) -> str:
    """A map, if positions are known, above a bar per station. -1 marks a waiting user.

    On the map a station is a capital letter, its users have that letter small, and the rest a dot.
    Of many stations only the busiest have a bar, and there is no map.
    The users that are `refused` are at -1 too. They are a ! on the map, and are listed.
    """
    by_station = queues(instance, assignment)
    loads = np.array([finish[-1] if finish.size else 0.0 for _, finish in by_station])
    shown = list(range(instance.n_stations))
    if len(shown) > _MOST_BARS:
        shown = [s for s in np.argsort(-loads, kind="stable")[:_BUSIEST].tolist() if loads[s]]
    letters = {station: chr(ord("A") + place) for place, station in enumerate(shown)}
    labels, peak = station_labels(instance), loads.max() or 1.0
    width, bars = max((len(labels[station]) for station in shown), default=0), []
    for station, letter in letters.items():
        users, finish = by_station[station]
        middles = (np.arange(round(_BAR_WIDTH * loads[station] / peak)) + 0.5) * peak / _BAR_WIDTH
        bar = "".join("#="[place % 2] for place in finish.searchsorted(middles))
        count = of_quota(instance, station, len(users)) or str(len(users))
        load = f"{loads[station]:8.3f} ms, {count} {'user' if count == '1' else 'users'}"
        bars.append(f"{letter} {labels[station]:<{width}} |{bar:<{_BAR_WIDTH}}| {load}")
    if others := instance.n_stations - len(shown):
        users_left = int(((assignment >= 0) & ~np.isin(assignment, shown)).sum())
        idle = (loads == 0).sum()
        bars.append(f"+ {others} more stations with {users_left} users; {idle} are idle")
    user_marks = [letters.get(station, ".").lower() for station in assignment.tolist()]
    if refused is not None and refused.any():
        user_marks = np.where(refused, "!", user_marks).tolist()
        names = np.array(instance.user_names or range(instance.n_users))[refused]
        bars.append(f"! refused: {printable(some(names.tolist(), 12))}")
    lines = [] if others else _map(instance, user_marks, [*letters.values()], _MAP_SIZE)
    return "\n".join([headline(instance, by_station, refused), *lines, *bars]) + "\n"


def outline(instance: Instance) -> list[str]:
    """The lines of a map of stations and users, with its key."""
    if instance.station_xy is None or instance.user_xy is None:
        return ["No map: there are no positions."]
    marks = ["M" if is_macro else "s" for is_macro in instance.is_macro]
    width, height = np.ptp(np.vstack([instance.user_xy, instance.station_xy]), axis=0)
    lines = _map(instance, ["."] * instance.n_users, marks, _OUTLINE_SIZE)
    while not lines[0].strip("| "):
        del lines[0]
    return [f"{width:,.0f} m by {height:,.0f} m; M macro, s small cell, . user", *lines]


def _map(
    instance: Instance, user_marks: list[str], station_marks: list[str], size: tuple[int, int]
) -> list[str]:
    if instance.station_xy is None or instance.user_xy is None:
        return []
    points = np.vstack([instance.user_xy, instance.station_xy])
    span = np.ptp(points, axis=0).max() or 1.0
    cells = ((points - points.min(axis=0)) / span * (np.array(size) - 1)).round().astype(int)
    marks, grid = user_marks + station_marks, np.full(size[::-1], " ")
    # Where marks meet, a capital wins, and a dot loses.
    for index in sorted(range(len(marks)), key=lambda i: (marks[i].isupper(), marks[i] != ".")):
        grid[-1 - cells[index, 1], cells[index, 0]] = marks[index]
    return ["|" + "".join(line) + "|" for line in grid]
