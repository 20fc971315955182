"""Each station's SPT queue under an assignment that may be partial."""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.problem.instance import Instance
from femto_gym.problem.schedule import schedule


def queues(instance: Instance, assignment: Ints) -> list[tuple[Ints, Floats]]:
    """Per station, its users in the order of service and when each finishes, in ms."""
    placed = np.flatnonzero(assignment >= 0)
    finish = np.empty(0)
    if placed.size:
        finish = 1e3 * schedule(instance.select_users(placed), assignment[placed]).latency
    order = finish.argsort(kind="stable")
    placed, finish = placed[order], finish[order]
    served = [assignment[placed] == station for station in range(instance.n_stations)]
    return [(placed[here], finish[here]) for here in served]


def headline(instance: Instance, by_station: list[tuple[Ints, Floats]]) -> str:
    """How many users are placed, and both objectives so far."""
    finish = np.concatenate([times for _, times in by_station])
    text = f"{finish.size} of {instance.n_users} users placed"
    if finish.size:
        text += f", mean latency {finish.mean():.3g} ms, makespan {finish.max():.3g} ms"
    return text


def station_label(instance: Instance, station: int, longest: int = 18) -> str:
    """The station's name, cut to `longest` printable characters, or else its index."""
    if instance.station_names is None:
        return f"{station} (macro)" if station == instance.macro else str(station)
    name = "".join(c if c.isprintable() else " " for c in instance.station_names[station])
    return name if len(name) <= longest else name[: longest - 1] + "…"
