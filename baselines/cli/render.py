"""`femto-gym render`."""

from functools import partial
from pathlib import Path
from typing import Any

from baselines.cli import options
from baselines.cli.choices import TaskChoice
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import check_free, say
from baselines.methods import bind, is_own, parse_method, solve
from baselines.playing.episodes import Policy
from baselines.policies import make_policy
from baselines.solution import load_solution
from baselines.solving.own import load_own
from baselines.solving.solvers import OwnSolver
from baselines.tasks import environment_for
from baselines.tasks.pictures import PICTURES
from femto_gym.errors import InputError


@with_groups
def render(
    choice: TaskChoice,
    out: Path | None = option(
        "Write this GIF of an episode, or PNG of a solution or of handovers."
    ),
    method: str | None = option(
        f"{options.METHOD_HELP} Default: search; agent with --traffic or --control; a3 with "
        "--handover. With those three, module:name is your own policy, and elsewhere your solver."
    ),
    solution: Path | None = option("Draw what solve --save wrote."),
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    own_network: options.Networks = None,
) -> None:
    """Draw a map of links beside each station's schedule. It needs no display."""
    from baselines.evaluation.reports import animations

    if solution is not None:
        if choice.given:
            raise InputError("--solution brings its own network; leave the other options out")
        check_free(out := out or Path("solution.png"), (".png", ".gif"), overwrite)
        animations.save_solution(load_solution(solution), out)
    else:
        task = choice.task(seed)
        environment, aim = environment_for(task), task.objective
        pictures = PICTURES[environment.name]
        files = [Path(name) for name in pictures.files]
        check_free(out := out or files[0], tuple(file.suffix for file in files), overwrite)
        name, given = parse_method(method or pictures.method)
        given |= {"network": [*map(load_own, own_network)]} if own_network else {}
        own = None if environment.plannable else _own_policy(name, given)
        if own is None:
            bind(name, aim, given := {"seed": seed, **given}, environment.name)
        if pictures.frames is None:
            for stray in choice.given.keys() & task.method_names:
                raise InputError(f"{options.flag(stray)} does not apply to a picture of a solution")
            instance = choice.network.instance(seed, task.scenario)
            animations.save_solution(solve(instance, name, aim, **given), out)
        else:
            env = task.make()
            policy = _made(own, name, env, seed) if own else make_policy(name, env, **given)
            animations.save_episode(env, policy, pictures.frames, seed, out)
    say(f"Wrote {out}")


def _own_policy(name: str, options: dict[str, Any]) -> Any:
    """A user's function from an environment to a policy, if the name is that of one."""
    if not is_own(name) or name.startswith("solver:"):
        return None
    if isinstance(own := load_own(name), OwnSolver):
        return None
    if options:
        raise InputError(f"the policy {name} takes no options; only a solver does")
    return own


def _made(own: Any, name: str, env: Any, seed: int) -> Policy:
    """The user's policy, whose errors are named."""

    def called(function: Any, argument: Any) -> Any:
        try:
            return function(argument)
        except Exception as error:
            raise InputError(f"{name} failed: {type(error).__name__}: {error}") from error

    env.reset(seed=seed)
    env.action_space.seed(seed)
    return partial(called, called(own, env))
