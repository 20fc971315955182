"""From a scenario and a `Traffic` to traces. A 64-bit key decides each."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.streams import held_out_keys
from femto_gym.errors import InputError, check_kind
from femto_gym.files.limits import check_links
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario, UserPool, make_scenario
from femto_gym.scenarios.base import KeyedScenario, instance_of, sample_size
from femto_gym.scenarios.geometric import GeometricScenario
from femto_gym.traffic.costs import FileCost
from femto_gym.traffic.forecast import Forecast, Later
from femto_gym.traffic.model import SIZES, Traffic
from femto_gym.traffic.network import capacity, radio_of, trace_of
from femto_gym.traffic.state import check_powers, rate_of
from femto_gym.traffic.trace import Trace, check_span, checked_bits

_SAMPLE_ROUNDS, _LIST_ROUNDS = 40, 300  # of the dual ascent: to 1%, and to 0.1%

_TIMES, _SIZES, _USERS = range(3)  # Each has random numbers of its own.


class Population(NamedTuple):
    """Users that stand for a network's distribution. Their service times are a mean file's."""

    first: Instance  # It may have only the first of them.
    service_time: Floats  # (stations, users), of all


class TraceGenerator:
    """Draws a network, and files for it.

    A scenario that can be resized places a new user for every file. From a list of users, and
    from the draw of a user's own scenario, each file takes one at random.

    Args:
        radio: By default the one that the scenario's service times were made with.

    Attributes:
        given: Traces that stand in for drawn ones when a rule is tuned.
        cost: What a rule is tuned for, if that is not the latency.
        data_names: Those of the scenario's `user_data`.
    """

    given: Sequence[Trace] = ()
    cost: FileCost | None = None

    def __init__(self, scenario: Scenario, traffic: Traffic, radio: Radio | None = None) -> None:
        check_kind("traffic", traffic, Traffic)
        if getattr(scenario, "pads", False):
            raise InputError(
                "this mixture's networks differ in their radio and size; traffic needs one scenario"
            )
        check_links("an episode's arrivals", scenario.n_stations, traffic.n_arrivals)
        self.scenario, self.traffic = scenario, traffic
        keyed = isinstance(scenario, KeyedScenario)
        self._places_users = keyed and not isinstance(scenario, UserPool)
        example = scenario.network if isinstance(scenario, UserPool) else instance_of(scenario, 0)
        self.data_names = tuple(example.user_data or ())
        check_powers(example.rx_power_dbm is not None, traffic)
        self.radio = radio_of(scenario, example, radio)
        rate = rate_of(traffic, self.radio)
        self._file_radio = replace(self.radio, packet_bits=traffic.file_bits, rate=rate)
        # A user's own code need not be, nor give the same files twice.
        self.thread_safe = keyed and isinstance(traffic.sizes, str)
        self._pool_capacity: float | None = None
        self._resized: dict[int, Scenario] = {}  # by the number of users
        self._mean_bits = traffic.file_bits
        if callable(traffic.sizes):  # Their mean may be another, and the load must hold anyway.
            self._mean_bits = float(draw_bits(traffic, _rng(0, _SIZES), 100_000).mean())
        if isinstance(scenario, UserPool):
            self._users(example, 0)  # Unknown users are refused now.

    def capacity(self, key: int) -> float:
        """The most bits a second that this key's network sustains while all stations interfere."""
        return self._capacity(self._population(key, 1))

    def trace(self, key: int) -> Trace:
        """The files of a key's episode."""
        traffic, count = self.traffic, self.traffic.n_arrivals
        population = self._population(key, count)
        users, bits = population.first, self._bits(key)
        if traffic.arrivals is not None:
            times = np.array(traffic.arrivals.time)
        else:
            times = poisson_times(traffic, self._rate(population), _rng(key, _TIMES))
        check_span(times[-1] - times[0])
        if self._places_users and count > users.n_users:
            users = self._drawn(key, count, count).first
        return trace_of(users, self._users(users, key), times, bits, traffic.file_bits)

    def tuning_traces(self, count: int) -> list[Trace]:
        """Traces that no training, validation or comparison draws."""
        keys = held_out_keys("tuning", count).tolist()
        return list(self.given[:count]) or [self.trace(key) for key in keys]

    def forecast(self, key: int) -> Forecast:
        """Other files for a key's network. Recorded arrivals have no part in it."""
        traffic, sample = self.traffic, self._population(key, 1)
        rate, population = self._rate(sample), sample.first
        del sample  # A large network's memory is needed for the other users.
        if self._places_users and isinstance(self.scenario, KeyedScenario):
            population = self.scenario.other_users(population.station_xy) or population

        def draw(rng: np.random.Generator, now: float, shape: tuple[int, int]) -> Later:
            times = poisson_times(traffic, rate, rng, shape, now)
            return self._later(times, rng.integers(population.n_users, size=shape), rng)

        return Forecast(self._as_trace(population), draw)

    def _later(self, times: Floats, users: Ints, rng: np.random.Generator) -> Later:
        return Later(times, users, draw_bits(self.traffic, rng, times.size).reshape(times.shape))

    def _as_trace(self, users: Instance) -> Trace:
        times, bits = np.zeros(users.n_users), self.traffic.file_bits
        return trace_of(users, slice(None), times, times + bits, bits)

    def _rate(self, population: Population) -> float:
        """Files a second, in the busiest period if there is a profile."""
        traffic = self.traffic
        return traffic.arrival_rate or traffic.load * self._capacity(population) / self._mean_bits

    def _population(self, key: int, n_first: float = math.inf) -> Population:
        """The users of a key's network, who do not depend on how many files are to come."""
        if isinstance(self.scenario, UserPool):
            return self._pool
        if not self._places_users:
            return self._timed(instance_of(self.scenario, key))
        count = sample_size(self.scenario.n_stations)
        return self._drawn(key, count, int(min(n_first, count)))

    @cached_property
    def _pool(self) -> Population:
        assert isinstance(self.scenario, UserPool)
        return self._timed(self.scenario.network)

    def _timed(self, users: Instance) -> Population:
        time = users.service_time
        if users.packet_bits is not None:  # Without them, bare times are taken as a mean file's.
            time = time * (self.traffic.file_bits / users.packet_bits)
        timed = self._file_radio.retimed(users.unchecked(service_time=time, packet_bits=None))
        return Population(timed, timed.service_time)

    def _drawn(self, key: int, count: int, n_first: int) -> Population:
        """A key decides the stations first, so they are the same for any number of users."""
        if count not in self._resized:
            resized = make_scenario(self.scenario, n_users=count)
            if isinstance(resized, GeometricScenario):
                resized = replace(resized, radio=self._file_radio)
            self._resized[count] = resized
        scenario = self._resized[count]
        if isinstance(scenario, GeometricScenario):
            return Population(*scenario.sample(int(key), n_first))
        return self._timed(instance_of(scenario, key))

    def _capacity(self, population: Population) -> float:
        if self._pool_capacity is not None:
            return self._pool_capacity
        rounds = _SAMPLE_ROUNDS if self._places_users else _LIST_ROUNDS
        found = self.traffic.file_bits * capacity(population.service_time, rounds)
        if isinstance(self.scenario, UserPool):
            self._pool_capacity = found
        return found

    def _users(self, population: Instance, key: int) -> Ints | slice:
        arrivals, count = self.traffic.arrivals, self.traffic.n_arrivals
        labels = None if arrivals is None else arrivals.user
        if labels is not None and isinstance(self.scenario, UserPool):
            return _listed(population, labels)
        users: Ints = np.arange(count)
        if not self._places_users:
            users = _rng(key, _USERS).integers(population.n_users, size=count)
        if labels is None:
            return slice(count) if self._places_users else users
        first: dict[Any, int] = {}
        return users[[first.setdefault(label, file) for file, label in enumerate(labels)]]

    def _bits(self, key: int) -> Floats:
        traffic = self.traffic
        if traffic.arrivals is not None and traffic.arrivals.bits is not None:
            return np.array(traffic.arrivals.bits)
        return draw_bits(traffic, _rng(key, _SIZES), traffic.n_arrivals)


