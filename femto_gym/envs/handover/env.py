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
    The last `info` has the counts and rates of the events. Its `cost` is minus the mean reward, in
    which each period counts by the number of its users. A utility adds its mean as `mean_utility`,
    and the cost again as `value`.

    **Service.** A cell shares its band equally. A user that needs less than its share leaves the
    rest to the others. For data, a cell interferes in proportion to its load in the last period.
    For link monitoring, all cells interfere in full. Each user's unserved share counts equally,
    whatever its demand.

    **Quotas.** No cell ever has more users than its quota.

    - A user that comes joins the strongest cell with room. Without one it tries again in each
      period.
    - One that recovers or tries again passes from a full cell to a weaker one only if the SINR
      there reaches `q_out_db`.
    - A handover takes a place at its target when it starts. The user keeps its old place until it
      has arrived, or has recovered elsewhere.
    - The mask forbids a full target, and A3 takes the best other cell whose time has run out.
    - If several users want one place, handovers chosen for the step come first, and then the user
      with the lowest number. The others stay, with no event and no charge.
    - A place that a user leaves opens at the start of the next period.

    **A utility.** It must be finite at 0, and takes no `share` or `admission`. A user never gets
    more than its demand, and `user["demand_bps"]` is always there. A charge is still a time without
    service: one period of it costs the user's utility at its demand, less that at 0. So lower the
    charges where the demand is far above what the links give. A user's own reward is its utility
    less its own charges, and a cell's is the sum over its users. `marginal` values what the others
    lose by a straight line from no service to the demand.

    It takes a `task`, or the keywords on the manual's page of settings.
    """


class HandoverVectorEnv(BatchEnv, batch=HandoverBatch):
    """Many `HandoverEnv`s in one call, with the same keywords and those of `BatchEnv`."""
