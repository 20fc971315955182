"""Put a policy of your own in the table.

From the command line: femto-gym compare --suite paper-open-30 -m greedy -m
own_policy:first_to_finish
"""

import numpy as np

import baselines


def first_to_finish(env):
    def policy(observation):
        time, placed = env.instance.service_time, env.assignment
        load = np.array([time[station, placed == station].sum() for station in range(len(time))])
        return int((load + 3 * time[:, env.current_user]).argmin())

    return policy


if __name__ == "__main__":
    table = baselines.compare(["greedy", {"mine": first_to_finish}], suite="paper-open-30")
    print(table[["gap_mean", "gap_low", "gap_high", "wins", "losses"]])
