"""`femto-gym reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from baselines.cli.options import Jobs, Seed
from baselines.cli.terminal import say, show
from femto_gym.files.atomic import new_folder
from femto_gym.scenarios import PaperScenario


def reproduce(
    runs: Annotated[int, typer.Option(help="Per point. The paper has 10.")] = 10,
    radius: Annotated[float, typer.Option(help="Of the disc, in metres.")] = PaperScenario.radius,
    threshold_factor: Annotated[float, typer.Option(help="Λ, in medians of the best times.")] = 4.0,
    seed: Seed = 0,
    jobs: Jobs = 1,
    out: Annotated[Path | None, typer.Option(help="A new folder.")] = None,
) -> None:
    """Redo the paper's Figures 2 and 3 and Tables 3 and 4, and judge each of its claims."""
    from baselines.study.reproduction import experiments

    setup = experiments.Setup(runs, radius, threshold_factor, seed)
    folder = new_folder(out, "results/reproduce")
    for grid in experiments.reproduce(setup, jobs, folder, say):
        show(grid)
    say(f"Figures, tables and rows are in {folder}")
