"""The single and the vector environment."""

from femto_gym.envs.single import SingleEnv
from femto_gym.envs.traffic.batch import TrafficBatch
from femto_gym.envs.vector import BatchEnv


class TrafficAssociationEnv(SingleEnv, batch=TrafficBatch):
    """Files arrive over time. Give each to a station as it comes, for the least mean latency.

    **Action.** The station for the current file: `Discrete(n_stations)`. With several power levels
    it is `station * len(traffic.power_db) + level`. `action_masks()` and `info["action_mask"]` keep
    the permitted stations within `candidate_db` of the strongest.

    **Reward.** Minus the ms that files spend in the system until the next arrival, over the number
    of arrivals. The last step drains the queues, so the return is minus the mean latency in ms.

    **Start.** `reset` draws a network and its files, or takes `options={"trace": trace}`, of any
    length. Arrivals never depend on the actions, and no observation shows a later one.

    **End.** After the last arrival. The last `info` has `mean_latency` and `p95_latency` in
    seconds, `mean_throughput` and `p5_throughput` in bit/s, `utilisation`, and `final_queue`: the
    files in the system at the last arrival, which grows with the episode under overload. Power
    levels add `transmit_energy` in joules per file, and another objective adds its `value`.

    It takes a `task`, or the keywords of `femto_gym.tasks.keywords.TrafficKeywords`.
    """


class TrafficAssociationVectorEnv(BatchEnv, batch=TrafficBatch):
    """Many `TrafficAssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
