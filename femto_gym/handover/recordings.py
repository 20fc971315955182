"""Scenarios of signals that the user gives: one recording, several, or a scenario's own draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.errors import InputError, check_count, check_kind
from femto_gym.handover.signals import Signals
from femto_gym.radio import Radio
from femto_gym.scenarios.base import KeyedScenario, Scenario, blaming


@dataclass(frozen=True, eq=False)
class Recordings:
    """Several recordings as one scenario. An episode is a stretch of one of them.

    Attributes:
        n_stations, n_users: The size of its environments. It grows to that of the largest part.
    """

    parts: Sequence[Signals]
    n_stations: int = 1
    n_users: int = 1

    def __post_init__(self) -> None:
        check_count("the number of recordings", len(self.parts))
        object.__setattr__(self, "parts", tuple(self.parts))
        for index, part in enumerate(self.parts):
            check_kind(f"entry {index} of the recordings", part, Signals)
        if len({(part.quota is None, *sorted(part.user_data or ())) for part in self.parts}) > 1:
            raise InputError("all recordings must have a quota or none, and the same user_data")
        for name in ("n_stations", "n_users"):
            object.__setattr__(self, name, max(getattr(x, name) for x in (self, *self.parts)))

    @property
    def duration(self) -> float:
        """The seconds of all parts together."""
        return sum(part.duration for part in self.parts)

    def with_radio(self, radio: Radio) -> Self:
        """The same recordings, with the bandwidth, rate and backhaul that a radio states."""
        return replace(self, parts=[part.with_radio(radio) for part in self.parts])

    def split(self, held_out: float = 0.25) -> tuple[Self, Self]:
        """The earlier part of every recording, and the later part of every one."""
        earlier, later = zip(*(part.split(held_out) for part in self.parts), strict=True)
        return replace(self, parts=earlier), replace(self, parts=later)

    def stretches(self, duration: float) -> list[Signals]:
        """The episodes that cover the time with users once, in order.

        Each such time is cut into the fewest equal parts that last at most `duration`, or one
        tick. A part starts at the moment that the one before ends. Each has a `seed` of its own,
        so its measurement errors are the same in every environment.
        """
        found = []
        for whole, first, last in self._visits:
            most_steps = max(math.floor(duration / whole.tick + 1e-6), 1)
            n_parts = math.ceil((last - first) / most_steps)
            cuts = [first + (last - first) * part // n_parts for part in range(n_parts + 1)]
            for start, end in pairwise(cuts):
                found.append(whole.during(slice(start, end + 1), seed=(whole.seed or 0) + start))
        return found

    def episode(self, duration: float, rng: np.random.Generator) -> Signals:
        """A random stretch within one visit. A visit is drawn in proportion to its length."""
        seed = int(rng.integers(2**63))
        lengths = np.array([(last - first) * whole.tick for whole, first, last in self._visits])
        visit = np.random.default_rng(seed).choice(len(lengths), p=lengths / lengths.sum())
        whole, first, last = self._visits[visit]
        steps = min(max(round(duration / whole.tick), 1), last - first)
        first += int(rng.integers(last - first - steps + 1))
        return whole.during(slice(first, first + steps + 1), seed=seed)

    @cached_property
    def _visits(self) -> list[tuple[Signals, int, int]]:
        found = [(part, int(a), int(b)) for part in self.parts for a, b in visits_of(part)]
        if not found:
            raise InputError(
                "the recording, or this part of it, has users at no two ticks in a row"
            )
        return found


@dataclass(frozen=True, eq=False)
class OwnSignals:
    """A user's scenario whose `draw` returns `Signals`. Each draw is an episode."""

    scenario: Any

    @property
    def n_stations(self) -> int:
        return int(self.scenario.n_stations)

    @property
    def n_users(self) -> int:
        return int(self.scenario.n_users)

    @cached_property
    def example(self) -> Signals:
        """One of its draws."""
        return self.episode(math.inf, np.random.default_rng(0))

    def episode(self, duration: float, rng: np.random.Generator) -> Signals:
        """A draw, or its first `duration` seconds. It may be smaller than the scenario states."""
        with blaming(self.scenario, "draw"):
            check_kind("what it returns", drawn := self.scenario.draw(rng), Signals)
            if drawn.n_stations > self.n_stations or drawn.n_users > self.n_users:
                sizes = f"{drawn.n_stations} cells and {drawn.n_users} users"
                raise InputError(f"it drew {sizes}, which is more than its n_stations and n_users")
            steps = max(round(min(duration, drawn.duration) / drawn.tick), 1)
            seed = int(rng.integers(2**63)) if drawn.seed is None else drawn.seed
            signals: Signals = drawn.during(slice(steps + 1), seed=seed)
            if not signals.active[:-1].any():
                raise InputError("it drew an episode without users")
        return signals


def given_signals(scenario: Any) -> Signals | Recordings | OwnSignals | None:
    """A recording, a list of them or a scenario that draws signals, as a scenario. Else None."""
    if isinstance(scenario, Signals | Recordings | OwnSignals):
        return scenario
    if isinstance(scenario, list | tuple):
        return Recordings(scenario)
    if isinstance(scenario, KeyedScenario | type) or hasattr(scenario, "rx_power_dbm"):
        return None
    with blaming(scenario, "draw"):
        drawn = isinstance(scenario, Scenario) and scenario.draw(np.random.default_rng(0))
    return OwnSignals(scenario) if isinstance(drawn, Signals) else None


def examples_of(scenario: Any) -> Sequence[Signals]:
    """A scenario's recordings, or one of the signals that it draws itself. Others have none."""
    if isinstance(scenario, OwnSignals):
        return (scenario.example,)
    if isinstance(scenario, Signals):
        return (scenario,)
    return scenario.parts if isinstance(scenario, Recordings) else ()


def visits_of(signals: Signals) -> Ints:
    """(visits, 2): the first and last entry of each time in which a recording has users."""
    edges = np.flatnonzero(np.diff(np.pad(signals.active.any(axis=1), 1)))
    first, last = edges[::2], edges[1::2] - 1
    return np.column_stack([first, last])[last > first]
