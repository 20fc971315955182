"""A picture of a solution, and animations of its users being placed or of a network moving."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from baselines.episodes import Policy, SingleEpisodes, play
from baselines.solution import Solution
from baselines.study.reports.figures import short
from femto_gym.files.atomic import replacing
from femto_gym.viewer.picture import draw

_MOST_PICTURES = 41  # of a static episode; larger ones place several users per picture


def save_solution(solution: Solution, path: Path) -> None:
    """A PNG, or a GIF in which the users are placed longest first, as the environment does."""
    instance = solution.instance
    longest_ms = 1e3 * solution.schedule.makespan
    picture = functools.partial(draw, instance, title=short(solution.method), longest_ms=longest_ms)
    if path.suffix.lower() == ".png":
        with replacing(path) as temporary:
            temporary.write_bytes(picture(solution.assignment).png())
        return
    turn = (-instance.best_time).argsort(kind="stable").argsort()
    counts = np.unique(np.linspace(0, instance.n_users, _MOST_PICTURES).round())
    _save_gif(
        (picture(np.where(turn < n, solution.assignment, -1)).pixels() for n in counts), 150, path
    )


def save_episode(env: Any, policy: Policy, frames: Any, seed: int, path: Path) -> None:
    """A GIF of the `frames` of one episode."""
    episodes = SingleEpisodes([env])
    episodes.begin([{}], seeds=[seed])
    _save_gif(frames(env, play(episodes, episodes.one_by_one([policy]))), 400, path)


def _save_gif(pictures: Iterable[Any], milliseconds: int, path: Path) -> None:
    first, *rest = (
        Image.fromarray(each).quantize(128, Image.Quantize.FASTOCTREE) for each in pictures
    )
    durations = [milliseconds] * len(rest) + [2000]
    with replacing(path) as temporary:
        first.save(temporary, save_all=True, append_images=rest, duration=durations, loop=0)
