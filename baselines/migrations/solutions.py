"""Solutions of format 1, which kept no value."""

from typing import Any

from baselines.exact import optimal
from femto_gym.problem.instance import Instance

_PROOF_SECONDS = 5.0


def valid_bound(instance: Instance, kept: dict[str, Any]) -> float:
    """A stored solution's lower bound, lowered where it might not hold for the instance.

    In format 1, the bound of a repair held only with the other users pinned. A repair's instance
    has a station that may serve nobody.
    """
    if "value" in kept or instance.permitted.any(axis=1).all():
        return float(kept["lower_bound"])
    proof = optimal(instance, objective=kept["objective"], time_limit=_PROOF_SECONDS)
    return float(min(kept["lower_bound"], proof.lower_bound))
