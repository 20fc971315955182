"""`planner` and `hindsight` online: try each station, and roll `priced` out to the last user."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.priced import cheapest, weights_for
from femto_gym.arrays import Floats
from femto_gym.envs.placement.placements import Placements
from femto_gym.errors import InputError
from femto_gym.settings import Count, Interval

Forks = Annotated[int, Interval(ge=1, le=10_000)]


def planner_policy(
    env: Any, *, seed: int = 0, forks: Forks = 128, stations: Count = 6
) -> BatchPolicy:
    """The station with the least mean objective over `forks` futures, the same ones for each.

    Args:
        stations: How many of the user's fastest ones are tried.
    """
    sensors = _online(env, "planner")

    def futures(row: int, user: int, count: int) -> Floats:
        time = sensors.forecast(row)
        chosen = np.random.default_rng([seed, user]).integers(len(time), size=(forks, count))
        drawn: Floats = time[chosen]
        return drawn

    return _rolling_out(sensors.placements, futures, stations)


def hindsight_policy(env: Any, *, stations: Count = 6) -> BatchPolicy:
    """`planner` on the users that will really come. It shows what knowing them is worth."""
    placements = _online(env, "hindsight").placements

    def futures(row: int, user: int, count: int) -> Floats:
        true: Floats = placements.state.time[row, None, user + 1 : user + 1 + count]
        return true

    return _rolling_out(placements, futures, stations)


def check_online(method: str, online: bool) -> None:
    """Refuse any other way of placing users."""
    if not online:
        raise InputError(
            f"{method} needs live traffic, or the online problem of femto_gym/Association: "
            "the observation 'local' with the user_order 'arrival'"
        )


def _online(env: Any, method: str) -> Any:
    check_online(method, env.unwrapped.sensors.has_forecast)
    return env.unwrapped.sensors


def _rolling_out(
    placements: Placements, futures: Callable[[int, int, int], Floats], stations: int
) -> BatchPolicy:
    weights, state = weights_for("local", placements.settings.objective), placements.state

    def choose(row: int) -> int:
        user, size = int(state.cursor[row]), int(state.size[row])
        if user == size:
            return 0
        time = np.where(state.mask[row], state.time[row, user], np.inf)
        tried = time.argsort(kind="stable")[: min(stations, np.isfinite(time).sum())]
        if len(tried) == 1:
            return int(tried[0])
        later = futures(row, user, size - user - 1)
        ahead = placements.fork(np.full(len(tried) * len(later), row))
        ahead.state.time[:, user + 1 : size, : later.shape[2]] = np.tile(later, (len(tried), 1, 1))
        ahead.advance(tried.repeat(len(later)))
        for _ in range(size - user - 1):
            ahead.advance(cheapest(ahead.state.features, "local", weights))
        cost = ahead.value.reshape(len(tried), -1).mean(axis=1)
        return int(tried[cost.argmin()])

    return lambda *_: np.array([choose(row) for row in range(placements.count)])
