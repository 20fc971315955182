"""The observations. Each has the arrays and the kernel that it alone needs."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.envs.held_data import HeldData, against_mean
from femto_gym.envs.traffic.counters import new_counters
from femto_gym.envs.traffic.features import LARGEST, LOCAL_FEATURES, POWER_FEATURES, describe
from femto_gym.radio import Radio
from femto_gym.traffic.model import Traffic
from femto_gym.traffic.queues import episode, remaining_times
from femto_gym.traffic.simulation import shares_of
from femto_gym.traffic.state import Queues, rate_of

SHOWN_FILES = 16  # of each station's queue, in `full`
SHOWN_SINR_DB = np.arange(-15, 71)  # at which `full` shows an own rate law
_LARGEST_RAW = 64.0


Call = tuple[Any, ...]  # a kernel, and what it takes between the queues and the rows


class Local:
    """A flat block of features per station and power level.

    Attributes:
        names: The names of a block's features.
        features: (episodes, actions, features). It follows the steps, and lacks the user's data.
    """

    def __init__(
        self, count: int, n_stations: int, traffic: Traffic, radio: Radio, data: HeldData
    ) -> None:
        self._levels, n_levels = shares_of(traffic.power_db), len(traffic.power_db)
        self.names: tuple[str, ...] = (
            LOCAL_FEATURES + POWER_FEATURES if n_levels > 1 else LOCAL_FEATURES
        )
        self._counters = new_counters(count, n_stations, n_levels, len(self.names))
        self.features = np.zeros((count, n_stations * n_levels, len(self.names)), np.float32)
        self.names += data.feature_names
        self._data, self._data_sizes = np.zeros((2, count, len(data.shown)))

    def calls(self, mask: Bools) -> list[Call]:
        """What writes the observation after a step. `mask` has the candidates."""
        return [(describe, self._counters, mask, self._levels, self.features)]

    def forget(self, row: int) -> None:
        """Start an episode."""
        self._counters.overall[row] = self._counters.table[row] = self._counters.losses[row] = 0
        self._data_sizes[row] = 0

    def show_data(self, rows: Ints, values: Floats, n_files: Ints) -> None:
        """Show the current files' data (rows, names), against the mean of the files so far."""
        self._data_sizes[rows] += np.abs(values)
        self._data[rows] = against_mean(values, self._data_sizes[rows] / n_files[:, None])

    def space(self) -> spaces.Space[Any]:
        """The space of one observation."""
        low, size = -1.0 if self._data.size else 0.0, self.features.shape[1] * len(self.names)
        return spaces.Box(low, LARGEST, (size,), np.float32)

    def observe(self, mask: Bools) -> Floats32:
        """A new array of every episode's observation."""
        if not self._data.size:
            return self.features.reshape(len(mask), -1).copy()
        parts = self.features, self._data[:, None].repeat(self.features.shape[1], axis=1)
        return np.concatenate(parts, axis=2, dtype=np.float32).reshape(len(mask), -1)


class _State(NamedTuple):
    """`full`, before log₂(1 + x). Times are in units of `file_bits` over the widest band."""

    signal: Floats32  # (B, M): what the current file's user receives, over the noise
    size: Floats32  # (B, 1): its bits, over `file_bits`
    gap: Floats32  # (B, 1): the time since the previous arrival
    files: Floats32  # (B, M)
    queue: Floats32  # (B, M, SHOWN_FILES): remaining times in order of service
    served_signal: Floats32  # (B, M, M): `signal` of the file that each station sends
    same_carrier: Floats32  # (B, M, M)
    macro: Floats32  # (B, M)
    # These are shown only with several power levels. They are shares of full power.
    station_power: Floats32  # (B, M): with which each station interferes now
    levels: Floats32  # (B, L)


