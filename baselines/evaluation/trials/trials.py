"""Running methods on problems. A result depends on nothing but the trial."""

import time
import traceback
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from baselines.evaluation.statistics.distributions import histogram
from baselines.evaluation.trials.envs import (
    begun,
    joint_judge,
    make_env,
    restarting,
    seconds_since,
    seed_of,
    shown_env,
    steps_of,
)
from baselines.evaluation.trials.judge import Judge
from baselines.evaluation.trials.methods import ComparedMethod
from baselines.evaluation.trials.setup import Setup
from baselines.evaluation.trials.time_limit import OutOfTime, Watch, watched
from baselines.methods import METHODS, solve
from baselines.playing.episodes import (
    BatchEpisodes,
    Episodes,
    SingleEpisodes,
    each_array,
    finish,
)
from baselines.policies import batch_policy, make_policy
from baselines.solving.workers import spread
from baselines.tasks.report import Record
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance

_warm: set[tuple[str, str]] = set()  # what this process has already loaded and compiled
_hung: set[tuple[str, str, int]] = set()  # by a trial's `request`, a label and a run

_TIMED_STEPS = 300  # single decisions, of a method that plays in batches

_STEPPING = [name for name, method in METHODS.items() if method.solver is None]

_NOT_OWN = ("baselines", "femto_gym", "gymnasium", "numpy")

_KINDS_HINT = (
    "a method is a function env -> (observation -> action); if it is a function of an instance, "
    "pass it as baselines.solver(f) or solver:module:f; if it is for the PettingZoo form, mark it "
    "with baselines.by_agent"
)


@dataclass(frozen=True)
class Trial:
    """Problems by their index, and the methods that have yet to play them.

    That is one problem, or one method that plays `in_batches` on problems of one size.

    Attributes:
        request: Tells its comparison from all others.
    """

    problems: dict[int, Any]
    setup: Setup
    methods: list[ComparedMethod]
    request: str


def run_trials(trials: list[Trial], jobs: int, scheduler: str | None) -> Iterator[list[Record]]:
    """Run the trials here, in `jobs` processes or on a cluster. Yields each one's records."""
    if not trials or (jobs == 1 and scheduler is None):
        return map(run_trial, trials)
    return spread([partial(_run_in_worker, trial) for trial in trials], jobs, scheduler)


def _run_in_worker(trial: Trial) -> list[Record]:
    trial.setup.register()
    return run_trial(trial)


def run_trial(trial: Trial) -> list[Record]:
    """A record per method and problem. A method that raises gets records of its error."""
    records = []
    for compared in trial.methods:
        limit, whose = trial.setup.call_limit, (trial.request, compared.label, compared.run)
        try:
            if whose in _hung:  # Waiting again on every problem could take hours.
                raise OutOfTime
            with watched(limit if compared.is_own else None) as watch:
                outcomes = _outcomes(trial, compared, watch)
        except (Exception, SystemExit, OutOfTime) as error:
            if isinstance(error, OutOfTime):
                _hung.add(whose)
                cause = f"it gave no answer within the time limit of {limit:g} s"
            else:
                cause = _cause(error)
            message = f"{compared.label}: {cause}{_place_in_own_code(error)}"
            outcomes = [{"error": message}] * len(trial.problems)
        who = {"method": compared.label, "run": compared.run}
        pairs = zip(trial.problems, outcomes, strict=True)
        records += [{"instance": each, **who, **outcome} for each, outcome in pairs]
    return records


def _outcomes(trial: Trial, compared: ComparedMethod, watch: Watch) -> list[Record]:
    setup, (index, problem) = trial.setup, next(iter(trial.problems.items()))
    _warm_up(setup, compared, problem)
    if compared.in_batches:
        return _play_batch(trial, compared, watch)
    if is_direct(setup, compared):
        return [_solve(setup, compared, problem)]
    return [_play_alone(setup, compared, index, problem, watch)]


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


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


def _warm_up(setup: Setup, compared: ComparedMethod, problem: Any) -> None:
    """Keep our imports and compiling out of the first problem's time."""
    entry, method = setup.environment, compared.method
    kind = setup.goal.name if entry.plannable else entry.name
    if not isinstance(method, str) or compared.in_batches or (method, kind) in _warm:
        return
    _warm.add((method, kind))
    if not entry.plannable:
        _policy(compared, make_env(setup, compared, problem), setup.seed)
        return
    with suppress(ValueError):  # The method may refuse this instance and still take the real one.
        times = [[2.0, 3.1, 3.5], [3.0, 2.2, 2.7]]
        solve(Instance(times, rx_power_dbm=times), method, setup.objective)