def draw_bits(traffic: Traffic, rng: np.random.Generator, count: int) -> Floats:
    """The sizes of `count` files."""
    if isinstance(traffic.sizes, str):
        return np.multiply(traffic.file_bits, SIZES[traffic.sizes](rng, count), dtype=np.float64)
    name = getattr(traffic.sizes, "__name__", repr(traffic.sizes))
    try:
        return checked_bits(traffic.sizes(rng, count), count)
    except Exception as error:
        raise InputError(
            f"the sizes function {name}(rng, {count}) must return so many sizes in bits: {error}"
        ) from error


def poisson_times(
    traffic: Traffic, rate: float, rng: np.random.Generator, shape: Any = None, now: float = 0.0
) -> Floats:
    """Arrival times after `now`, at `rate` a second or at that rate in a profile's busiest period.

    By default they are an episode's. Else each row of `shape` is a process of its own.
    """
    expected: Floats = rng.standard_exponential(shape or traffic.n_arrivals).cumsum(axis=-1)
    if traffic.profile is None:
        return now + expected / rate
    rates = rate * np.divide(traffic.profile, max(traffic.profile))
    period = (traffic.profile_time or traffic.n_arrivals / rates.mean()) / len(rates)
    ends, (past, phase) = (rates * period).cumsum(), divmod(now / period, len(rates))
    expected += past * ends[-1] + np.interp(phase, range(len(rates) + 1), [0, *ends])
    cycles, within = np.divmod(expected, ends[-1])
    times = (cycles * len(rates) + periods_until(within, rates * period)) * period
    # Rounding must not turn two close arrivals round.
    ordered: Floats = np.maximum.accumulate(times.clip(now), axis=-1)
    return ordered


def periods_until(expected: Floats, per_period: Floats) -> Floats:
    """After how many periods so many files are expected, given those of each period."""
    ends = per_period.cumsum()
    period = ends.searchsorted(expected, side="right")
    periods: Floats = period + 1 - ((ends[period] - expected) / per_period[period]).clip(0, 1)
    return periods


def _listed(network: Instance, labels: Any) -> Ints:
    names = network.user_names or map(str, range(network.n_users))
    index = {unicodedata.normalize("NFC", name): user for user, name in enumerate(names)}
    for row, label in enumerate(labels):
        if label not in index:
            raise InputError(
                f"the file in row {row} is for the user {label!r}, whom the network does not have "
                f"or no station may serve; its users are called like {next(iter(index))!r}"
            )
    return np.array([index[label] for label in labels])


def _rng(key: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([stream + 1, int(key)])
