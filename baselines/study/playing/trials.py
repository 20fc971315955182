"""Running methods on one problem. A result depends on nothing but the trial."""

import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.environments.report import Record
from baselines.learned.wrapped import Guarded
from baselines.methods import solve
from baselines.policies import make_policy
from baselines.study.playing.methods import ComparedMethod
from baselines.study.playing.models import Model
from baselines.study.playing.setup import Setup
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance

_warm: set[tuple[str, str]] = set()  # what this process has already loaded and compiled

_NOT_OWN = ("baselines", "femto_gym", "gymnasium", "numpy")

_KINDS_HINT = (
    "a method is a function env -> (observation -> action); if it is a function of an instance, "
    "pass it as baselines.solver(f) or solver:module:f"
)


@dataclass(frozen=True)
class Trial:
    """A problem, and the methods that have yet to play it."""

    index: int
    problem: Any
    setup: Setup
    methods: list[ComparedMethod]


def run_trial(trial: Trial) -> list[Record]:
    """A record per method. One that raises gets a record of its error."""
    records = []
    for compared in trial.methods:
        record: Record = {"instance": trial.index, "method": compared.label, "run": compared.run}
        try:
            _warm_up(trial, compared)
            record |= (_solve if _is_direct(trial.setup, compared) else _play)(trial, compared)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            record["error"] = f"{compared.label}: {kind}{error}{_place_in_own_code(error)}"
        records.append(record)
    return records


def _place_in_own_code(error: BaseException) -> str:
    """The last line that ran in the first file that is not ours, as the end of a message."""
    while isinstance(error, InputError) and error.__cause__ is not None:
        error = error.__cause__
    places = [
        (Path(frame.f_code.co_filename).name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _NOT_OWN
    ]
    own = [place for place in places if place[0] == places[0][0]]
    return " ({}, line {})".format(*own[-1]) if own else ""


def _warm_up(trial: Trial, compared: ComparedMethod) -> None:
    """Keep our imports and compiling out of the first problem's time."""
    setup, entry = trial.setup, trial.setup.environment
    kind = setup.goal.name if entry.plannable else entry.name
    if not isinstance(compared.method, str) or (compared.method, kind) in _warm:
        return
    _warm.add((compared.method, kind))
    if not entry.plannable:
        _policy(compared, entry.make(entry.start(trial.problem)[0], **setup.keywords), setup.seed)
        return
    with suppress(ValueError):  # The method may refuse this instance and still take the real one.
        times = [[2.0, 3.1, 3.5], [3.0, 2.2, 2.7]]
        solve(Instance(times, rx_power_dbm=times), compared.method, setup.objective)


def _is_direct(setup: Setup, compared: ComparedMethod) -> bool:
    """`optimal` needs no environment to tell it the order, and only `solve` gives its proof."""
    plain = compared.method is not None and not compared.wrapped and not setup.changed
    return setup.environment.solvable and (plain or compared.method == "optimal")


def _solve(trial: Trial, compared: ComparedMethod) -> Record:
    assert compared.method is not None
    options = {"seed": trial.setup.seed, **compared.options}
    start = time.perf_counter()
    solution = solve(trial.problem, compared.method, trial.setup.objective, **options)
    record: Record = {"seconds": time.perf_counter() - start, "invalid_actions": 0}
    if compared.method == "optimal":
        record |= {"lower_bound": solution.lower_bound, "proven": solution.proven_optimal}
    return record | {"assignment": solution.assignment.tolist()}


def _play(trial: Trial, compared: ComparedMethod) -> Record:
    setup, maker = trial.setup, compared.maker
    scenario, options = setup.environment.start(trial.problem)
    keywords = (maker.view if isinstance(maker, Model) else {}) | setup.keywords
    env = core = setup.environment.make(scenario, objective=setup.objective, **keywords)
    if compared.wrapped:
        env = Guarded(env, setup.wrapper)
    if isinstance(maker, Model):
        env = maker.wrap(env)
    seed = int(np.random.SeedSequence([setup.seed, trial.index]).generate_state(1)[0])
    observation, info = env.reset(seed=seed, options=options)
    core.action_space.seed(seed)

    invalid, over, start = 0, False, time.perf_counter()
    policy = _policy(compared, env, setup.seed)
    while not over:
        observation, _, terminated, truncated, info = env.step(policy(observation))
        invalid += int(info["invalid_action"])
        over = terminated or truncated
    effort = {"seconds": time.perf_counter() - start, "invalid_actions": invalid}
    if not core.batch.over[0]:
        raise InputError("a wrapper ended the episode before its end")
    return setup.environment.outcome(core, info) | effort


def _policy(compared: ComparedMethod, env: Any, seed: int) -> Any:
    if compared.method is not None:
        return make_policy(compared.method, env, **{"seed": seed, **compared.options})
    assert compared.maker is not None
    try:
        policy = compared.maker(env.env if isinstance(env, Guarded) else env)
    except AttributeError as error:
        if error.obj is env:
            raise InputError(f"{error}; {_KINDS_HINT}") from error
        raise
    except TypeError as error:  # as when it indexes the environment like an observation
        raise InputError(f"TypeError: {error}; {_KINDS_HINT}") from error
    if not callable(policy):
        raise InputError(f"it must return a policy, not {type(policy).__name__}; {_KINDS_HINT}")
    return policy
