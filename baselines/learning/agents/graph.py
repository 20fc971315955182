"""The layers of the graph network, which NumPy and torch both run.

Every link has a state. In each round a user attends to its stations, a station sums its links by
that attention and hears the mean of the other stations, and both write back to the links. It reads
only ratios of service times, so it takes any unit and any number of stations and users.
"""

from collections.abc import Callable
from typing import Any

INPUTS = ("service_time", "assignment", "user")  # the keys of the observation
ROUNDS, STATION_WIDTH = 5, 48

_BARRED = -1e4


def score_links(
    xp: Any, linear: Callable[[str, Any], Any], relu: Callable[[Any], Any], time: Any, held: Any
) -> tuple[Any, Any]:
    """Scores (batch, stations, users) for all users at once, and a summary (batch, STATION_WIDTH).

    Args:
        xp: `numpy` or `torch`.
        time: (batch, stations, users), with 0 for a masked link. Padding has only such links.
        held: The same shape: true where a placed user is at its station.
    """

    def total(values: Any, axis: int) -> Any:
        return values.sum(axis, keepdims=True)

    def highest(values: Any, axis: int) -> Any:
        return xp.amax(values, axis=axis, keepdims=True)

    linked, placed = time > 0, highest(held, 1)
    zero = xp.zeros_like(time)
    present, known = highest(linked, 1) + zero[:, :1], highest(linked, 2) + zero[:, :, :1]
    n_users, n_stations = total(present, 2).clip(min=1), total(known, 1).clip(min=1)
    time = xp.where(linked, time, xp.inf)
    best = xp.where(present > 0, xp.amin(time, axis=1, keepdims=True), 0)
    unit = xp.maximum(total(best / n_stations, 2), highest(best, 2) / 2).clip(min=1e-37)
    best = xp.where(present > 0, best, unit)
    speed = (best / time).clip(min=1e-9)
    slow, share = -xp.log(speed), 4 * xp.minimum(time / 4, unit) / unit
    size = xp.log((best / unit).clip(min=1e-30))
    size = size - total(size * present, 2) / n_users
    inputs = [slow.clip(max=6) / 2 - 1, (slow + size).clip(-6, 6) / 2, 2 * speed - 1]
    crowding = xp.log(n_users / n_stations / 8).clip(-3, 2)
    inputs += [2 * share**0.5 - 1, zero + placed, zero + crowding]
    links = linear("embed", xp.stack(inputs, -1))

    # However the layers err on a network unlike those they saw, a hopeless link stays hopeless.
    prior = xp.where(xp.where(placed, held, linked), -4 * slow - slow**2, _BARRED)
    settled, weights = total(share * held, 2), known / n_stations
    stations = xp.tile(zero[:, :, :1], (1, 1, STATION_WIDTH))
    reply = stations[:, :, :1]
    for index in range(ROUNDS):
        scores = prior + 4 * (linear(f"attend{index}", links)[..., 0] - reply[:, :, :1])
        attention = xp.exp((scores - highest(scores, 1)).clip(min=-30))
        attention = attention * (present / total(attention, 1))
        by_count, by_time = attention * (n_stations / n_users), attention * share
        load = total(by_time, 2)
        top = highest(load, 1) + 1e-9
        sums = [
            xp.log(total(by_count, 2) + 0.05),
            2 * xp.log(load / top + 0.05),
            4 * (load / (total(load * weights, 1) + 1e-9) - 1).clip(-1, 1),
            xp.exp(10 * (load / top - 1)),
            settled / top,
            xp.log(top) + 0 * load,
        ]
        heard = (xp.stack([by_count, by_time / top], 2) @ links).reshape(*load.shape[:2], -1)
        own = relu(linear(f"gather{index}", xp.concatenate([heard, stations, *sums], -1)))
        own = relu(own + linear(f"others{index}", total(own * weights, 1)))
        stations = stations + linear(f"station{index}", own)
        reply = linear(f"reply{index}", stations)
        user = linear(f"user{index}", total(attention[..., None] * links, 1))
        mixed = relu(linear(f"mix{index}", links) + reply[:, :, None, 1:] + user)
        links = links + linear(f"link{index}", mixed)
    scores = prior + 4 * (linear("score", links)[..., 0] - reply[:, :, :1])
    return scores, total(stations * weights, 1)[:, 0]
