"""A scenario that has only a size, for an environment that is given all of its problems."""

from dataclasses import dataclass, field

import numpy as np

from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio


@dataclass(frozen=True)
class BlankScenario:
    """It tells nothing of any problem. All its links are equal."""

    n_stations: int
    n_users: int = 1
    radio: Radio = field(default_factory=Radio)

    def draw(self, rng: np.random.Generator) -> Instance:
        """The one instance that it has."""
        ones = np.ones((self.n_stations, self.n_users))
        return Instance(ones, rx_power_dbm=-70 * ones)
