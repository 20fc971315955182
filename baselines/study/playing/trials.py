"""Running methods on problems. A result depends on nothing but the trial."""

import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from baselines.environments.report import Record
from baselines.episodes import BatchEpisodes, Episodes, SingleEpisodes, each_array, finish, play
from baselines.methods import solve
from baselines.policies import batch_policy, make_policy
from baselines.study.playing.by_agent import JointEnv, joint_policy_maker
from baselines.study.playing.methods import ComparedMethod
from baselines.study.playing.models import Model
from baselines.study.playing.setup import Setup
from baselines.wrappers import Guarded
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance

_warm: set[tuple[str, str]] = set()  # what this process has already loaded and compiled

_TIMED_STEPS = 300  # single decisions, of a method that plays in batches

_NOT_OWN = ("baselines", "femto_gym", "gymnasium", "numpy")

_KINDS_HINT = (
    "a method is a function env -> (observation -> action); if it is a function of an instance, "
    "pass it as baselines.solver(f) or solver:module:f"
)


@dataclass(frozen=True)
class Trial:
    """Problems by their index, and the methods that have yet to play them.

    That is one problem, or one method that plays `in_batches` on problems of one size.
    """

    problems: dict[int, Any]
    setup: Setup
    methods: list[ComparedMethod]


def run_trial(trial: Trial) -> list[Record]:
    """A record per method and problem. A method that raises gets records of its error."""
    records, setup = [], trial.setup
    index, problem = next(iter(trial.problems.items()))
    for compared in trial.methods:
        try:
            _warm_up(setup, compared, problem)
            if compared.in_batches:
                outcomes = _play_batch(trial, compared)
            elif is_direct(setup, compared):
                outcomes = [_solve(setup, compared, problem)]
            else:
                outcomes = [_play_alone(setup, compared, index, problem)]
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            message = f"{compared.label}: {kind}{error}{_place_in_own_code(error)}"
            outcomes = [{"error": message}] * len(trial.problems)
        who = {"method": compared.label, "run": compared.run}
        pairs = zip(trial.problems, outcomes, strict=True)
        records += [{"instance": each, **who, **outcome} for each, outcome in pairs]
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


def _warm_up(setup: Setup, compared: ComparedMethod, problem: Any) -> None:
    """Keep our imports and compiling out of the first problem's time."""
    entry, method = setup.environment, compared.method
    kind = setup.goal.name if entry.plannable else entry.name
    if not isinstance(method, str) or compared.in_batches or (method, kind) in _warm:
        return
    _warm.add((method, kind))
    if not entry.plannable:
        _policy(compared, _make(setup, compared, problem), setup.seed)
        return
    with suppress(ValueError):  # The method may refuse this instance and still take the real one.
        times = [[2.0, 3.1, 3.5], [3.0, 2.2, 2.7]]
        solve(Instance(times, rx_power_dbm=times), method, setup.objective)


def is_direct(setup: Setup, compared: ComparedMethod) -> bool:
    """`optimal` needs no environment to tell it the order, and only `solve` gives its proof."""
    plain = compared.method is not None and not compared.wrapped and not setup.changed
    return setup.environment.solvable and (plain or compared.method == "optimal")


def _solve(setup: Setup, compared: ComparedMethod, problem: Any) -> Record:
    assert compared.method is not None
    options = {"seed": setup.seed, **compared.options}
    start = time.perf_counter()
    solution = solve(problem, compared.method, setup.objective, **options)
    record: Record = {"seconds": time.perf_counter() - start, "invalid_actions": 0}
    if compared.method == "optimal":
        record |= {"lower_bound": solution.lower_bound, "proven": solution.proven_optimal}
    return record | {"assignment": solution.assignment.tolist()}


def _keywords(setup: Setup, compared: ComparedMethod) -> dict[str, Any]:
    return compared.view | setup.keywords | {"objective": setup.objective}


