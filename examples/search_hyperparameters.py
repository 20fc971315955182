"""Search over the learner's hyperparameters on the validation split, and test only the winner.

Argument: the steps of a run; by default the task's.
"""

import itertools
import sys

import baselines

TASK = "HetNetTraffic-v0"

settings = {"steps": int(sys.argv[1]), "n_envs": 8, "validation": 4} if sys.argv[1:] else {}
runs = {}
for gamma, clip_range in itertools.product([0.9, 0.99], [0.1, 0.2]):
    own = {"gamma": gamma, "clip_range": clip_range}
    runs[f"{gamma=} {clip_range=}"] = baselines.train(task=TASK, hyperparameters=own, **settings)

gaps = baselines.compare(runs, task=TASK, split="validation")["gap_mean"]
print((100 * gaps).round(1))
best = gaps.idxmin()
score = baselines.benchmark({best: runs[best]}, TASK).loc[best, "gap_mean"]
print(f"The best is {best}. It has {score:.1%} on the test problems.")
