"""Completing an assignment whose first users have been placed or refused."""

from typing import Any

import numpy as np

from baselines.exact import exact_of, optimal, search, timed
from baselines.solving.in_order import cheapest_with_room
from baselines.solving.solvers import Solver, call
from femto_gym.arrays import Bools
from femto_gym.errors import check_name
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.limits import check_quota_holds


def complete(
    instance: Instance,
    objective: ObjectiveLike,
    assignment: Assignment,
    waiting: Bools,
    method: str | Solver = "search",
    **options: Any,
) -> Assignment:
    """The best completion of an assignment. Placed users stay, and refused ones stay refused.

    Args:
        waiting: (users,): who is still to be placed. Any other user at -1 has been refused.
        method: `"search"`, `"optimal"`, or a solver, which gets the instance with pins. Where that
            one leaves no room for a placed user, the waiting users make way, and may get -1.
        options: The method's.
    """
    goal, completed = as_objective(objective), np.where(waiting, -1, assignment)
    if not waiting.any():
        return completed
    users = np.flatnonzero(waiting | (assignment >= 0))
    placed = completed[users]
    pinned = (instance if len(users) == len(waiting) else instance.select_users(users)).pin(placed)
    if not goal.admission:
        check_quota_holds(pinned.permitted, pinned.quota)
    if isinstance(method, str):
        check_name("method", method, ("search", "optimal"))
        method = search if method == "search" else optimal
        if goal.admission:
            exact: Any = exact_of(goal)
            function = exact.search if method is search else exact.solver
            found = timed(function, pinned, objective=goal, served=placed >= 0, **options)
            completed[users] = found.assignment
            return completed
    plan = call(method, pinned, objective=objective, **options).assignment
    if (plan != placed)[placed >= 0].any():
        planned = np.arange(pinned.n_stations)[:, None] == plan
        plan = cheapest_with_room(np.where(planned, 0.0, pinned.service_time), pinned.quota, placed)
    completed[users] = plan
    return completed
