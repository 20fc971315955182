"""The values of the features that an own system model adds.

As in `local`, each raw value x appears as x / (1 + |x|). Only `Rivals` read later users.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Floats32
from femto_gym.envs.placement.own_model import Places
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.rivals import Rivals, count_rivals
from femto_gym.problem.state import USERS

_LARGE = 2.0**25  # squashes to exactly 1 in float32


def with_own_features(placements: Placements, usual: Floats32) -> Floats32:
    """New blocks (count, actions, features), from the stations' usual ones."""
    if not placements.own_features:
        return usual.copy()
    state, stations, width = placements.state, placements.n_stations, usual.shape[2]
    rows = np.arange(placements.count)
    shape, position = state.mask.shape, np.minimum(state.cursor, placements.n_users - 1)
    held, left, rate = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    held[:, :stations] = state.history[:, USERS]
    left[:, :stations] = placements.quota - held[:, :stations]
    come = np.arange(placements.n_users) <= position[:, None]
    data = {name: placements.user_data[name] for name in placements.outline.data_names}
    sizes = {name: abs(each * come).sum(axis=1) / (position + 1) for name, each in data.items()}
    own = {name: each[rows, position] for name, each in data.items()}
    blocks = np.zeros((*shape, width + len(placements.own_features)), np.float32)
    blocks[:, :stations, :width], blocks[:, stations:, :1] = usual, 1.0  # `permitted`
    with np.errstate(all="ignore"):
        links = placements.bits(rows, position)[:, None] / placements.current_times(rows)
        rate[:, :stations] = links / (held[:, :stations] + 1)
        per_user = left / (state.size - state.cursor)[:, None]
        places = Places(held / 4, left / 4, per_user, placements.is_macro * _LARGE)
        columns = list(places)
        if placements.settings.observation == "lookahead":
            faster, behind, keener = count_rivals(state.time, state.cursor, state.size, shape[1])
            columns += Rivals(faster / 2, behind, keener / 4, keener / np.maximum(left - 0.5, 0.5))
        columns += [*placements.gain_features(), *data_features(own, sizes, rate)]
        blocks[:, :, width:] = squashed(columns, shape)
    blocks[placements.ended] = 0.0
    return blocks


def data_features(data: Mapping[str, Floats], usual: Mapping[str, Any], rate: Floats) -> list[Any]:
    """The raw values of those features, for users that would get `rate` (users, actions).

    Args:
        data, usual: By name, (users,): the values, and their usual size.
    """
    columns = []
    for name, values in data.items():
        unit = rate if name.endswith("_bps") else np.where(usual[name], usual[name], 1.0)[:, None]
        columns += [np.arcsinh(values[:, None] / 1.0) / 4, values[:, None] / unit]
    return columns


def squashed(columns: list[Any], shape: tuple[int, ...]) -> Floats32:
    """(*shape, columns): the features of these raw values, each of which broadcasts to `shape`."""
    raw = np.empty((len(columns), *shape), np.float32)
    for index, column in enumerate(columns):
        raw[index] = column
    np.fmin(np.fmax(raw, -_LARGE, out=raw), _LARGE, out=raw)  # NaN becomes -1.
    raw /= 1 + np.abs(raw)
    return np.moveaxis(raw, 0, -1)
