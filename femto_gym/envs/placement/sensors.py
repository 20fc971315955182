"""What a controller knows of the user that it places, beside its observation."""

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.envs.placement.placements import Placements


class PlacementSensors:
    """Rules read the episodes through this alone. It shows nothing of the later users."""

    def __init__(self, placements: Placements) -> None:
        self._placements = placements

    @property
    def time(self) -> Floats:
        """(episodes, stations): the current user's service times; inf where masked."""
        state = self._placements.state
        position = np.minimum(state.cursor, self._placements.n_users - 1)
        time: Floats = state.time[np.arange(len(position)), position]
        return time

    @property
    def rise(self) -> Floats:
        """(episodes, stations): ranks the stations by how much each would raise the objective."""
        return self._placements.state.rise
