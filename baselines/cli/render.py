"""`femto-gym render`."""

from pathlib import Path
from typing import Annotated

import typer

from baselines.cli.motion import Motion
from baselines.cli.network import Network
from baselines.cli.options import METHOD_HELP, Objective, Overwrite, Seed, with_groups
from baselines.cli.terminal import check_free, say
from baselines.methods import parse_method, solve
from baselines.solution import load_solution
from femto_gym.errors import InputError


@with_groups
def render(
    network: Network,
    motion: Motion,
    out: Annotated[
        Path | None, typer.Option(help="A .png of the solution, or a .gif of the episode.")
    ] = None,
    method: Annotated[str, typer.Option(help=METHOD_HELP)] = "search",
    objective: Objective = "latency",
    solution: Annotated[Path | None, typer.Option(help="Draw what solve --save wrote.")] = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Draw a map of links beside each station's schedule. It needs no display."""
    from baselines.study import animations

    out = out or Path("episode.gif" if motion.mobile else "solution.png")
    check_free(out, (".gif",) if motion.mobile else (".png", ".gif"), overwrite)
    name, options = parse_method(method, objective)
    options = {"seed": seed, **options}
    if solution is not None:
        if network.given or motion != Motion():
            raise InputError("--solution brings its own network; leave the other options out")
        animations.save_solution(load_solution(solution), out)
    elif motion == Motion():
        animations.save_solution(solve(network.instance(seed), name, objective, **options), out)
    else:
        animations.save_episode(*motion.load(network, seed), objective, name, options, seed, out)
    say(f"Wrote {out}")
