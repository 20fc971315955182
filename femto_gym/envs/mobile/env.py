"""The single and the vector environment."""

from typing import Any

from gymnasium.vector import AutoresetMode

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.interface import Interface
from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.envs.placement.env import PlacementEnv, PlacementVectorEnv
from femto_gym.envs.placement.task import Task
from femto_gym.envs.spec import restored
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.world import Dynamics, moving_scenario


def mobile_batch(
    count: int,
    scenario: str | Scenario,
    dynamics: Dynamics | None,
    n_users: int | None,
    n_stations: int | None,
    **keywords: Any,
) -> tuple[MobileBatch, Interface]:
    """`count` moving networks, from the environment's keywords."""
    scenario, dynamics, keywords = restored([scenario, dynamics, keywords])
    dynamics = Dynamics() if dynamics is None else dynamics
    made = moving_scenario(scenario, dynamics, n_users, n_stations)
    interface, renumber = Interface.take(keywords), keywords.pop("renumber_users", False)
    return MobileBatch(made, dynamics, Task(**keywords), count, renumber), interface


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

    **Versions.** `-v1` has the defaults of `Association-v1`, and `renumber_users=True`.

    Args:
        scenario: One with positions and path loss. A named one has 30 users by default.
        dynamics: What changes between frames.
        keywords: Those of `AssociationEnv`, and `renumber_users`. With it, `full` and `info` number
            the users as the frame's instance does, and their `user_id` has the network's numbers.
    """

    batch: MobileBatch

    def __init__(
        self,
        scenario: str | Scenario = "paper-open",
        *,
        dynamics: Dynamics | None = None,
        n_users: int | None = None,
        n_stations: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        keywords["render_mode"] = render_mode
        super().__init__(*mobile_batch(1, scenario, dynamics, n_users, n_stations, **keywords))
        self.dynamics = self.batch.dynamics

    @property
    def serving(self) -> Ints:
        """The station that each user of `instance` had in the last frame, or -1."""
        self._require_started()
        return self.batch.serving(0)

    @property
    def user_id(self) -> Ints:
        """The network's number for each user of `instance`."""
        self._require_started()
        return self.batch.user_id(0)

    def recent_power_dbm(self, frames: int) -> Floats:
        """(frames, stations, users of `instance`): up to that many, the present one last."""
        users, end = self.user_id, self.batch.frame[0] + 1
        return self.batch.worlds[0].rx_power_dbm[max(end - frames, 0) : end, :, users]


class MobileAssociationVectorEnv(PlacementVectorEnv):
    """Many `MobileAssociationEnv`s at once, with the same keywords. See `BatchEnv`."""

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
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        keywords["render_mode"] = render_mode
        batch, interface = mobile_batch(
            num_envs, scenario, dynamics, n_users, n_stations, **keywords
        )
        super().__init__(batch, interface, autoreset_mode, threads, max_episode_steps)
        self.dynamics = batch.dynamics
