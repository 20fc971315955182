"""Algorithm 1."""

from functools import partial

import numpy as np

from baselines.paper.lists import among_held
from baselines.paper.relaxation import INTEGRAL, Relaxation
from baselines.solving.highs import on_own_thread
from femto_gym.errors import check_name
from femto_gym.problem.instance import Assignment, Instance


def sequential_fixing(instance: Instance, *, reading: str = "printed") -> Assignment:
    """Solve LP (8), fix the share that is nearest to 0 or 1, and repeat.

    The paper has two readings. As `"printed"`, line 5 first picks the shares that are integral
    already; fixing those changes no solution, so they are fixed together. The `"prose"` picks among
    fractional shares only and leaves the rest free, which takes many more solves.
    """
    check_name("reading", reading, ("printed", "prose"))
    fix_all = partial(_fix_all, fix_integral=reading == "printed")
    return on_own_thread(lambda: among_held(instance, fix_all))


def _fix_all(instance: Instance, fix_integral: bool) -> Assignment:
    relaxation = Relaxation(instance, instance.permitted)
    user, station = relaxation.user, relaxation.station
    # Once one station's fixed users decide T, the LP has many optima. A kept basis would drift to
    # those that fill idle stations through slow links, which then round badly.
    relaxation.prefer_fast_links()
    free = np.ones(len(user), bool)  # Fixing a share at 1 is fixing the user's others at 0.
    while True:
        share = relaxation.solve()
        distance = np.minimum(share, 1 - share)
        undecided = np.bincount(user[free & (share > INTEGRAL)], minlength=instance.n_users) > 1
        fractional = np.flatnonzero(free & (share > INTEGRAL) & undecided[user])
        if fractional.size == 0:
            used = free & (share > 0.5)
            return station[used].astype(np.int64)

        # A user's two shares are equally far from an integer; rounding lets the lower index win.
        nearest = fractional[distance[fractional].round(12).argmin()]
        zeroed = free & (share <= INTEGRAL) & fix_integral
        if share[nearest] > 0.5:
            zeroed |= free & (user == user[nearest])
        zeroed[nearest] = share[nearest] <= 0.5
        free &= ~zeroed
        relaxation.forbid(np.flatnonzero(zeroed))
