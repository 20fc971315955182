"""Online admission: satisfy as many of 30 arriving users as possible. Argument: the steps."""

import sys

import numpy as np

import baselines
import femto_gym
from femto_gym.objectives import Utility
from femto_gym.scenarios import PaperScenario

scenario = PaperScenario(n_users=30, user_data={"demand_bps": [1e6, 2e6, 5e6]})
satisfied = Utility("satisfied", admission=True)
online = {"observation": "local", "user_order": "arrival"}
task = femto_gym.Task(
    "association", scenario=scenario, objective=satisfied, n_problems=500, **online
)


def threshold(env):
    """Admit a user where it costs at most 1.1 later ones. The numbers are tuned on validation."""

    def policy(observation):
        instance, user = env.instance, env.current_user
        carries = np.floor(instance.rate_bps / instance.user_data["demand_bps"])
        here = env.assignment == np.arange(instance.n_stations)[:, None]
        free = np.where(here, carries, instance.n_users).min(axis=1) - here.sum(axis=1)
        left = np.minimum(free, carries[:, user] - here.sum(axis=1)) - 1
        coming = np.where(instance.is_macro, 0.225, 0.09) * (env.waiting.sum() - 1) + 1e-9
        cost = np.where(
            left < 0, np.inf, coming * (np.tanh(free / coming) - np.tanh(left / coming))
        )
        return cost.argmin() if cost.min() <= 1.1 else instance.n_stations

    return policy


if __name__ == "__main__":
    shorter = {"steps": int(sys.argv[1]), "validation": 5} if sys.argv[1:] else {}
    run = baselines.train(task=task, **shorter)
    methods = [{"threshold": threshold, "trained": run}, "marginal"]
    table = baselines.compare(
        methods, task=task, split="test", n_instances=shorter.get("validation")
    )
    print(table[["value", "gap_mean", "gap_low", "gap_high"]])
