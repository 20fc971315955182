"""A station's quota of users, and the data that each user carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError
from femto_gym.problem.stations import check_entries, frozen

UserData = Mapping[str, Any]  # by name, an array with an entry for each user


def checked_quota(quota: Any, n_stations: int) -> Floats | None:
    """(stations,): whole numbers, or inf for no limit. None if no station has a limit.

    One number holds for every station, and an entry None stands for no limit.
    """
    if quota is None:
        return None
    listed = [quota] * n_stations if np.ndim(quota) == 0 else quota
    most: Floats = frozen("quota", [np.inf if x is None else x for x in listed], (n_stations,))
    whole = (most >= 0) & (most == np.floor(most))
    check_entries("quota", most, whole, "a whole number of users, or inf")
    return None if np.isinf(most).all() else most


def users_held(permitted: Bools, quota: Floats) -> int:
    """The most users that stations of these quotas can hold, over permitted (stations, users)."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    limited = ~permitted[quota >= permitted.shape[1]].any(axis=0)  # Any other user has a place.
    links = permitted[:, limited]
    seats = np.minimum(quota, links.sum(axis=1)).astype(np.int64)
    graph = csr_array(links)[np.repeat(np.arange(len(links)), seats)]
    seated = (maximum_bipartite_matching(graph) >= 0).sum() if graph.nnz else 0
    return int(seated + (~limited).sum())


def check_quota_holds(permitted: Bools, quota: Floats | None) -> None:
    """Refuse quotas under which some user would be left without a station."""
    if quota is not None and (held := users_held(permitted, quota)) < permitted.shape[1]:
        raise InputError(
            f"quota holds only {held} of the {permitted.shape[1]} users over their permitted "
            "links; raise it, or let the objective refuse users with admission=True"
        )


def checked_user_data(data: Any, n_users: int) -> dict[str, Any]:
    """Arrays that nobody can change. Whole numbers and truth values keep their type."""
    if not isinstance(data, Mapping) or not all(isinstance(name, str) for name in data):
        raise InputError(f"user_data must map names to an array each, not {data!r:.80}")
    checked = {}
    for name, values in data.items():
        title = f"user_data[{name!r}]"
        floats = frozen(title, values, (n_users,))
        check_entries(title, floats, np.isfinite(floats), "finite")
        kind = {"b": bool, "i": int, "u": int}.get(np.asarray(values).dtype.kind)
        checked[name] = floats if kind is None else frozen(title, values, kind=kind)
    return checked
