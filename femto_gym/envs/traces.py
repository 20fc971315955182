"""What the batches that play traces on the queues share."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints, Keys
from femto_gym.envs.actions import Choice
from femto_gym.envs.batch import Batch
from femto_gym.envs.future import continued
from femto_gym.envs.held_data import HeldData
from femto_gym.errors import InputError, check_kind
from femto_gym.tasks import Task
from femto_gym.traffic.costs import as_file_cost
from femto_gym.traffic.forecast import Forecast, from_past
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.state import check_powers, lengthened, load_files, new_queues
from femto_gym.traffic.trace import Trace

FILE_AS_LINKS = 4  # A file's records take as much memory as so many links of a snapshot.


class _Origin:
    """The key of a drawn trace. Its forecast is made on request, and once for all forks."""

    def __init__(self, generator: TraceGenerator, key: int) -> None:
        self._generator, self._key = generator, key

    def __reduce__(self) -> tuple[Any, ...]:
        return _Origin, (self._generator, self._key)

    @cached_property
    def forecast(self) -> Forecast:
        return self._generator.forecast(self._key)


class TraceBatch(Batch):
    """Draws each row's trace by its key, or takes a given one of any length.

    Attributes:
        queues: The state of all networks. It also holds the files to come.
        cost: Each file's cost, if that is not its latency.
        data: The files' `user_data`.
    """

    start_option = "trace"
    shows_data = False  # whether its observations show `user_data`

    def __init__(self, task: Task, generator: TraceGenerator, count: int, actions: Choice) -> None:
        self.cost = generator.cost = as_file_cost(task.objective)
        self.generator, self.traffic, self.radio = generator, generator.traffic, generator.radio
        self.n_stations = generator.scenario.n_stations
        self._check_size(count, self.traffic.n_arrivals)
        super().__init__(task, count, actions)
        self.thread_safe = generator.thread_safe and not callable(task.objective)
        size = count, self.n_stations, self.traffic.n_arrivals
        self.queues = new_queues(self.traffic, self.radio, *size)
        shown = generator.data_names if self.shows_data else ()
        self.data = HeldData(shown, count, self.traffic.n_arrivals)
        self._sources: list[Trace | int] = [0] * count  # Drawn traces are kept by their keys.
        self._first_times = np.zeros(count)  # where the queues' clocks start, on the traces'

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
            self._begin(row, trace)
            self._origins[row] = None if self.traffic.arrivals else _Origin(self.generator, key)
            self._sources[row] = key if self.generator.thread_safe and self.count > 1 else trace

    def begin_with(self, rows: Ints, given: Any) -> None:
        self.begin_traces(rows, [given] * len(rows))

    def begin_traces(self, rows: Ints, traces: Sequence[Trace]) -> None:
        """Start each row on a trace of any length."""
        for row, trace in zip(rows.tolist(), traces, strict=True):
            self._make_room(trace)
            self._begin(row, trace)
            self._sources[row], self._origins[row] = trace, None

    def _begin(self, row: int, trace: Trace) -> None:
        self._first_times[row] = trace.arrival_time[0]
        self.data.load(row, trace.user_data, slice(trace.n_files))
        self._start(row, trace)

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
        check_powers(trace.rate is None, self.traffic)
        self.data.check(trace.user_data)
        if trace.n_files <= self.queues.files.shape[1]:
            return
        self._check_size(self.count, trace.n_files)
        self.queues = lengthened(self.queues, self.traffic, self.radio, trace.n_files)
        self.data.lengthen(trace.n_files)
        self._grown()

    def trace(self, row: int) -> Trace:
        """All files of a row's episode, with those still to come."""
        if not isinstance(source := self._sources[row], Trace):
            self._sources[row] = source = self.generator.trace(source)
        return source

    problem = trace

    def file_costs(self, row: int, files: Any, latency: Floats) -> Floats:
        """The `cost` of some of a row's files, at these latencies."""
        assert self.cost is not None
        bits = self.queues.files["bits"][row, files]
        return self.cost.costs(latency, bits, self.data.of(row, files))

    @abstractmethod
    def known(self, row: int) -> int:
        """The files that have arrived."""

    @abstractmethod
    def clock(self, row: int) -> tuple[float, float | None]:
        """The time on the trace's clock, and that by which all files arrive if there is one."""

    def forecast(self, row: int) -> Forecast:
        """That of the network and its traffic. For a given trace it goes by the files so far."""
        if (origin := self._origins[row]) is not None:
            drawn: Forecast = origin.forecast
            return drawn
        trace, known = self.measured(row), self.known(row)
        if known == 0:  # A day that has not begun has no past.
            trace = self.generator.forecast(0).users
        gap = trace.bits[0] / np.max(self.radio.bandwidth_hz)
        return from_past(trace, known or trace.n_files, gap, self.clock(row)[1])

    def load(self, row: int, problem: Trace, later: slice) -> None:
        self._sources[row] = problem
        self.data.load(row, problem.user_data, later)
        load_files(self.queues, row, problem, self.radio, later, self._first_times[row])

    def redraw(self, row: int, rng: np.random.Generator) -> None:
        trace, known = self.trace(row), self.known(row)
        if known < trace.n_files:
            users, draw = self.forecast(row)
            (times,), (chosen,), (bits,) = draw(rng, self.clock(row)[0], (1, trace.n_files - known))
            other = continued(trace, known, users, chosen, arrival_time=times, bits=bits)
            self.load(row, other, slice(known, trace.n_files))

    def unchanging(self) -> list[Any]:
        return [*super().unchanging(), self.generator, self.generator.scenario]
