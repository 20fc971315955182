"""The linear programmes (8) and (10)."""

import highspy
import numpy as np

from baselines.paper.lists import holding_all
from baselines.solving.highs import on_own_thread, stop_when_abandoned
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.bounds import price_bound
from femto_gym.problem.instance import Instance
from femto_gym.problem.limits import check_quota_holds

# A share this close to 0 or 1 is integral.
INTEGRAL = 1e-7

# Links this many times slower than all users' best times together are left out. They could carry
# only a share that HiGHS cannot tell from 0, and would ruin its numerics.
_HOPELESS = 1e8

_MOST_QUICK_LINKS = 100_000  # A smaller programme is solved before anyone would press Ctrl-C.


class Relaxation:
    """min T over shares x[m,n] ≥ 0 on the listed links: one HiGHS model that keeps its basis.

    A station with a quota has a row that limits its shares. Use it inside `on_own_thread`.

    Attributes:
        station, user: (links,): the ends of each link, sorted by user and then station.
    """

    def __init__(self, instance: Instance, listed: Bools) -> None:
        n_stations, n_users = listed.shape
        best = instance.best_time
        listed = holding_all(instance, listed & (instance.service_time <= _HOPELESS * best.sum()))
        self.user, self.station = np.nonzero(listed.T)
        self._n_users, self._n_stations, self._unit = n_users, n_stations, best.mean()
        links = len(self.user)
        self._time = time = instance.service_time[self.station, self.user] / best.mean()

        # A link's column has a 1 in its user's row and its time in its station's. T comes last.
        rows = np.column_stack([self.user, n_users + self.station]).ravel()
        entries = np.column_stack([np.ones(links), time]).ravel()
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("presolve", "off")
        if links > _MOST_QUICK_LINKS:
            stop_when_abandoned(highs)
        no_index, no_value = np.empty(0, np.int32), np.empty(0)
        lowest = np.r_[np.ones(n_users), np.full(n_stations, -np.inf)]
        highest = np.r_[np.ones(n_users), np.zeros(n_stations)]
        highs.addRows(len(lowest), lowest, highest, 0, no_index, no_index, no_value)
        highs.addCols(
            links + 1,
            np.r_[np.zeros(links), 1.0],
            np.zeros(links + 1),
            np.full(links + 1, np.inf),
            2 * links + n_stations,
            np.arange(0, 2 * links + 1, 2, dtype=np.int32),
            np.r_[rows, n_users + np.arange(n_stations)].astype(np.int32),
            np.r_[entries, -np.ones(n_stations)],
        )
        for station, most in enumerate(() if instance.quota is None else instance.quota):
            own = np.flatnonzero(self.station == station).astype(np.int32)
            highs.addRow(-np.inf, most, len(own), own, np.ones(len(own)))

    def solve(self) -> Floats:
        """(links,): the shares at an optimal vertex."""
        self._highs.run()
        ends = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInterrupt)
        if self._highs.getModelStatus() not in ends:
            # Times that span many orders of magnitude can stall the simplex method.
            self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "on")
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS could not solve the relaxation: {status.name}")
        return np.array(self._highs.getSolution().col_value[:-1])

    def forbid(self, links: Ints) -> None:
        """Fix the shares of these links at 0."""
        zeros = np.zeros(len(links))
        self._highs.changeColsBounds(len(links), links.astype(np.int32), zeros, zeros)

    def prefer_fast_links(self) -> None:
        """Break ties between optimal solutions in favour of the least total service time."""
        links = len(self._time)
        self._highs.changeColsCost(links, np.arange(links, dtype=np.int32), 1e-6 * self._time)

    def prices(self) -> tuple[Floats, Floats]:
        """The last solve's dual prices: of each load, above 0, and of any quotas, in seconds."""
        duals = -np.array(self._highs.getSolution().row_dual[self._n_users :])
        loads, seats = np.split(duals, [self._n_stations])
        return np.maximum(loads, 1e-200), np.maximum(seats, 0.0) * self._unit


def lp_bound(instance: Instance) -> float:
    """The value of LP (8) in seconds, with any quotas: the paper's lower bound on the makespan.

    It is recomputed from the dual prices, so no solver tolerance can make it invalid.
    """

    def prices() -> tuple[Floats, Floats]:
        relaxation = Relaxation(instance, instance.permitted)
        relaxation.solve()
        return relaxation.prices()

    def bound(loads: Floats) -> float:
        if instance.quota is None:
            return price_bound(instance.service_time, loads)
        paid = (loads[:, None] * instance.service_time + seats[:, None]).min(axis=0).sum()
        return float((paid - seats @ np.minimum(instance.quota, instance.n_users)) / loads.sum())

    check_quota_holds(instance.permitted, instance.quota)
    found, seats = on_own_thread(prices)
    # A price that HiGHS rounded to 0 would make even a hopeless link free.
    return max(bound(np.maximum(found, floor)) for floor in (0.0, *10.0 ** np.arange(-16, -6)))
