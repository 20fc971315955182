"""Random numbers for a batch of draws, each of which depends on its own 64-bit key alone.

NumPy's generators cannot advance a thousand streams in one call. SplitMix64 can, since its n-th
output is a hash of `key + n * constant`. So an instance is the same in a batch of any size.

Episodes use keys whose top bit is 0, and held-out instances keys whose top bit is 1. Training can
therefore never draw an instance of a suite or of an evaluation.
"""

import hashlib
import math

import numpy as np

from femto_gym.arrays import Floats, Keys
from femto_gym.compiled.jit import inlined, kernel

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_TOP_BIT = np.uint64(1 << 63)


@inlined
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _to_uniform(state: np.uint64) -> float:
    return float(np.int64(_scramble(state) >> np.uint64(11))) * 2.0**-53


@inlined
def next_uniform(states: Keys, stream: int) -> float:
    """Advance one stream and return a number in [0, 1)."""
    states[stream] += _STRIDE
    return _to_uniform(states[stream])


@kernel
def _fill_bits(states: Keys, out: Keys) -> None:
    for stream in range(len(states)):
        states[stream] += _STRIDE
        out[stream] = _scramble(states[stream])


@kernel
def _fill_uniform(states: Keys, out: Floats) -> None:
    for stream in range(len(states)):
        state, row = states[stream], out[stream]
        for index in range(len(row)):
            state += _STRIDE
            row[index] = _to_uniform(state)
        states[stream] = state


@inlined
def _fill_disc(states: Keys, stream: int, out: Floats) -> None:
    """Points spread evenly in the unit disc, without its centre, by rejection without a branch."""
    state, points, index = states[stream], out[stream], 0
    while index < len(points):
        x = 2.0 * _to_uniform(state + _STRIDE) - 1.0
        state += _STRIDE + _STRIDE
        y = 2.0 * _to_uniform(state) - 1.0
        points[index, 0], points[index, 1], square = x, y, x * x + y * y
        index += (square > 0.0) & (square < 1.0)
    states[stream] = state


@kernel
def _fill_pairs(states: Keys, out: Floats, normal: bool) -> None:
    """Stretch points of the disc to its rim, or to normal pairs by Marsaglia's polar method."""
    for stream in range(len(states)):
        _fill_disc(states, stream, out)
        for index in range(out.shape[1]):
            x, y = out[stream, index, 0], out[stream, index, 1]
            square = x * x + y * y
            stretch = math.sqrt((-2.0 * math.log(square) if normal else 1.0) / square)
            out[stream, index, 0], out[stream, index, 1] = x * stretch, y * stretch


class Streams:
    """One random stream per key. Every draw has a leading axis with an entry per stream."""

    def __init__(self, keys: Keys) -> None:
        # Hashed, so that neighbouring keys start far apart.
        self.states = np.empty(len(keys), np.uint64)
        _fill_bits(np.array(keys, np.uint64), self.states)

    def __len__(self) -> int:
        return len(self.states)

    def uniform(self, *shape: int) -> Floats:
        """Uniform on [0, 1), of shape (streams, *shape)."""
        out = np.empty((len(self), math.prod(shape)))
        _fill_uniform(self.states, out)
        return out.reshape(len(self), *shape)

    def normal(self, *shape: int) -> Floats:
        """Standard normal, of shape (streams, *shape)."""
        count = math.prod(shape)
        out = np.empty((len(self), (count + 1) // 2, 2))
        _fill_pairs(self.states, out, True)
        return out.reshape(len(self), -1)[:, :count].reshape(len(self), *shape)

    def direction(self, count: int) -> Floats:
        """Unit vectors at uniform angles, of shape (streams, count, 2)."""
        out = np.empty((len(self), count, 2))
        _fill_pairs(self.states, out, False)
        return out


class Columns(Streams):
    """One stream, from which each draw gives only some columns of its last axis.

    The stream moves on as if all `total` columns had been drawn.
    """

    def __init__(self, streams: Streams, first: int, total: int) -> None:
        self.states, self._first, self._total = streams.states.copy(), first, total

    def uniform(self, *shape: int) -> Floats:
        rows = math.prod(shape[:-1])
        starts = self.states + np.arange(rows + 1, dtype=np.uint64) * self._total * _STRIDE
        self.states, out = starts[-1:], np.empty((rows, shape[-1]))
        _fill_uniform(starts[:-1] + np.full(1, self._first, np.uint64) * _STRIDE, out)
        return out.reshape(1, *shape)

    def normal(self, *shape: int) -> Floats:
        return super().normal(*shape[:-1], self._total)[..., self._first : self._first + shape[-1]]


def episode_keys(seeds: Keys, episodes: Keys) -> Keys:
    """The keys of the given episodes, counted from 0, of environments with the given seeds."""
    keys = np.empty(len(seeds), np.uint64)
    _fill_bits(Streams(seeds).states + episodes * _STRIDE, keys)
    return keys & ~_TOP_BIT


def training_keys(rng: np.random.Generator, count: int) -> Keys:
    """Keys under 2**63, since held-out ones are above."""
    return rng.integers(2**63, size=count, dtype=np.uint64)


def held_out_keys(label: str, count: int) -> Keys:
    """Keys that no episode has. A longer list with the same `label` extends a shorter one."""
    digest = hashlib.shake_128(label.encode()).digest(8 * count)
    return np.frombuffer(digest, "<u8").astype(np.uint64) | _TOP_BIT
