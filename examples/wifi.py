"""Four Wi-Fi access points on channels of their own: as much of the users' demand as possible."""

import numpy as np

import baselines
from femto_gym import Task
from femto_gym.objectives import Utility
from femto_gym.radio import LogDistance, Radio, RateTable
from femto_gym.scenarios import PaperScenario, Tier

# The eight rates of 802.11a in 20 MHz. The thresholds are an example.
megabits = np.array([6, 9, 12, 18, 24, 36, 48, 54])
rates = RateTable(sinr_db=[6, 8, 9, 11, 17, 19, 24, 25], efficiency=megabits / 20)
radio = Radio(
    bandwidth_hz=20e6, spectrum="separate", rate=rates, backhaul_bps=[np.inf, 50e6, 20e6, 20e6]
)
access_point = Tier(15.0, LogDistance(intercept_db=47, slope_db=35, shadowing_db=4))
rooms = PaperScenario(
    n_stations=4,
    n_users=24,
    radius=30.0,
    macro=access_point,
    small_cell=access_point,
    radio=radio,
    user_data={"demand_bps": [1e6, 5e6, 15e6]},
)


def served_megabits(rate, user):
    return np.minimum(rate, user["demand_bps"]) / 1e6


task = Task("association", scenario=rooms, objective=Utility(served_megabits), n_problems=20)

if __name__ == "__main__":
    methods = ["max-sinr", "least-loaded", "marginal", "search"]
    table = baselines.compare(methods, task=task)
    print(table[["utility", "gap_mean", "rate_p5"]])
