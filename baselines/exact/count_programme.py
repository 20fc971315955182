"""The proof for a sum of utilities: a MILP over the counts and links that the prices leave open.

A binary y(m, k) says that station m has k users, and x(m, k, n) ≤ y(m, k) that user n is one of
them. Σₙ x(m, k, n) = k · y(m, k). Each station has at most one count, and each user one place.
"""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import bmat, coo_array, diags_array

from baselines.exact.counts import CountSearch
from baselines.solving.clock import Clock
from baselines.solving.highs import FROM_A_GOOD_START, on_own_thread
from femto_gym.arrays import Ints

_SCALED_SUM = 1000.0  # far above the solver's absolute tolerances


def settle(search: CountSearch, clock: Clock) -> None:
    """Find the best assignment, and lower the search's bound to it. It stops with the clock."""
    highs, (model, unit) = highspy.Highs(), _programme(search)
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-7, **FROM_A_GOOD_START}
    options |= {"objective_bound": -search.cutoff / unit, "time_limit": max(clock.left, 0.0)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    highs.HandleUserInterrupt = True
    on_own_thread(highs.run, highs.cancelSolve, clock.up)
    if (solution := highs.getSolution()).value_valid:
        chosen = np.array(solution.col_value[: len(search.count)]) > 0.5
        counts = np.zeros(len(search.utility), np.int64)
        counts[search.station[chosen]] = search.count[chosen]
        search.try_counts(counts)
    kinds, status = highspy.HighsModelStatus, highs.getModelStatus()
    if status in (kinds.kOptimal, kinds.kInfeasible):
        search.bound = search.cutoff
    elif status in (kinds.kTimeLimit, kinds.kInterrupt):
        search.bound = min(search.bound, -highs.getInfo().mip_dual_bound * unit)


def _open_links(search: CountSearch) -> tuple[Ints, Ints]:
    """The pairs and users of the x whose choice would not take the bound under the cutoff."""
    earned, gains = search.earnings(search.prices)
    slack = search.bound - search.cutoff - (earned.max(axis=1, keepdims=True) - earned)
    slack = slack[search.station, search.count]
    last = gains[np.arange(len(gains)), search.count - 1]
    gain = search.utility[search.station, search.count] - search.prices
    pair, user = np.nonzero(np.minimum(gain - last[:, None], 0.0) >= -slack[:, None])
    return pair, user


def _programme(search: CountSearch) -> tuple[highspy.HighsLp, float]:
    """The model, whose columns are the y, the x and the refusals, and the unit of its costs."""
    (pair, user), refusable = _open_links(search), np.flatnonzero(np.isfinite(search.refusal))
    n_stations, n_users, n_pairs = len(search.utility), len(search.best), len(search.count)

    def ones(rows: Ints, n_rows: int) -> coo_array:
        return coo_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (n_rows, len(rows)))

    blocks: list[list[Any]] = [
        [None, ones(user, n_users), ones(refusable, n_users)],
        [diags_array(-1.0 * search.count), ones(pair, n_pairs), None],
        [ones(search.station, n_stations), None, None],
        [-ones(pair, n_pairs).T, diags_array(np.ones(len(pair))), None],
    ]
    matrix: Any = bmat(blocks, format="csc")
    utility = search.utility[search.station[pair], search.count[pair], user]
    model, kinds = highspy.HighsLp(), highspy.HighsVarType
    model.num_row_, model.num_col_ = matrix.shape
    cost = -np.r_[np.zeros(n_pairs), utility, search.refusal[refusable]]
    unit = max(abs(search.total), abs(search.bound), 1e-6 * abs(cost).max()) / _SCALED_SUM
    model.col_cost_ = cost / unit
    model.col_lower_, model.col_upper_ = np.zeros(model.num_col_), np.ones(model.num_col_)
    equal = np.r_[np.ones(n_users), np.zeros(n_pairs)]
    model.row_lower_ = np.r_[equal, np.full(n_stations + len(pair), -np.inf)]
    model.row_upper_ = np.r_[equal, np.ones(n_stations), np.zeros(len(pair))]
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    shares = model.num_col_ - n_pairs
    model.integrality_ = [kinds.kInteger] * n_pairs + [kinds.kContinuous] * shares
    return model, unit
