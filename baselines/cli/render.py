"""`femto-gym render`."""

from pathlib import Path
from typing import Annotated

import typer

from baselines.cli.choices import choose, named_or_own
from baselines.cli.control import ControlOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions
from baselines.cli.options import METHOD_HELP, Objective, Overwrite, Seed, with_groups
from baselines.cli.terminal import check_free, say
from baselines.cli.traffic import TrafficOptions
from baselines.environments.pictures import PICTURES
from baselines.methods import bind, parse_method, solve
from baselines.policies import make_policy
from baselines.solution import load_solution
from femto_gym.errors import InputError


@with_groups
def render(
    network: NetworkOptions,
    motion: MotionOptions,
    live: TrafficOptions,
    cells: ControlOptions,
    out: Annotated[
        Path | None, typer.Option(help="A .png of the solution, or a .gif of the episode.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help=f"{METHOD_HELP} Default: search; agent with --traffic or --control."),
    ] = None,
    objective: Objective = "latency",
    solution: Annotated[Path | None, typer.Option(help="Draw what solve --save wrote.")] = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Draw a map of links beside each station's schedule. It needs no display."""
    from baselines.study.reports import animations

    if solution is not None:
        if (
            network.given
            or motion != MotionOptions()
            or live != TrafficOptions()
            or cells != ControlOptions()
        ):
            raise InputError("--solution brings its own network; leave the other options out")
        check_free(out := out or Path("solution.png"), (".png", ".gif"), overwrite)
        animations.save_solution(load_solution(solution), out)
    else:
        environment, scenario, *_ = choose(network, motion, live, cells, seed=seed)
        pictures = PICTURES[environment.name]
        files = [Path(name) for name in pictures.files]
        check_free(out := out or files[0], tuple(file.suffix for file in files), overwrite)
        (name, options), aim = (
            parse_method(method or pictures.method),
            named_or_own(objective),
        )
        bind(name, aim, options := {"seed": seed, **options}, environment.name)
        if pictures.frames is None:
            animations.save_solution(
                solve(network.instance(seed, scenario), name, aim, **options), out
            )
        else:
            env = environment.make(scenario, objective=aim)
            animations.save_episode(
                env, make_policy(name, env, **options), pictures.frames, seed, out
            )
    say(f"Wrote {out}")
