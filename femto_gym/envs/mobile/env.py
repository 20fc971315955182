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

    It takes a `task`, or the keywords of `femto_gym.tasks.keywords.MobileKeywords`.
    """


class MobileAssociationVectorEnv(BatchEnv, batch=MobileBatch):
    """Many `MobileAssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
