"""The values of the features that an own system model adds.

As in `local`, each raw value x appears as x / (1 + |x|). Only `Rivals` read later users.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import allocating_kernel
from femto_gym.envs.placement.own_model import Places
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.rivals import Rivals
from femto_gym.problem.state import USERS

_LARGE = 2.0**25  # squashes to exactly 1 in float32


def with_own_features(placements: Placements, usual: Floats32) -> Floats32:
    """New blocks (count, actions, features), from the stations' usual ones."""
    if not placements.own_features:
        return usual.copy()
    state, stations = placements.state, placements.n_stations
    shape, position = state.mask.shape, np.minimum(state.cursor, placements.n_users - 1)
    users = np.arange(placements.count) * placements.n_users + position
    held, left, rate = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    held[:, :stations] = state.history[:, USERS]
    left[:, :stations] = placements.quota - held[:, :stations]
    data = {name: placements.user_data[name] for name in placements.outline.data_names}
    sizes = {name: _mean_size(each, position) for name, each in data.items()}
    own = {name: each.take(users) for name, each in data.items()}
    with np.errstate(all="ignore"):
        if data:
            links = placements.bits(users)[:, None] / placements.current_times(slice(None))
            rate[:, :stations] = links / (held[:, :stations] + 1)
        per_user = left / (state.size - state.cursor)[:, None]
        columns = list(Places(held / 4, left / 4, per_user, placements.is_macro * _LARGE))
        if placements.rivals.size:
            rivals = placements.rivals.reshape(-1, 3, shape[1]).take(users, axis=0)
            faster, behind, keener = np.ascontiguousarray(rivals.swapaxes(0, 1))
            columns += Rivals(faster / 2, behind, keener / 4, keener / np.maximum(left - 0.5, 0.5))
        raw = _stacked(columns + data_features(own, sizes, rate), shape)
    return _joined(usual, raw, placements.gains, placements.ended)


@allocating_kernel
def _mean_size(values: Any, position: Ints) -> Floats:
    """(rows,): over the users up to `position`."""
    means = np.empty(len(values))
    for row, last in enumerate(position):
        total = 0.0
        for value in values[row, : last + 1]:
            total += abs(value * 1.0)
        means[row] = total / (last + 1)
    return means


@allocating_kernel
def _joined(usual: Floats32, raw: Floats32, gains: Floats32, ended: Bools) -> Floats32:
    """Blocks of the usual features, and then of the squashed `raw` columns and `gains`."""
    stations, first, last = usual.shape[1], usual.shape[2], usual.shape[2] + len(raw)
    blocks = np.zeros((len(gains), gains.shape[1], last + gains.shape[2]), np.float32)
    large = np.float32(_LARGE)
    for row in range(len(blocks)):
        for action in range(0 if ended[row] else gains.shape[1]):
            block, added = blocks[row, action], blocks[row, action, first:]
            for feature in range(first if action < stations else 0):
                block[feature] = usual[row, action, feature]
            if action == stations and first > 0:
                block[0] = 1.0  # To refuse is always permitted.
            for feature in range(len(raw)):
                added[feature] = raw[feature, row, action]
            for feature in range(gains.shape[2]):
                added[len(raw) + feature] = gains[row, action, feature]
            for feature in range(len(added)):
                value = added[feature] if added[feature] > -large else -large  # NaN becomes -1 too.
                value = value if value < large else large
                added[feature] = value / (np.float32(1) + abs(value))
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
    nothing = np.zeros((*shape, 0), np.float32)
    return _joined(nothing, _stacked(columns, shape), nothing, np.zeros(shape[0], bool))


def _stacked(columns: list[Any], shape: tuple[int, ...]) -> Floats32:
    raw = np.empty((len(columns), *shape), np.float32)
    for index, column in enumerate(columns):
        raw[index] = column
    return raw
