"""Change a built-in scenario, or write one from nothing."""

import numpy as np

import baselines
from femto_gym import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import PaperScenario, Tier


def through_walls(links):
    """A path-loss model is a function from links to dB."""
    distance = np.maximum(links.ground_distance, 1.0)
    return 38.5 + 20 * np.log10(distance) + 5 * (distance // 10) + 4 * links.shadow


class Queues:
    """A scenario needs two sizes and `draw`."""

    n_stations, n_users = 3, 20

    def draw(self, rng):
        return Instance(rng.exponential(1e-3, (self.n_stations, self.n_users)), macro=None)


offices = PaperScenario(
    n_users=30, small_cell=Tier(23.0, through_walls), radio=Radio(bandwidth_hz=20e6)
)
for scenario in (offices, Queues()):
    table = baselines.compare(["selfish", "greedy", "agent"], scenario=scenario, n_instances=10)
    print(table[["mean_latency", "gap_mean"]])
