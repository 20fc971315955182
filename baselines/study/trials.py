"""Running methods on one instance. A result depends on nothing but the trial."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.methods import solve
from baselines.policies import make_policy
from baselines.study.entrants import Entrant
from femto_gym.envs.association import AssociationEnv
from femto_gym.envs.mobile import MobileAssociationEnv
from femto_gym.envs.mobile.batch import MEANS, TOTALS
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.task import Task
from femto_gym.problem.instance import Instance
from femto_gym.problem.schedule import Schedule, schedule
from femto_gym.scenarios import Dynamics, UserPool
from femto_gym.scenarios.geometric import GeometricScenario

Record = dict[str, Any]  # one entrant on one instance, as JSON holds it

_warm: set[tuple[str, str]] = set()  # what this process has already loaded and compiled


@dataclass(frozen=True)
class Episode:
    """One episode of a moving network."""

    scenario: GeometricScenario
    dynamics: Dynamics
    key: int


@dataclass(frozen=True)
class Trial:
    """An instance, and the entrants that have yet to play it."""

    index: int
    problem: Instance | Episode
    task: Task
    seed: int
    entrants: list[Entrant]


def run_trial(trial: Trial) -> list[Record]:
    """A record per entrant. One that raises gets a record of its error."""
    records = []
    for entrant in trial.entrants:
        record: Record = {"instance": trial.index, "method": entrant.label, "run": entrant.run}
        try:
            _warm_up(trial, entrant)
            record |= _play(trial, entrant)
        except (Exception, SystemExit) as error:
            record["error"] = f"{type(error).__name__}: {error}"
        records.append(record)
    return records


def _warm_up(trial: Trial, entrant: Entrant) -> None:
    """Keep imports and compiling out of the first instance's time."""
    if entrant.method is None or (entrant.method, trial.task.objective) in _warm:
        return
    _warm.add((entrant.method, trial.task.objective))
    with suppress(ValueError):  # The method may refuse this instance and still take the real one.
        times = [[2.0, 3.1, 3.5], [3.0, 2.2, 2.7]]
        solve(Instance(times, rx_power_dbm=times), entrant.method, trial.task.objective)


def _play(trial: Trial, entrant: Entrant) -> Record:
    problem, task = trial.problem, trial.task
    options = {"seed": trial.seed, **entrant.options}
    keywords: dict[str, Any] = {
        "objective": task.objective,
        "observation": task.observation,
        "user_order": task.user_order,
    }
    # `optimal` needs no environment to tell it the order, and only `solve` gives its proof.
    direct = task == Task(task.objective) or entrant.method == "optimal"
    if isinstance(problem, Instance) and entrant.method is not None and direct:
        start = time.perf_counter()
        solution = solve(problem, entrant.method, task.objective, **options)
        effort = {"seconds": time.perf_counter() - start, "invalid_actions": 0}
        if entrant.method == "optimal":
            effort |= {"lower_bound": solution.lower_bound, "proven": solution.proven_optimal}
        return _figures(problem, solution.schedule) | effort

    env: PlacementEnv
    seed = int(np.random.SeedSequence([trial.seed, trial.index]).generate_state(1)[0])
    if isinstance(problem, Instance):
        env = AssociationEnv(UserPool(problem, problem.n_users), **keywords)
        observation, _ = env.reset(seed=seed, options={"instance": problem})
    else:
        env = MobileAssociationEnv(problem.scenario, dynamics=problem.dynamics, **keywords)
        observation, _ = env.reset(seed=seed, options={"key": problem.key})
    env.action_space.seed(seed)
    if entrant.maker is not None:
        policy = entrant.maker(env)
    else:
        policy = make_policy(str(entrant.method), env, **options)
    invalid, over, start = 0, False, time.perf_counter()
    while not over:
        observation, _, terminated, truncated, info = env.step(policy(observation))
        invalid += info["invalid_action"]
        over = terminated or truncated
    effort = {"seconds": time.perf_counter() - start, "invalid_actions": invalid}
    if isinstance(problem, Instance):
        return _figures(problem, schedule(problem, info["assignment"])) | effort
    return {name: info[f"episode_{name}"] for name in MEANS + TOTALS} | effort


def _figures(instance: Instance, plan: Schedule) -> Record:
    is_macro = instance.is_macro
    return {
        "mean_latency": plan.mean_latency,
        "makespan": plan.makespan,
        "fairness": plan.fairness,
        "offloaded": float((~is_macro[plan.assignment]).mean()) if is_macro.any() else None,
        "assignment": plan.assignment.tolist(),
    }
