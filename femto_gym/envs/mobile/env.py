"""The single and the vector environment."""

from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.vector import BatchEnv


class MobileAssociationEnv(SingleEnv, batch=MobileBatch):
    """A run of frames in which users move and go idle, and small cells fail.

    Each frame is an `Instance` of the active users that have coverage, placed as in
    `AssociationEnv`. A user's time at any station but its present one includes the handover. A
    frame without users takes one step, whose action is ignored. The world never depends on the
    actions.

    **Observation.** That of `AssociationEnv`, with four more features per station, of which the
    first marks the user's present station. `full` gains `serving`.

    **Reward.** Minus the rise in the frame's objective, in ms.

    **Info.** A frame's last step has `frame`, `mean_latency`, `makespan`, `fairness`, `offloaded`,
    `handovers`, `ping_pongs`, `served`, `uncovered`, `assignment` and `user_id`. The episode's
    last step adds their means or totals as `episode_…`. `full` and `info` number the users as the
    frame's instance does, with the absent ones last, and `user_id` has the network's numbers.

    **End.** Truncated after `dynamics.n_frames` frames.

    Any other `info` has the same keys, with a `frame` of -1. The episode's figures are means over
    the frames with users, but totals for handovers, ping-pongs and uncovered users. For
    `proportional-fair`, `episode_value` is a geometric mean.

    **Coverage.** A cell that is off neither serves nor interferes. A user is uncovered if no
    working station may serve it above the radio's `min_sinr_db`. One that was not served in the
    last frame attaches without the handover time.

    **Quotas.** An outage can leave more users than the quotas hold. Without admission, those with
    the weakest best links then count as uncovered. With admission the policy decides, and a refused
    user is neither served nor uncovered. A utility's rates include the handover time.

    It takes a `task`, or the keywords on the manual's page of settings.
    """


class MobileAssociationVectorEnv(BatchEnv, batch=MobileBatch):
    """Many `MobileAssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
