"""Change a built-in scenario, or write one from nothing, standing or moving.

The commands take these too: femto-gym compare --mobile --scenario examples/own_scenario.py:Corridor
"""

import numpy as np

import baselines
from femto_gym import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, PaperScenario, Tier


def through_walls(links):
    """A path-loss model is a function from links to dB."""
    distance = np.maximum(links.ground_distance, 1.0)
    return 38.5 + 20 * np.log10(distance) + 5 * (distance // 10) + 4 * links.shadow


class Queues:
    """A scenario needs two sizes and `draw`."""

    n_stations, n_users = 3, 20

    def draw(self, rng):
        return Instance(rng.exponential(1e-3, (self.n_stations, self.n_users)), macro=None)


class Corridor:
    """To move, it also needs positions in its instances, and `rx_power_dbm`."""

    n_stations, n_users = 3, 12
    radio = Radio(bandwidth_hz=20e6)

    def rx_power_dbm(self, station_xy, user_xy, shadow):
        """(stations, users). `shadow` is standard normal, and changes slowly as a user walks."""
        distance = np.linalg.norm(station_xy[:, None] - user_xy, axis=2)
        return -20 - 30 * np.log10(np.maximum(distance, 1.0)) + 4 * shadow

    def draw(self, rng):
        station_xy = np.array([[10.0, 0.0], [30.0, 0.0], [50.0, 0.0]])
        user_xy = rng.uniform((0, -2), (60, 2), (self.n_users, 2))
        shadow = rng.standard_normal((self.n_stations, self.n_users))
        power = self.rx_power_dbm(station_xy, user_xy, shadow)
        time = self.radio.service_time(power)
        return Instance(time, None, station_xy=station_xy, user_xy=user_xy, rx_power_dbm=power)


offices = PaperScenario(
    n_users=30, small_cell=Tier(23.0, through_walls), radio=Radio(bandwidth_hz=20e6)
)

if __name__ == "__main__":
    for scenario in (offices, Queues()):
        table = baselines.compare(["selfish", "greedy", "agent"], scenario=scenario, n_instances=10)
        print(table[["mean_latency", "gap_mean"]])
    walk = {"scenario": Corridor(), "dynamics": Dynamics(n_frames=10), "n_instances": 3}
    print(baselines.compare(["hysteresis", "greedy"], **walk)[["mean_latency", "handovers"]])
