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

    It takes a `task`, or the keywords of `femto_gym.tasks.keywords.AssociationKeywords`.
    """


class AssociationVectorEnv(BatchEnv, batch=AssociationBatch):
    """Many `AssociationEnv`s in one call, with the same keywords and those of `BatchEnv`."""
