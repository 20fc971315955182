"""A scenario that has only a size, for an environment that is given all of its problems."""

from dataclasses import dataclass, field

import numpy as np

from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio


@dataclass(frozen=True)
class BlankScenario:
    """It tells only whether the problems have quotas, and their names of user data."""

    n_stations: int
    n_users: int = 1
    radio: Radio = field(default_factory=Radio)
    has_quota: bool = False
    data_names: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator) -> Instance:
        """The one instance that it has. All its links are equal."""
        ones = np.ones((self.n_stations, self.n_users))
        widths = self.radio.bandwidth_hz  # Stations that differ in them cannot share a band.
        carrier = widths if isinstance(widths, tuple) else None
        quota, data = (
            self.n_users if self.has_quota else None,
            dict.fromkeys(self.data_names, ones[0]),
        )
        return Instance(ones, rx_power_dbm=-70 * ones, carrier=carrier, quota=quota, user_data=data)