def _make(setup: Setup, compared: ComparedMethod, problem: Any) -> Any:
    """A single environment for a problem, as a method sees it."""
    entry = setup.environment
    env = entry.make(entry.scenario_of(problem), **_keywords(setup, compared))
    env = Guarded(env, setup.wrapper) if compared.wrapped else env
    return compared.maker.wrap(env) if isinstance(compared.maker, Model) else env


def _begun(setup: Setup, env: Any, index: int, problem: Any) -> SingleEpisodes:
    episodes, seed = SingleEpisodes([env]), _seed(setup, index)
    episodes.begin([setup.environment.start(problem)], seeds=[seed])
    env.unwrapped.action_space.seed(seed)
    return episodes


def _seed(setup: Setup, index: int) -> int:
    return int(np.random.SeedSequence([setup.seed, index]).generate_state(1)[0])


def _record(setup: Setup, episodes: Episodes, row: int, seconds: float) -> Record:
    outcome = setup.environment.outcome(*episodes.place_of(row), episodes.infos[row])
    return outcome | {"seconds": seconds, "invalid_actions": int(episodes.invalid[row])}


def _play_alone(setup: Setup, compared: ComparedMethod, index: int, problem: Any) -> Record:
    def timed(episodes: SingleEpisodes, make_policy: Callable[[], Any]) -> Record:
        start = time.perf_counter()
        finish(episodes, episodes.one_by_one([make_policy()]))
        return _record(setup, episodes, 0, time.perf_counter() - start)

    episodes = _begun(setup, env := _make(setup, compared, problem), index, problem)
    try:
        return timed(episodes, lambda: _policy(compared, env, setup.seed))
    except Exception:
        if compared.maker is None or episodes.steps[0]:
            raise
        # It failed at once, as a policy for the PettingZoo form would.
        entry, start = setup.environment, setup.environment.start(problem)
        parallel = entry.make_parallel(entry.scenario_of(problem), **_keywords(setup, compared))
        if not (make := parallel and joint_policy_maker(compared.maker, JointEnv(parallel), start)):
            raise
    if compared.wrapped:
        raise InputError("it acts by agent, and a Gymnasium wrapper does not fit PettingZoo")
    return timed(_begun(setup, JointEnv(parallel), index, problem), make)


def _play_batch(trial: Trial, compared: ComparedMethod) -> list[Record]:
    """All problems side by side. The time is that of single decisions on the first."""
    setup, entry, problems = trial.setup, trial.setup.environment, list(trial.problems.values())
    env = _make(setup, compared, problems[0])
    alone, maker = _begun(setup, env, min(trial.problems), problems[0]), cast(Any, compared.maker)
    episodes: Episodes
    if env is env.unwrapped:
        keywords = _keywords(setup, compared)
        episodes = BatchEpisodes(entry.make_vector(len(problems), env.scenario, **keywords))
    else:
        episodes = SingleEpisodes([_make(setup, compared, problem) for problem in problems])
    episodes.begin([*map(entry.start, problems)], seeds=[_seed(setup, i) for i in trial.problems])
    if compared.method is not None:
        options = {"seed": setup.seed, **compared.options}
        policy = batch_policy(compared.method, episodes.envs[0], **options)
    else:
        policy = maker.batch_policy(env.env if isinstance(env, Guarded) else env)
    finish(episodes, policy)

    start = time.perf_counter()
    single = alone.one_by_one([_policy(compared, env, setup.seed)])
    made = time.perf_counter()
    timed = sum(1 for _ in islice(play(alone, single), _TIMED_STEPS))
    seconds = made - start + (time.perf_counter() - made) / timed * episodes.steps
    return [_record(setup, episodes, row, each) for row, each in enumerate(seconds.tolist())]


def wrapper_keeps_shapes(setup: Setup, compared: ComparedMethod, problem: Any) -> bool:
    """Whether an agent that was trained without the wrapper can take its observations."""

    try:
        seen = _begun(setup, env := _make(setup, compared, problem), 0, problem).seen[0]
    except InputError:
        return True  # Playing will name the cause.
    plain = env.unwrapped.reset(options=setup.environment.start(problem))[0]
    return bool(each_array(np.shape, seen) == each_array(np.shape, plain))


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
