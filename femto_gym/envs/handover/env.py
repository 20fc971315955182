"""The single and the vector environment."""

from femto_gym.envs.handover.batch import HandoverBatch
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.vector import BatchEnv


class HandoverEnv(SingleEnv, batch=HandoverBatch):
    """Users move and want data. Hand them over in time, but not in vain, every 200 ms.

    A handover is prepared for 50 ms, and executed for 40 ms without service. A link that stays bad
    fails, and its user recovers on the strongest cell. `Handover` has these numbers.

    **Action.** `MultiDiscrete`. Under `action="target"` each user has a choice: 0 stays, and 1 to 4
    start a handover to its strongest neighbours. The mask has the users' entries one after the
    other. Under `action="a3"` each cell chooses an offset and a time to trigger, as
    `offset * len(handover.times_to_trigger) + time`, and A3 runs inside.

    **Observation.** `"local"` is flat, with a block of `feature_names` for each user or cell.
    `"full"` is a Dict of the last two measurements of every link, the loads and the speeds.

    **Reward.** Minus the share of the demand that went unserved in the period, and minus the
    charges for its handovers and failures. Both are per user that is present. Under a `Utility` as
    `objective`, the present users' mean utility takes the place of minus that share.

    **Start.** Each user is on its strongest cell with room. `reset` draws a network and its users'
    paths, or takes `options={"signals": signals}` of any length. Those may have fewer cells and
    users.

    **End.** By truncation; under `Handover.hidden_end`, at a time that nothing foretells.
    The last `info` has the fields of `figures.Figures`. Its `cost` is minus
    the mean reward, in which each period counts by the number of its users. A utility adds its
    mean as `mean_utility`, and the cost again as `value`.

    It takes a `task`, or the keywords of `femto_gym.tasks.keywords.HandoverKeywords`.
    """


class HandoverVectorEnv(BatchEnv, batch=HandoverBatch):
    """Many `HandoverEnv`s in one call, with the same keywords and those of `BatchEnv`."""