def is_direct(setup: Setup, compared: ComparedMethod) -> bool:
    """Whether `solve` answers for a method, with no environment."""
    if not setup.environment.solvable or compared.method is None:
        return False
    if compared.method == "optimal":  # No order matters to it, and only `solve` gives its proof.
        return True
    return not (compared.wrapped or setup.changed or compared.method in _STEPPING)


def _solve(setup: Setup, compared: ComparedMethod, problem: Any) -> Record:
    assert compared.method is not None
    options = {"seed": setup.seed, **compared.options}
    start = time.perf_counter()
    solution = solve(problem, compared.method, setup.objective, **options)
    record: Record = {"seconds": time.perf_counter() - start, "invalid_actions": 0}
    if compared.method == "optimal":
        record |= {"lower_bound": solution.lower_bound, "proven": solution.proven_optimal}
    return record | {"assignment": solution.assignment.tolist()}


def _record(setup: Setup, episodes: Episodes, row: int, seconds: float) -> Record:
    entry, place = setup.environment, episodes.place_of(row)
    record = entry.outcome(*place, episodes.infos[row])
    if samples := entry.samples(*place):
        record["histograms"] = {name: histogram(values) for name, values in samples.items()}
    return record | {"seconds": seconds, "invalid_actions": int(episodes.invalid[row])}


def _play_alone(
    setup: Setup, compared: ComparedMethod, index: int, problem: Any, watch: Watch
) -> Record:
    env = (joint_judge if compared.by_agent else make_env)(setup, compared, problem)
    if compared.by_agent and compared.wrapped:
        raise InputError("it acts by agent, and a Gymnasium wrapper does not fit PettingZoo")
    episodes = begun(setup, env, index, problem)
    watch.restart()
    start = time.perf_counter()
    try:
        policy = _policy(compared, env, setup.seed)
        deque(steps_of(episodes, policy, seed_of(setup, index), watch), maxlen=0)
    except (AttributeError, TypeError, IndexError) as error:
        if compared.maker is None or compared.by_agent or episodes.steps[0]:
            raise
        raise InputError(f"{_cause(error)}; {_KINDS_HINT}") from error
    return _record(setup, episodes, 0, seconds_since(start, env))


def _play_batch(trial: Trial, compared: ComparedMethod, watch: Watch) -> list[Record]:
    """Play all problems side by side. The time is that of single decisions on the first."""
    setup, entry = trial.setup, trial.setup.environment
    problems = list(trial.problems.values())
    seeds = [seed_of(setup, index) for index in trial.problems]
    env = make_env(setup, compared, problems[0])
    alone = begun(setup, env, min(trial.problems), problems[0])
    episodes: Episodes
    if compared.wrapped or shown_env(env) is not shown_env(env).unwrapped:
        episodes = SingleEpisodes(
            [make_env(setup, compared, each) for each in watch.each(problems)]
        )
    else:
        episodes = BatchEpisodes(setup.task_for(compared.view, problems[0]).make_vec(len(problems)))
    for row, problem in enumerate(watch.each(problems)):
        episodes.begin([entry.start(problem)], [row], [seeds[row]])
    if compared.method is not None:
        options = {"seed": setup.seed, **compared.options}
        first = episodes.envs[0]
        policy = batch_policy(compared.method, first.env if compared.wrapped else first, **options)
    else:
        policy = cast(Any, compared.maker).batch_policy(shown_env(env))
    finish(episodes, restarting(watch, policy))

    watch.restart()
    start = time.perf_counter()
    steps = steps_of(alone, _policy(compared, env, setup.seed), seeds[0], watch)
    made = time.perf_counter()
    timed = sum(1 for _ in islice(steps, _TIMED_STEPS))
    seconds = made - start + seconds_since(made, env) / timed * episodes.steps
    return [_record(setup, episodes, row, each) for row, each in enumerate(seconds.tolist())]


def wrapper_keeps_shapes(setup: Setup, compared: ComparedMethod, problem: Any) -> bool:
    """Whether an agent that was trained without the wrapper can take its observations."""
    try:
        seen = begun(setup, env := make_env(setup, compared, problem), 0, problem).seen[0]
    except InputError:
        return True  # Playing will name the cause.
    plain = env.unwrapped.reset(options=setup.environment.start(problem))[0]
    return bool(each_array(np.shape, seen) == each_array(np.shape, plain))


def _policy(compared: ComparedMethod, env: Any, seed: int) -> Any:
    if compared.method is not None:
        env = env.env if isinstance(env, Judge) else env
        return make_policy(compared.method, env, **{"seed": seed, **compared.options})
    assert compared.maker is not None
    given = shown_env(env)
    policy = compared.maker(given.parallel if compared.by_agent else given)
    if not callable(policy):
        raise InputError(f"it must return a policy, not {type(policy).__name__}; {_KINDS_HINT}")
    return policy
