"""Speeds, as in docs/performance.md. Name sections to run only those; use a quiet machine."""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks import (
    control_speed,
    exact,
    handover_speed,
    reading,
    solvers,
    stepping,
    traffic_speed,
)

SECTIONS = {
    "steps": stepping.steps,
    "utility": stepping.own_utility,
    "start": stepping.start,
    "cold": stepping.cold_start,
    "episode": stepping.large_episode,
    "frames": stepping.frames,
    "training": stepping.training,
    "mobile": stepping.mobile,
    "traffic": traffic_speed.everything,
    "control": control_speed.everything,
    "handover": handover_speed.steps,
    "solvers": solvers.against_highs,
    "cp-sat": exact.against_cp_sat,
    "users": exact.many_users,
    "stations": exact.many_stations,
    "rcmax": solvers.rcmax,
    "large": solvers.large,
    "reading": reading.growth,
    "million": reading.million,
}

if __name__ == "__main__":
    print("| What | Measured |\n| :-- | --: |")
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
