"""What text and pictures share: the stations' labels, and their queues under an assignment."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import Instance
from femto_gym.schedules import schedule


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


def headline(
    instance: Instance, by_station: list[tuple[Ints, Floats]], refused: Bools | None = None
) -> str:
    """How many users are placed and refused, how many stations are full, and both objectives."""
    finish = np.concatenate([times for _, times in by_station])
    text = f"{finish.size} of {instance.n_users} users placed"
    if refused is not None and refused.any():
        text += f", {refused.sum()} refused"
    if instance.quota is not None:
        full = (np.array([len(users) for users, _ in by_station]) >= instance.quota).sum()
        text += f", {full} {'station' if full == 1 else 'stations'} full"
    if finish.size:
        text += f", mean latency {finish.mean():.3g} ms, makespan {finish.max():.3g} ms"
    return text


def of_quota(network: Any, station: int, count: int) -> str:
    """A station's number of users as in "3 of 4", or "" if it has no quota."""
    quota = np.inf if network.quota is None else network.quota[station]
    return f"{count} of {quota:.0f}" if quota < np.inf else ""


def printable(text: str) -> str:
    """A user's text, with blanks for control characters."""
    return "".join(char if char.isprintable() else " " for char in text)


def station_labels(network: Any, longest: int = 18) -> list[str]:
    """The names of the stations of an instance, a trace or signals, or else their indices.

    Names are cut to `longest` characters, and stay different.
    """
    if network.station_names is not None:
        return _short_names(network.station_names, longest)
    only_macro = network.is_macro & (network.is_macro.sum() == 1)
    return [f"{i} (macro)" if macro else str(i) for i, macro in enumerate(only_macro)]


def _short_names(names: Sequence[str], longest: int) -> list[str]:
    """Names cut at the end, or else in the middle. Names that still agree end in their index."""
    whole = list(map(printable, names))

    def cut(head: int) -> list[str]:
        tail = longest - 1 - head
        return [n if len(n) <= longest else f"{n[:head]}…{n[len(n) - tail :]}" for n in whole]

    labels = max((cut(longest - 1), cut(longest // 3)), key=lambda cuts: len(set(cuts)))
    counts = Counter(labels)
    return [
        label if counts[label] == 1 else f"{name[: max(longest - len(str(i)) - 2, 1)]}…#{i}"
        for i, (label, name) in enumerate(zip(labels, whole, strict=True))
    ]
