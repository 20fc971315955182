"""A picture of a solution, and animations of its users being placed or of a network moving."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from baselines.evaluation.reports.tables import short
from baselines.playing.episodes import Policy, SingleEpisodes, play
from baselines.solution import Solution
from femto_gym.files.atomic import replacing
from femto_gym.viewer import animation
from femto_gym.viewer.picture import draw

_MOST_PICTURES = 41  # of a static episode; larger ones place several users per picture


def save_solution(solution: Solution, path: Path) -> None:
    """Write a PNG, or a GIF in which the users are placed longest first, as in an episode."""
    instance, refused = solution.instance, solution.assignment < 0
    longest_ms = 1e3 * solution.schedule.makespan
    picture = functools.partial(draw, instance, title=short(solution.method), longest_ms=longest_ms)
    if path.suffix.lower() == ".png":
        with replacing(path) as temporary:
            temporary.write_bytes(picture(solution.assignment, refused=refused).png())
        return
    turn = (-instance.best_time).argsort(kind="stable").argsort()
    counts = np.unique(np.linspace(0, instance.n_users, _MOST_PICTURES).round())
    shown = (
        picture(np.where(turn < count, solution.assignment, -1), refused=refused & (turn < count))
        for count in counts
    )
    animation.save_frames((each.pixels() for each in shown), 150, path)


def save_episode(env: Any, policy: Policy, frames: str, seed: int, path: Path) -> None:
    """Write a GIF of the `frames` of one episode, or a PNG of the last."""
    episodes = SingleEpisodes([env])
    episodes.begin([{}], seeds=[seed])
    steps = play(episodes, episodes.one_by_one([policy]))
    animation.save_frames(getattr(animation, frames)(env, steps), 400, path)
