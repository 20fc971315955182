"""`femto-gym reproduce`."""

import json
from dataclasses import asdict
from pathlib import Path

from baselines.cli.options import Jobs, Seed, Wide, option, with_groups
from baselines.cli.terminal import say, show
from femto_gym import __version__
from femto_gym.files.atomic import new_folder, write_text
from femto_gym.scenarios import PaperScenario


@with_groups
def reproduce(
    runs: int = option("Draw so many networks for each point, as the paper does.", default=10),
    radius: float = option(
        "The users stand on a disc of this radius, in metres.", default=PaperScenario.radius
    ),
    threshold_factor: float = option(
        "The threshold Λ is so many times the median best service time.", default=4.0
    ),
    seed: Seed = 0,
    jobs: Jobs = 1,
    out: Path | None = option("Write into this new folder."),
    wide: Wide = False,
) -> None:
    """Redo the paper's Figures 2 and 3 and Tables 3 and 4, and judge each of its claims."""
    from baselines.evaluation.reproduction import experiments

    setup = experiments.Setup(runs, radius, threshold_factor, seed)
    folder = new_folder(out, "results/reproduce")
    made_by = {"version": __version__, **asdict(setup)}
    write_text(folder / "reproduction.json", json.dumps(made_by, indent=1) + "\n")
    for grid in experiments.reproduce(setup, jobs, folder, say):
        show(grid, wide)
    say(f"Figures, tables and rows are in {folder}")
