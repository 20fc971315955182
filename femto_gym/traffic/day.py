"""A day of traffic: the load follows the hours, and the hotspots shift towards the evening."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_kind, check_number
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario
from femto_gym.settings import setting
from femto_gym.traffic.control import Control
from femto_gym.traffic.forecast import Forecast, Later
from femto_gym.traffic.generator import Population, TraceGenerator, periods_until
from femto_gym.traffic.model import ArrivalCount, Traffic
from femto_gym.traffic.network import trace_of
from femto_gym.traffic.trace import Trace, check_span

# The mean load of 1,217 cells by hour from midnight, computed from the data of the ITU's 2023
# challenge on 5G energy consumption.
HOURLY_LOAD = (
    *(0.278, 0.214, 0.145, 0.101, 0.075, 0.064, 0.062, 0.096, 0.173, 0.226, 0.238, 0.253),
    *(0.273, 0.307, 0.328, 0.307, 0.318, 0.334, 0.341, 0.348, 0.325, 0.308, 0.315, 0.313),
)

_FEWEST_FILES, _FILES_PER_CELL, _MOST_LINKS = 12_000, 1000, 30_000_000

# From -1 in the evening and at night to 1 in working hours.
_HOURS, _AT_WORK = (6, 9, 16, 19), (-1, 1, 1, -1)

_INSTANT_DAY = 1.0  # seconds, for files that all arrive at once
_STREAM = 24  # of a key's random numbers; `TraceGenerator` has the first few


@dataclass(frozen=True, kw_only=True)
class DailyTraffic(Traffic):
    """`Traffic` for cell control. By default a day has 1,000 files a cell, and at least 12,000.

    In a much shorter one, no queue has the time to build up.

    The day is compressed: it lasts as long as its files take to arrive. The default profile is the
    mean load by hour of 1,217 cells, from the data of the ITU's 2023 challenge on 5G energy
    consumption.
    """

    n_arrivals: ArrivalCount | None = setting(None, "The files of a day.")  # type: ignore[assignment]

    def on(self, n_stations: int) -> Traffic:
        """The traffic of a network with so many stations."""
        usual = min(max(_FILES_PER_CELL * n_stations, _FEWEST_FILES), _MOST_LINKS // n_stations)
        count = usual if self.n_arrivals is None else self.n_arrivals
        fields: dict[str, Any] = {**vars(self), "n_arrivals": count}
        return Traffic(**fields)


@dataclass(frozen=True, eq=False, repr=False)
class Day(Trace):
    """A trace whose clock starts at midnight, and whose day lasts `duration` seconds.

    The day of a plain `Trace`, or of recorded arrivals, runs from the first file to the last.
    """

    duration: float = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("duration", self.duration, low=1e-50, high=1e50)
        if self.arrival_time[-1] > self.duration:
            raise InputError(
                f"the last file arrives at {self.arrival_time[-1]:g} s, after the day's duration "
                f"of {self.duration:g} s"
            )


def span_of(trace: Trace) -> tuple[float, float]:
    """When a trace's day begins, and how long it lasts. A plain one's files span it."""
    if isinstance(trace, Day):
        return 0.0, trace.duration
    first, last = trace.arrival_time[[0, -1]].tolist()
    return first, last - first or _INSTANT_DAY


class DayGenerator(TraceGenerator):
    """Draws a network, a population of users on it, and a day's files for them.

    The day lasts as long as `n_arrivals` files take on average, and has exactly that many. So a
    longer one is less compressed. Recorded arrivals are played as they are.
    """

    def __init__(
        self, scenario: Scenario, traffic: Traffic, control: Control, radio: Radio | None = None
    ) -> None:
        check_kind("traffic", traffic, Traffic)
        if isinstance(traffic, DailyTraffic):
            traffic = traffic.on(scenario.n_stations)
        if traffic.profile is None and traffic.arrivals is None:
            traffic = replace(traffic, profile=HOURLY_LOAD)
        super().__init__(scenario, traffic, radio)
        self.control = control

    def trace(self, key: int) -> Trace:
        traffic = self.traffic
        if traffic.profile is None:
            return super().trace(key)
        population, rates, duration, rng = self._day(key)
        shares = _shares_of_day(rates, traffic.n_arrivals, rng)
        users = _shifting_users(
            _in_working_area(population, rng), self.control.hotspot_shift, shares, rng
        )
        trace = trace_of(population, users, duration * shares, self._bits(key), traffic.file_bits)
        day = object.__new__(Day)  # Checking the links again would take as long as the draw.
        vars(day).update(vars(trace), duration=duration)
        return day

    def forecast(self, key: int) -> Forecast:
        if self.traffic.profile is None:
            return super().forecast(key)
        population, rates, duration, own = self._day(key)
        _shares_of_day(rates, self.traffic.n_arrivals, own)  # The working areas are drawn next.
        working = _in_working_area(population, own)

        def draw(rng: np.random.Generator, now: float, shape: tuple[int, int]) -> Later:
            each = [_shares_of_day(rates, shape[1], rng, now / duration) for _ in range(shape[0])]
            users = _shifting_users(working, self.control.hotspot_shift, np.ravel(each), rng)
            return self._later((duration * np.array(each)).clip(now), users.reshape(shape), rng)

        return Forecast(self._as_trace(population), draw)

    def _day(self, key: int) -> tuple[Instance, Floats, float, np.random.Generator]:
        """A key's users, each period's relative rate, the duration, and the random numbers."""
        population = self._in_coverage(self._population(key).first)
        rate = self._rate(Population(population, population.service_time))
        profile = self.traffic.profile or ()
        rates = np.divide(profile, max(profile))
        duration = float(self.traffic.n_arrivals / (rate * rates.mean()))
        check_span(duration)
        return population, rates, duration, np.random.default_rng([_STREAM, int(key)])

    def _in_coverage(self, users: Instance) -> Instance:
        """Without this, a few users whose files take minutes would decide a day's cost."""
        floor_db, radio = self.control.min_snr_db, self.radio
        if floor_db is None or users.rx_power_dbm is None:
            return users
        least_dbm = np.reshape(radio.noise_dbm + floor_db, (-1, 1))
        usable = users.permitted & (users.rx_power_dbm >= least_dbm)
        if not (covered := usable.any(axis=0)).any():
            raise InputError(
                f"no user hears a station {floor_db:g} dB over the noise; lower min_snr_db "
                "(--min-snr-db)"
            )
        users = users if covered.all() else users.select_users(np.flatnonzero(covered))
        return replace(users, service_time=np.where(usable[:, covered], users.service_time, np.inf))


