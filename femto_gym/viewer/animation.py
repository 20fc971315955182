"""The pictures of an episode, from a single environment and an iterator that steps it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from femto_gym.files.atomic import replacing
from femto_gym.handover import Events
from femto_gym.viewer import day, handover, traffic

_SKIPPED_ARRIVALS, _SHOWN_ARRIVALS = 100, 60
_MOST_PERIODS = 96


def frames(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """A picture of each frame of a moving network, with all its users placed."""
    for _ in steps:
        pass
    return (env.batch.render(0, "rgb_array", frame) for frame in range(env.dynamics.n_frames))


def queues(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """A picture of live traffic after each of some arrivals, once the queues have filled."""
    states = [env.snapshot for _ in islice(steps, _SKIPPED_ARRIVALS + _SHOWN_ARRIVALS)]
    shown = states[-_SHOWN_ARRIVALS:]
    peaks = [np.bincount(each.station, each.time, 1).max() for each in shown]
    longest = np.percentile(peaks, 85)  # One weak link must not shrink all the other blocks.
    return (traffic.draw(env.trace, state, longest_ms=1e3 * longest).pixels() for state in shown)


def periods(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """A picture of cell control after each period, on the axes of the whole day."""
    count = env.control.n_periods
    stride = math.ceil(count / _MOST_PERIODS)
    states = [env.periods for done, _ in enumerate(steps, 1) if (count - done) % stride == 0]
    return (day.draw(env.trace, state, states[-1]) for state in states)


def handovers(env: Any, steps: Iterator[Any]) -> Iterator[Any]:
    """A picture of handovers after some of the periods, with the user to whom the most happens."""
    loads = [env.batch.network.load[0].copy() for _ in steps]
    whole = handover.Moment(env.signals, env.assignment, env.events, loads[-1])
    user = handover.busiest_user(whole.events)
    for done in range(len(loads), 0, -(len(loads) // _MOST_PERIODS + 1))[::-1]:
        moment = whole._replace(cells=whole.cells[:done], load=loads[done - 1])
        past = Events(event for event in whole.events if event.time <= moment.time + 1e-9)
        yield handover.draw(moment._replace(events=past), user, whole)


def save_frames(pictures: Iterable[Any], milliseconds: int, path: Path) -> None:
    """Write a GIF that holds its last picture for two seconds, or a PNG of that picture."""
    if path.suffix.lower() == ".png":
        with replacing(path) as temporary:
            Image.fromarray(deque(pictures, maxlen=1)[0]).save(temporary)
        return
    images = map(Image.fromarray, pictures)
    first, *rest = (each.quantize(128, Image.Quantize.FASTOCTREE) for each in images)
    durations = [milliseconds] * len(rest) + [2000]
    with replacing(path) as temporary:
        first.save(temporary, save_all=True, append_images=rest, duration=durations, loop=0)
