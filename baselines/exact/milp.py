"""Programme (7), stated in PuLP so that any solver can take it. Works with PuLP 3 and 4."""

import copy
import math
import re
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pulp

from baselines.solving.clock import Clock
from baselines.solving.highs import FROM_A_GOOD_START, on_own_thread
from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.problem.instance import Assignment

_INFEASIBLE = -1  # PuLP's status code
_SAFE_SHARE = 0.5  # of a time limit


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solver found under a cutoff.

    Attributes:
        assignment: A feasible one, if it found any.
        bound: No assignment under the cutoff beats this; `inf` if there is none at all.
    """

    assignment: Assignment | None
    bound: float


def pick_solver(solver: Any) -> Any:
    """A PuLP solver of our own to configure, from None (HiGHS), a name or a solver object."""
    if solver is None:
        return pulp.HiGHS(msg=False, threads=1, gapRel=1e-7, **FROM_A_GOOD_START)
    if isinstance(solver, str) and solver in pulp.listSolvers():
        solver = pulp.getSolver(solver, msg=False)
    if not isinstance(solver, pulp.LpSolver) or not solver.available():
        raise InputError(
            f"solver {getattr(solver, 'name', solver)!r} is not available; "
            f"choose from: {', '.join(pulp.listSolvers(onlyAvailable=True))}"
        )
    return copy.copy(solver)


def solve_under(
    times: Floats,
    quota: Floats | None,
    floor: float,
    cutoff: float,
    whole: bool,
    solver: Any,
    clock: Clock,
) -> Outcome:
    """Minimise the makespan from `floor` to `cutoff` over the finite links of `times`.

    `whole` says that all times are whole numbers.
    """
    problem = pulp.LpProblem("makespan", pulp.LpMinimize)
    makespan = problem.add_variable("T", floor, cutoff, cat="Integer" if whole else "Continuous")
    problem += makespan
    assignment = times.argmin(axis=0)
    usable = np.isfinite(times)
    settled = usable.sum(axis=0) == 1
    chosen: dict[int, dict[int, Any]] = {}
    for user in np.flatnonzero(~settled).tolist():
        chosen[user] = {
            station: problem.add_variable(f"x_{station}_{user}", cat="Binary")
            for station in np.flatnonzero(usable[:, user]).tolist()
        }
        problem += pulp.lpSum(chosen[user].values()) == 1
        if clock.up():
            return Outcome(None, floor)
    for station, row in enumerate(times):
        free = np.flatnonzero(usable[station] & ~settled).tolist()
        fixed = row[usable[station] & settled]
        free_load = pulp.lpSum(float(row[user]) * chosen[user][station] for user in free)
        problem += free_load + float(fixed.sum()) <= makespan
        if quota is not None and len(free) + len(fixed) > quota[station]:
            if len(fixed) > quota[station]:
                return Outcome(None, math.inf)
            users = pulp.lpSum(chosen[user][station] for user in free)
            problem += users + len(fixed) <= float(quota[station])
    if (seconds := clock.left) <= 0 or clock.up():
        return Outcome(None, floor)
    if seconds < math.inf:
        # GLPK takes whole seconds only, and with 0 it has no limit.
        solver.timeLimit = max(int(seconds), 1) if "GLPK" in solver.name else seconds

    bound = _run(problem, solver, clock)
    for user, links in chosen.items():
        taken = [station for station, x in links.items() if (x.value() or 0) > 0.5]
        if len(taken) != 1:  # With no incumbent, the variables read 0 or None.
            return Outcome(None, max(bound, floor))
        assignment[user] = taken[0]
    return Outcome(assignment, max(bound, floor))


def _run(problem: Any, solver: Any, clock: Clock) -> float:
    """Solve, and return a bound that can be trusted."""
    if not isinstance(solver, pulp.HiGHS):
        # PuLP may call a time-out optimal, so only "infeasible" can be a proof. CBC says that of a
        # time-out too, so the answer must come well before any limit, by the clock or in CPU time.
        start = time.perf_counter()
        try:
            result = problem.solve(solver)
        except pulp.PulpSolverError:
            if not clock.interrupted:  # Ctrl-C also reaches a solver's own process.
                raise
            return -math.inf
        status = getattr(result, "status", result)
        threads = getattr(solver, "optionsDict", {}).get("threads") or 1
        spent = (time.perf_counter() - start) * threads
        in_time = not _limits(solver) or spent < _SAFE_SHARE * min(_limits(solver))
        infeasible = getattr(status, "value", status) == _INFEASIBLE
        proven = infeasible and in_time and not clock.interrupted
        return math.inf if proven else -math.inf

    def call(lp: Any, **_: Any) -> None:
        lp.solverModel.HandleUserInterrupt = True
        on_own_thread(lp.solverModel.run, lp.solverModel.cancelSolve, lambda: clock.interrupted)

    solver.callSolver = call
    problem.solve(solver)
    highs, kinds = problem.solverModel, highspy.HighsModelStatus
    status = highs.getModelStatus()
    if status == kinds.kInfeasible:
        return math.inf
    bound = float(highs.getInfo().mip_dual_bound)
    ended = status in (kinds.kOptimal, kinds.kTimeLimit, kinds.kInterrupt)
    return bound if ended and bound < math.inf else -math.inf


def _limits(solver: Any) -> list[float]:
    """The seconds after which a solver may give up. A limit that cannot be read counts as 0."""
    limits = [] if solver.timeLimit is None else [float(solver.timeLimit)]
    options = " ".join(map(str, solver.options or ()))
    limits_nodes = getattr(solver, "optionsDict", {}).get("maxNodes")
    if limits_nodes or re.search(r"sec|tmlim|time|limit|max", options, re.IGNORECASE):
        limits.append(0.0)
    return limits
