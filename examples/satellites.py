"""Handovers between satellites that pass overhead: a scenario whose `draw` returns `Signals`."""

from dataclasses import dataclass

import numpy as np

import baselines
from femto_gym.handover import Handover, Signals

EARTH_KM, HEIGHT_KM, SPEED_KM_S = 6371.0, 550.0, 7.0  # The speed is that over the ground.
SPACING_KM, LEAST_ELEVATION_DEG, OVERHEAD_DBM = 600.0, 25.0, -105.0


@dataclass(frozen=True)
class Satellites:
    """Two orbits pass on either side of a few terminals. Each satellite has a band of its own."""

    n_stations: int = 10
    n_users: int = 4
    seconds: int = 120

    def draw(self, rng: np.random.Generator) -> Signals:
        time = np.arange(self.seconds + 1)[:, None, None]  # Arrays are (ticks, cells, users).
        place, orbit = np.divmod(np.arange(self.n_stations)[:, None], 2)
        start = SPACING_KM * (place + rng.random(2)[orbit] - 3)
        along, across = rng.uniform(-200, 200, (2, self.n_users))
        ground_km = np.hypot(start + SPEED_KM_S * time - along, 600 * orbit - 300 - across)

        angle, radius = ground_km / EARTH_KM, EARTH_KM + HEIGHT_KM
        up, out = radius * np.cos(angle) - EARTH_KM, radius * np.sin(angle)
        rsrp = OVERHEAD_DBM - 20 * np.log10(np.hypot(up, out) / HEIGHT_KM)
        rsrp += rng.normal(0, 0.7, rsrp.shape)  # scintillation
        rsrp[np.degrees(np.arctan2(up, out)) < LEAST_ELEVATION_DEG] = -np.inf
        return Signals(rsrp, tick=1.0, carrier=range(self.n_stations))


if __name__ == "__main__":
    # The long way to a satellite slows a handover down.
    handover = Handover(duration=120, demand_bps=8e6, preparation_time=0.1, execution_time=0.1)
    table = baselines.compare(
        ["a3", "strongest", "stay"], scenario=Satellites(), handover=handover, n_instances=10
    )
    print(table[["cost", "handover_rate", "link_failure_rate"]])
