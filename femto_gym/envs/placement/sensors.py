"""What a controller knows of the user that it places, beside its observation."""

from typing import Any

from femto_gym.arrays import Floats
from femto_gym.envs.placement.placements import Placements


class PlacementSensors:
    """Rules read the episodes through this alone.

    Attributes:
        placements: The users placed so far. A planner rolls out on its `fork`.
        has_forecast: Whether the later users of one instance are unknown.
    """

    def __init__(self, placements: Placements, forecast: Any = None) -> None:
        self.placements, self._forecast = placements, forecast
        self.has_forecast = placements.settings.online and forecast is not None

    def forecast(self, row: int) -> Floats:
        """(users, stations): the masked service times of users like those who may come."""
        return self.placements.masked(self._forecast(row).service_time, row).T

    @property
    def time(self) -> Floats:
        """(episodes, stations): the current user's service times; inf where a link is masked."""
        return self.placements.current_times(slice(None))

    @property
    def rise(self) -> Floats:
        """(episodes, actions): ranks the actions by the rise in the objective; inf where masked."""
        return self.placements.state.rise
