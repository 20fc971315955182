"""A macro, two picos and four femtos on one band, under the sum of the logarithms of the rates."""

import numpy as np

import baselines
from femto_gym import Instance, Task
from femto_gym.objectives import Utility
from femto_gym.radio import Radio


class ThreeTiers:
    """Stations and users are spread over a square of 500 m, with the macro at its centre."""

    n_stations, n_users = 7, 30
    power_dbm = np.array([46, 35, 35, 20, 20, 20, 20])
    radio = Radio(bandwidth_hz=10e6)

    def draw(self, rng):
        station_xy = np.vstack([[0, 0], rng.uniform(-250, 250, (self.n_stations - 1, 2))])
        user_xy = rng.uniform(-250, 250, (self.n_users, 2))
        distance = np.linalg.norm(station_xy[:, None] - user_xy, axis=2).clip(1)
        loss_db = 34 + 40 * np.log10(distance) + rng.normal(0, 8, distance.shape)
        power = self.power_dbm[:, None] - loss_db
        places = {"station_xy": station_xy, "user_xy": user_xy}
        time = self.radio.service_time(power)
        return Instance(time, rx_power_dbm=power, radio=self.radio, **places)


task = Task("association", scenario=ThreeTiers(), objective=Utility.alpha_fair(1), n_problems=20)

if __name__ == "__main__":
    methods = ["max-sinr", "nearest", "range-expansion", "marginal", "search"]
    table = baselines.compare(methods, task=task)
    print(table[["utility", "gap_mean", "offloaded", "rate_p5"]])