def _shares_of_day(rates: Floats, count: int, rng: np.random.Generator, start: float = 0) -> Floats:
    """The times from `start` to 1 of a Poisson process at these relative rates, given its count."""
    expected, ends = rng.standard_exponential(count + 1).cumsum(), rates.cumsum()
    last = ends[-1] * (1 - 1e-15)
    first = min(float(np.interp(start * len(rates), range(len(rates) + 1), [0, *ends])), last)
    expected = first + expected[:-1] * ((last - first) / expected[-1])
    return periods_until(expected, rates) / len(rates)


def _in_working_area(population: Instance, rng: np.random.Generator) -> Bools:
    """(users,): whether a user's nearest small cell is one of the half that is busier by day."""
    cells = np.flatnonzero(~population.is_macro | population.is_macro.all())
    power = population.rx_power_dbm
    nearest = (-population.service_time if power is None else power)[cells].argmax(axis=0)
    working: Bools = rng.permutation(len(cells))[nearest] % 2 == rng.integers(2)
    return working


def _shifting_users(working: Bools, shift: float, shares: Floats, rng: np.random.Generator) -> Ints:
    """A user for each file. In working hours, those who are `working` count 1 + `shift`."""
    order, count = np.argsort(~working, kind="stable"), int(working.sum())
    tilt = shift * np.interp(24 * shares, _HOURS, _AT_WORK)
    weight, rest = count * (1 + tilt), (len(order) - count) * (1 - tilt)
    at_work = (rng.random(len(shares)) * (weight + rest) < weight) | (count == len(order))
    first, size = np.where(at_work, 0, count), np.where(at_work, count, len(order) - count)
    users: Ints = order[first + (rng.random(len(shares)) * size).astype(np.int64)]
    return users