@kernel
def _copy_state(batch: Queues, state: _State, file_bits: float, first: int, end: int) -> None:
    for row in range(first, end):
        queues = episode(batch, row)
        network, file, stations = queues.network, queues.network.arrived, len(queues.stations)
        running, per_second = file < network.n_files, network.bandwidth_hz / file_bits
        state.size[row, 0] = queues.files[file].bits / file_bits if running else 0.0
        state.gap[row, 0] = 0.0
        if running and file > 0:
            gap = queues.files[file].arrival - queues.files[file - 1].arrival
            state.gap[row, 0] = gap * per_second
        for station in range(stations):
            own, queue = queues.stations[station], state.queue[row, station]
            state.signal[row, station] = queues.gain[file, station] if running else 0.0
            state.files[row, station], state.macro[row, station] = own.files, own.is_macro
            state.station_power[row, station] = own.power
            shown = remaining_times(queues, station, queue)
            for place in range(SHOWN_FILES):
                queue[place] = queue[place] * per_second if place < shown else 0.0
            for other in range(stations):
                state.same_carrier[row, station, other] = (
                    own.carrier == queues.stations[other].carrier
                )
                state.served_signal[row, station, other] = 0.0
        for place in range(network.n_services - 1, -1, -1):  # So it is the first file of `queue`.
            service = queues.services[place]
            for other in range(stations):
                state.served_signal[row, service.station, other] = queues.gain[service.file, other]


class Full:
    """The state itself, with no running mean and no derived feature. Matrices are flattened."""

    names: tuple[str, ...] = ()

    def __init__(
        self, count: int, n_stations: int, traffic: Traffic, radio: Radio, data: HeldData
    ) -> None:
        row, matrix = (n_stations,), (n_stations, n_stations)
        queue, levels = (n_stations, SHOWN_FILES), (len(traffic.power_db),)
        shapes = row, (1,), (1,), row, queue, matrix, matrix, row, row, levels
        self._state = _State(*(np.zeros((count, *shape), np.float32) for shape in shapes))
        self._state.levels[:] = shares_of(traffic.power_db)
        self._file_bits, self._n_levels = float(traffic.file_bits), len(traffic.power_db)
        self._held, self._data = data, np.zeros((count, 1, len(data.shown)))
        keys = _State._fields[: None if self._n_levels > 1 else -2]
        self._shown = dict(zip(keys, self._state, strict=False))
        if radio.rate or radio.backhaul_bps or isinstance(radio.bandwidth_hz, tuple):
            widths = radio.per_station("bandwidth_hz", n_stations)
            for name, values in {
                "efficiency": rate_of(traffic, radio)(10 ** (SHOWN_SINR_DB / 10)),
                "bandwidth": widths / widths.max(),
                "backhaul": radio.per_station("backhaul_bps", n_stations) / widths.max(),
            }.items():
                self._shown[name] = np.tile(values, (count, 1)).astype(np.float32)

    def calls(self, mask: Bools) -> list[Call]:
        """What writes it after a step."""
        return [(_copy_state, self._state, self._file_bits)]

    def forget(self, row: int) -> None:
        """There is nothing to forget."""

    def show_data(self, rows: Ints, values: Floats, n_files: Ints) -> None:
        """Show the current files' data (rows, names) as it is."""
        self._data[rows, 0] = values

    def space(self) -> spaces.Space[Any]:
        """The space of one observation."""
        boxes: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(0.0, _LARGEST_RAW, (values[0].size,), np.float32)
            for name, values in self._shown.items()
        }
        mask = spaces.Box(0, 1, (self._state.signal.shape[1] * self._n_levels,), np.int8)
        return self._held.raw_space(boxes | {"action_mask": mask}, 1)

    def observe(self, mask: Bools) -> dict[str, Any]:
        """New arrays."""
        shown = {
            name: np.minimum(np.log2(values.reshape(len(mask), -1) + 1), _LARGEST_RAW)
            for name, values in self._shown.items()
        }
        if self._data.size:
            shown |= self._held.as_raw(self._data)
        return shown | {"action_mask": mask.astype(np.int8)}


VIEWS: dict[str, type[Local | Full]] = {"local": Local, "full": Full}
