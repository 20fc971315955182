"""Renderings of one frame of a moving network."""

from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.scenarios.world import World
from femto_gym.viewer.text import describe

_TRAIL_FRAMES = 4


def render_frame(
    mode: str,
    world: World,
    frame: int,
    time: Floats,
    assignment: Ints,
    serving: Ints,
    refused: Bools | None = None,
) -> Any:
    """A frame as text or pixels. Arrays cover all users; `serving` is of the frame before."""
    users, off = world.served(frame), world.off[frame]
    handed_over = (assignment >= 0) & (serving >= 0) & (assignment != serving)
    caption = f"frame {frame} (handovers: {handed_over.sum()}, stations off: {off.sum()})"
    if users.size:
        instance, placed = world.instance(frame, time), assignment[users]
    refused = None if refused is None else refused[users]
    if mode == "ansi":
        return f"{caption}\n" + (
            describe(instance, placed, refused) if users.size else "no user to serve\n"
        )
    from femto_gym.viewer.canvas import Canvas
    from femto_gym.viewer.picture import Motion, draw

    if not users.size:
        return Canvas(f"{caption}: no user to serve").pixels()
    motion = Motion(
        caption=caption,
        off=off,
        handed_over=handed_over[users],
        trails=world.user_xy[max(frame - _TRAIL_FRAMES, 0) : frame + 1, users].transpose(1, 0, 2),
        others_xy=np.delete(world.user_xy[frame], users, axis=0),
        everywhere=world.user_xy,
    )
    return draw(instance, placed, motion=motion, refused=refused).pixels()
