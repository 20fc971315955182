"""The single and the vector environment."""

from femto_gym.envs.association.batch import AssociationBatch
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.vector import BatchEnv


class AssociationEnv(SingleEnv, batch=AssociationBatch):
    """Assign the users of one network to stations, one user per step.

    **Action.** The station for the current user: `Discrete(n_stations)`. `action_masks()` and
    `info["action_mask"]` tell which are permitted.

    **Reward.** Minus the rise in the objective, in ms. The return is minus the objective.

    **Start.** `reset` draws an instance, or takes `options={"instance": instance}`.

    **End.** After `n_users` steps. The last `info` has `makespan` and `mean_latency` in seconds,
    `fairness`, `assignment` in the instance's user order, and any other objective's `value`.

    **Observation.** `lookahead` and `local` are flat, with a block of `feature_names` for each
    station. `full` is a Dict. Its `service_time` has stations by users, in seconds, with 0 where a
    link is masked. `assignment` has the stations so far. `user` is the current user, or `n_users`
    after the last. `extras` may add these keys:

    - `speed`: the user's best time over the link's, and 0 where it is masked.
    - `rx_power`: -1 to 1 for -150 to 50 dBm, and -1 if unheard.
    - `station_xy` and `user_xy`, for `positions`: -1 to 1 over the square around all points.

    **Other objectives.** For `proportional-fair` the return is -ln(value in ms). Under a `Utility`,
    the reward is the rise in the sum over the users that are placed or refused so far. For
    `max-min` it is the change in their least rate. The utility is called on whole batches, and also
    with the rates that users would have at busier stations. The plan in `lookahead` is then the
    latency's.

    **Quotas.** A full station is masked. Without admission, so is a station whose place a waiting
    user cannot do without. Quotas that cannot hold the users are refused, unless there is
    admission. The environment tries up to 200 instances for that when it is built, and refuses any
    other such instance at its reset. Where later users are unknown, it refuses quotas under which
    they could fill all of a user's stations, since a mask against that would leak them.

    **Admission.** One more action refuses the user, and is always permitted. A masked action falls
    back to the fastest permitted station, or else refuses. `mean_latency` and `fairness` cover the
    users that are served.

    **An own model in the observation full.** It gains each name of `user_data`, unscaled. Quotas
    add `quota` and the mask `permitted`. Admission adds `permitted` and `waiting`. A utility adds
    `gains`, which has actions by features for the current user. An instance that is given to
    `reset` keeps its own quotas and data. It must have every name of data that the scenario has.

    It takes a `task`, or the keywords on the manual's page of settings.
    """


class AssociationVectorEnv(BatchEnv, batch=AssociationBatch):
    """Many `AssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
