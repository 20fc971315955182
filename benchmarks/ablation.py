"""What each part of the recipe adds: short makespan runs that differ in one thing each."""

import subprocess
import sys
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks.agents import run, show_gaps

VARIANTS = {
    "shared scorer (the default)": "",
    "flat MLP": "--policy mlp",
    "no prices": "--no-prices",
    "no imitation": "--imitation-steps 0",
    "no PPO": "--imitation-steps 80000 --steps 0",
    "paired rollouts in place of PPO": "--imitation-steps 80000 --rollout-steps 320000 --steps 0",
}


def train(flags: str) -> str:
    folder = Path("results/ablation") / ("run" + flags.replace(" ", ""))
    arguments = [
        "--objective",
        "makespan",
        "--n-instances",
        "0",
        "--out",
        str(folder),
        *flags.split(),
    ]
    command = [sys.executable, "-m", "baselines", "train"]
    subprocess.run(
        [*command, *(["--resume", str(folder)] if folder.exists() else arguments)], check=True
    )
    return f"agent:{folder}"


if __name__ == "__main__":
    agents = Parallel(2, prefer="threads")(delayed(train)(flags) for flags in VARIANTS.values())
    methods = [dict(zip(VARIANTS, agents, strict=True)), "priced", {"shipped agent": "agent"}]
    suites = ("paper-open-80", "paper-open-30", "paper-closed-80")
    tables = {suite: run(f"ablation-{suite}", methods, "makespan", suite=suite) for suite in suites}
    show_gaps("Mean gap to the optimal makespan in %", tables)
