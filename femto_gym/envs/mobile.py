"""`femto_gym/MobileAssociation-v0`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from femto_gym.arrays import Ints
from femto_gym.envs.episodes import Episodes, Task
from femto_gym.envs.frames import Frames
from femto_gym.envs.placement import PlacementEnv
from femto_gym.envs.vector import PlacementVectorEnv
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.world import Dynamics, moving_scenario


def make_frames(
    count: int,
    scenario: str | Scenario,
    dynamics: Dynamics | None,
    n_users: int | None,
    n_stations: int | None,
    task: Task,
) -> Frames:
    """The feed of `count` moving networks."""
    dynamics = Dynamics() if dynamics is None else dynamics
    made = moving_scenario(scenario, dynamics, n_users, n_stations)
    return Frames(made, dynamics, Episodes(task, count, made.n_stations, made.n_users))


class MobileAssociationEnv(PlacementEnv):
    """A run of frames in which users move and go idle, and small cells fail.

    Each frame is an `Instance` of the active users that have coverage, placed as in
    `AssociationEnv`. A user's time at any station but its present one includes the handover. A
    frame without users takes one step, whose action is ignored. The world never depends on the
    actions.

    **Observation.** That of `AssociationEnv`, with four more features per station, of which the
    first marks the user's present station. `full` gains `serving`.

    **Reward.** Minus the rise in the frame's objective, in ms.

    **Info.** A frame's last step has `frame`, `mean_latency`, `makespan`, `fairness`, `offloaded`,
    `handovers`, `ping_pongs`, `served`, `uncovered`, and `assignment` over all users, with -1 for
    those not served. The episode's last step adds their means or totals as `episode_…`.

    **End.** Truncated after `dynamics.n_frames` frames.

    Args:
        scenario: One with positions and path loss. A named one has 30 users by default.
        dynamics: What changes between frames.
        task: The other keywords of `AssociationEnv`.
    """

    def __init__(
        self,
        scenario: str | Scenario = "paper-open",
        *,
        dynamics: Dynamics | None = None,
        n_users: int | None = None,
        n_stations: int | None = None,
        render_mode: str | None = None,
        **task: Any,
    ) -> None:
        self._frames = make_frames(1, scenario, dynamics, n_users, n_stations, Task(**task))
        self.scenario, self.dynamics = self._frames.scenario, self._frames.dynamics
        super().__init__(self._frames, render_mode)

    @property
    def current_user(self) -> int | None:
        user, served = super().current_user, self._frames.served(0)
        return int(np.searchsorted(served, user)) if user is not None and served.size else None

    @property
    def serving(self) -> Ints:
        """The station that each user of `instance` had in the last frame, or -1."""
        self._require_started()
        serving: Ints = self._frames.handovers.serving[0, self._frames.served(0)]
        return serving


class MobileAssociationVectorEnv(PlacementVectorEnv):
    """Many `MobileAssociationEnv`s at once, with the same keywords. See `PlacementVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario = "paper-open",
        *,
        dynamics: Dynamics | None = None,
        n_users: int | None = None,
        n_stations: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        **task: Any,
    ) -> None:
        frames = make_frames(num_envs, scenario, dynamics, n_users, n_stations, Task(**task))
        self.scenario, self.dynamics = frames.scenario, frames.dynamics
        super().__init__(frames, autoreset_mode, threads, render_mode)
