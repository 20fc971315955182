"""A station's quota of users, and the data that each user carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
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


def seating(permitted: Bools, quota: Floats | None) -> Ints:
    """(users,): stations for as many users as the quotas can hold, and -1 for the others."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    most = np.full(len(permitted), np.inf) if quota is None else quota
    unlimited = permitted & (most >= permitted.shape[1])[:, None]
    stations: Ints = np.where(unlimited.any(axis=0), unlimited.argmax(axis=0), -1)
    links = permitted[:, stations < 0]
    seats = np.repeat(np.arange(len(links)), np.minimum(most, links.sum(axis=1)).astype(np.int64))
    if seats.size:
        taken = maximum_bipartite_matching(csr_array(links)[seats])
        stations[stations < 0] = np.where(taken >= 0, seats[taken], -1)
    return stations


def users_held(permitted: Bools, quota: Floats) -> int:
    """The most users that stations of these quotas can hold, over permitted (stations, users)."""
    return int((seating(permitted, quota) >= 0).sum())


def check_quota_holds(permitted: Bools, quota: Floats | None) -> None:
    """Refuse quotas under which some user would be left without a station."""
    if quota is not None and (held := users_held(permitted, quota)) < permitted.shape[1]:
        raise InputError(
            f"quota holds only {held} of the {permitted.shape[1]} users over their permitted "
            "links; raise it, or let the objective refuse users with admission=True"
        )


def checked_user_data(data: Any, n_users: int) -> dict[str, Any]:
    """Arrays that nobody can change. Whole numbers and truth values keep their type.

    One number holds for every user.
    """
    if not isinstance(data, Mapping) or not all(isinstance(name, str) for name in data):
        raise InputError(f"user_data must map names to an array each, not {data!r:.80}")
    checked = {}
    for name, values in data.items():
        title = f"user_data[{name!r}]"
        values = np.full(n_users, values) if np.isscalar(values) else values
        floats = frozen(title, values, (n_users,))
        check_entries(title, floats, np.isfinite(floats), "finite")
        kind = {"b": bool, "i": int, "u": int}.get(np.asarray(values).dtype.kind)
        checked[name] = floats if kind is None else frozen(title, values, kind=kind)
    return checked
