"""The constants of training that are worth tuning by objective."""

from typing import NamedTuple

from femto_gym.objectives import ObjectiveLike, table_name


class Tuning(NamedTuple):
    """The defaults suit an objective that averages over the users.

    Attributes:
        gain: Shaped rewards are a few percent of the scaled objective. This brings returns near 1.
        stake: The relative difference between two paired rollouts that gets a weight of 1.
        horizon: The steps after which the plan's highest load stands in for a rollout's end.
    """

    gain: float = 50.0
    stake: float = 0.001
    horizon: int | None = None


_TUNED: dict[str | None, Tuning] = {"makespan": Tuning(gain=10.0, stake=0.01, horizon=20)}


def tuning_for(objective: ObjectiveLike) -> Tuning:
    """An objective's line, or the defaults."""
    return _TUNED.get(table_name(objective), Tuning())
