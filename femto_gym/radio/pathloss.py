"""What a path-loss model is, and the paper's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.settings import REQUIRED, Interval, Settings, setting

NotNegative = Annotated[float, Interval(ge=0)]
Frequency = Annotated[float, Interval(ge=0.5, le=100)]  # in GHz, for which TR 38.901 holds


@dataclass(frozen=True)
class Links:
    """What a path-loss model may use. The arrays broadcast to (..., stations, users).

    The random draws come from the scenario, so a model is a pure function, and a scenario can keep
    them correlated while users move.

    Attributes:
        ground_distance: In metres.
        station_height, user_height: In metres.
        shadow: A standard normal draw per link.
        sight: A uniform draw per link. It is in line of sight if this is below that probability.
        indoor, indoor_distance: Whether the user is in a building, and how many metres of the
            ground distance lie in it. The scenario adds the building's own loss.
        clutter: A uniform draw per link for UMa's environment height, which is 1 m without it.
        frequency_ghz: Each station's own, in place of a 3GPP model's. NaN leaves the model's.
    """

    ground_distance: Floats
    station_height: Floats | float
    user_height: Floats | float
    shadow: Floats
    sight: Floats
    indoor: Bools | bool = False
    indoor_distance: Floats | float = 0.0
    clutter: Floats | None = None
    frequency_ghz: Floats | None = None


# The loss of each link in dB, shadowing included.
PathLoss = Callable[[Links], Floats]


def at_least(values: Floats, floor: float) -> Floats:
    """`np.maximum`, which is several times faster with an array than with a number."""
    raised = np.full(np.shape(values), floor, np.result_type(values, np.float32))
    return np.maximum(values, raised, out=raised)


@dataclass(frozen=True)
class LogDistance(Settings):
    """The paper's model: intercept + slope · log₁₀(ground distance in m) + shadowing, in dB."""

    intercept_db: float = setting(REQUIRED, "The loss at 1 m.", unit="dB")
    slope_db: float = setting(REQUIRED, "What ten times the distance adds.", unit="dB")
    shadowing_db: NotNegative = setting(6.0, "The deviation of log-normal shadowing.", unit="dB")
    min_distance: Annotated[float, Interval(ge=1e-6)] = setting(
        1.0, "Shorter distances count as this.", unit="m"
    )

    def __call__(self, links: Links) -> Floats:
        # In place: allocating temporaries takes longer than the arithmetic.
        loss = at_least(links.ground_distance, self.min_distance)
        np.log(loss, out=loss)
        loss *= self.slope_db / math.log(10)
        loss += self.intercept_db
        loss += self.shadowing_db * links.shadow
        return loss
