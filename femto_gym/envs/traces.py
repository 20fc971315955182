"""What the batches that play traces on the queues share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from femto_gym.arrays import Ints, Keys
from femto_gym.envs.batch import Batch
from femto_gym.errors import InputError
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.simulation import check_kind
from femto_gym.traffic.state import Queues, check_powers, new_queues
from femto_gym.traffic.trace import Trace

FILE_AS_LINKS = 4  # A file's records take as much memory as so many links of a snapshot.


class TraceBatch(Batch):
    """Draws each row's trace by its key, or takes a given one of any length.

    Attributes:
        queues: The state of all networks. It also holds the files to come, which a policy that
            could run in a real network must not read.
    """

    start_option = "trace"

    def __init__(self, generator: TraceGenerator, count: int, *actions: Any) -> None:
        self.generator, self.traffic, self.radio = generator, generator.traffic, generator.radio
        self.n_stations = generator.scenario.n_stations
        self._check_size(count, self.traffic.n_arrivals)
        super().__init__(count, *actions)
        self.thread_safe = generator.thread_safe
        self.queues = new_queues(self.traffic, count, self.n_stations, self.traffic.n_arrivals)
        self._sources: list[Trace | int] = [0] * count  # Drawn traces are kept by their keys.

    @abstractmethod
    def _check_size(self, count: int, n_files: int) -> None:
        """Refuse a batch that memory could not hold."""

    @abstractmethod
    def _start(self, row: int, trace: Trace) -> None:
        """Load a trace that fits."""

    @abstractmethod
    def _grown(self) -> None:
        """Follow `queues`, which have been replaced by longer ones."""

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        last = None  # Neighbours with one key share the draw.
        for row, key in zip(rows.tolist(), keys.tolist(), strict=True):
            if key != last:
                last, trace = key, self.generator.trace(key)
            self._start(row, trace)
            self._sources[row] = key if self.generator.thread_safe and self.count > 1 else trace

    def begin_with(self, rows: Ints, given: Any) -> None:
        self.begin_traces(rows, [given] * len(rows))

    def begin_traces(self, rows: Ints, traces: Sequence[Trace]) -> None:
        """Start each row on a trace of any length."""
        for row, trace in zip(rows.tolist(), traces, strict=True):
            self._make_room(trace)
            self._start(row, trace)
            self._sources[row] = trace

    def check_options(self, options: dict[str, Any]) -> None:
        super().check_options(options)
        if self.start_option in options:  # Now, since several threads may begin with it.
            self._make_room(options[self.start_option])

    def _make_room(self, trace: Trace) -> None:
        check_kind("the trace", trace, Trace)
        if trace.n_stations != self.n_stations:
            raise InputError(
                f"the trace has {trace.n_stations} stations, but the environment has "
                f"{self.n_stations}; make it with a matching n_stations"
            )
        check_powers(trace.rate is None, self.traffic.interference == "busy")
        if trace.n_files <= self.queues.files.shape[1]:
            return
        self._check_size(self.count, trace.n_files)
        larger = new_queues(self.traffic, self.count, trace.n_stations, trace.n_files)
        for new, old in zip(larger, self.queues, strict=True):
            new[tuple(map(slice, old.shape))] = old
        self.queues = Queues(*larger)
        self._grown()

    def trace(self, row: int) -> Trace:
        """All files of a row's episode, with those still to come."""
        if not isinstance(source := self._sources[row], Trace):
            self._sources[row] = source = self.generator.trace(source)
        return source
