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

    That end is `terminated`, and the last step charges for all files that still wait. So a learner
    must not bootstrap beyond it. No observation shows how many arrivals are left, so use a discount
    whose horizon is much shorter than an episode.

    **Observation.** `local` is flat, with a block of `feature_names` for each action. `full` is a
    Dict of flat arrays, in which a value x appears as log₂(1 + x). Its sizes are in units of
    `file_bits`, and its times in units of `file_bits` over the widest bandwidth.

    - `signal`, `size`, `gap`: the new file's signals over the noise, its size, and the time since
      the last arrival.
    - `files`, `macro`: each station's number of files, and its tier.
    - `queue`: the times of its first 16 files, with all stations interfering.
    - `served_signal`: the signals of the file that it sends.
    - `same_carrier`, `action_mask`: which stations interfere, and the mask.
    - `station_power`, `levels`: shares of full power, only with several levels.
    - `efficiency`, `bandwidth`, `backhaul`: only with an own rate law, a backhaul or a bandwidth
      per station. They have the law at each whole dB from -15 to 70, and each station's two values
      over the widest bandwidth.
    - Each name of `user_data`: the new file's value, and not its logarithm.

    **Shaping.** While over 1,000 files wait, `shaping` charges only every few steps.

    **Imperfect measurements.** They reach masks, observations, rules and forks alike, and all
    methods get the same errors. Reports are counted from the first arrival. In between, the
    controller adds the files that it assigns, and sees none leave. `snapshot` and `latency` show
    what has been reported, and a fork takes that as the truth. In a comparison, a method's `trace`
    has the measured powers and no positions, and its wrappers get rewards of 0.

    It takes a `task`, or the keywords on the manual's page of settings.
    """


class TrafficAssociationVectorEnv(BatchEnv, batch=TrafficBatch):
    """Many `TrafficAssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
