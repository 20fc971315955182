"""What `femto-gym render` draws of each environment."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

_SKIPPED_ARRIVALS, _SHOWN_ARRIVALS = 100, 60
_MOST_PERIODS = 96


class Pictures(NamedTuple):
    """An environment's line.

    Attributes:
        files: What it can write; the first by default.
        method: Whose result it draws by default.
        frames: From a single environment, and an iterator that steps it, to the pixels of each
            picture. Without it, the picture is that of a solution.
    """

    files: tuple[str, ...]
    method: str
    frames: Callable[[Any, Iterator[Any]], Iterator[Any]] | None = None


def _finished_frames(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    for _ in steps:
        pass
    return (env.batch.render(0, "rgb_array", frame) for frame in range(env.dynamics.n_frames))


def _queues(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """Just after each of some arrivals, once the queues have filled."""
    from femto_gym.viewer.traffic import draw

    states = [env.snapshot for _ in islice(steps, _SKIPPED_ARRIVALS + _SHOWN_ARRIVALS)]
    shown = states[-_SHOWN_ARRIVALS:]
    peaks = [np.bincount(each.station, each.time, 1).max() for each in shown]
    longest = np.percentile(peaks, 85)  # One weak link must not shrink all the other blocks.
    return (draw(env.trace, state, longest_ms=1e3 * longest).pixels() for state in shown)


def _periods(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """After each period, on the axes of the whole day."""
    from femto_gym.viewer.day import draw

    count = env.control.n_periods
    stride = -(-count // _MOST_PERIODS)
    states = [env.periods for done, _ in enumerate(steps, 1) if (count - done) % stride == 0]
    return (draw(env.trace, state, states[-1]) for state in states)


PICTURES = {
    "association": Pictures(("solution.png", "episode.gif"), "search"),
    "mobile": Pictures(("episode.gif",), "search", _finished_frames),
    "traffic": Pictures(("episode.gif",), "agent", _queues),
    "control": Pictures(("day.gif",), "agent", _periods),
}
