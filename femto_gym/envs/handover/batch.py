"""Episodes of handovers. The single environment is a batch of one."""

from array import array
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Ints, Keys
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.actions import Choices
from femto_gym.envs.batch import Batch, Observation, Report, check_batch_size
from femto_gym.envs.handover import features
from femto_gym.envs.handover.figures import figure_names, figures_of, utility_figures
from femto_gym.envs.handover.futures import redrawn
from femto_gym.envs.handover.sensors import HandoverSensors, raw_space
from femto_gym.envs.handover.step import Outcome, advance
from femto_gym.envs.handover.utility import gains_at_choices, pay_utilities
from femto_gym.envs.held_data import HeldData, against_mean
from femto_gym.errors import check_kind
from femto_gym.handover import Event, Events, Signals
from femto_gym.handover.channel import Channel, Whole, measured_signals
from femto_gym.handover.drawing import Piece
from femto_gym.handover.events import events_of
from femto_gym.handover.generator import SignalGenerator, limits_of
from femto_gym.handover.service import SCRATCH_ROWS, settle_loads
from femto_gym.handover.settings import ticks_of
from femto_gym.handover.simulation import begin, logged, new_log
from femto_gym.handover.state import ABSENT, HISTORY, NONE, Network, new_network, procedure_of
from femto_gym.handover.utility import worth_of_service
from femto_gym.tasks import Task


class HandoverBatch(Batch):
    """A step plays one measurement period.

    Attributes:
        utility: The objective, if that is not the unserved demand.
        data: The users' `user_data`.
        quota: The scenario's. With one, observations show the room left.
    """

    truncates, start_option, imperfect = True, "signals", True
    per_episode = ("signals", "events", "assignment", "choices")
    environment, shown = "handover", ("handover", "generator", "sensors", "action", "n_users")
    actions: Choices

    def __init__(self, task: Task, count: int) -> None:
        self.handover = handover = task.handover
        self.generator = generator = SignalGenerator(task.scenario, handover, task.objective)
        self.action, self.observation = task.action, task.observation
        self._marginal, self.n_users = task.agent_rewards == "marginal", task.scenario.n_users
        self._size = cells, users = generator.scenario.n_stations, generator.scenario.n_users
        check_batch_size(count, cells * users * (HISTORY + generator.n_samples) // 2)
        a3 = [(o, ticks_of(t)) for o in handover.offsets_db for t in handover.times_to_trigger]
        by_user = task.action == "target"
        actions = (
            Choices(1 + features.NEIGHBOURS, users, "user") if by_user else Choices(len(a3), cells)
        )
        super().__init__(task, count, actions)
        self.utility, (self.quota, data) = generator.utility, limits_of(task.scenario)
        self.thread_safe = generator.thread_safe and self.utility is None
        self.has_quota, self.data = self.quota is not None, HeldData(tuple(data), count, users)
        self.network, self.rules = new_network(count, cells, users), procedure_of(handover)
        self._names = features.USER_FEATURES if by_user else features.CELL_FEATURES
        self.added_features = (
            features.ROOM_FEATURES[: None if by_user else 1] if self.has_quota else ()
        )
        self.added_features += self.data.feature_names if by_user else ()
        if by_user and self.utility is not None:
            self.added_features += features.GAIN_FEATURES
        described = actions.n_blocks if task.observation == "local" else 0
        self._outcome = Outcome(
            reward=np.zeros(count),
            invalid=np.zeros(count, bool),
            cursor=np.zeros(count, np.int64),
            size=np.zeros(count, np.int64),
            mask=np.ones((count, self.n_actions), bool),
            agent_rewards=np.zeros((count, actions.n_blocks)),
            choices=np.full((count, users, 1 + features.NEIGHBOURS), NONE, np.int64),
            permitted=np.ones((count, users, 1 + features.NEIGHBOURS), bool),
            speed=np.zeros((count, users), np.float32),
            features=np.zeros((count, described, len(self._names)), np.float32),
            targets=np.zeros((count, users * by_user), np.int64),
            scratch=np.zeros((count, SCRATCH_ROWS, max(cells, users))),
            log=np.array([new_log(users)] * count),
            a3=np.array(a3, float),
        )
        self.is_macro, self.noise_dbm = np.ones((count, cells), bool), np.zeros(count, np.float32)
        self._episodes: list[Any] = [None] * count  # each a `Whole`, or a drawn one's `Piece`
        self._logs = [array("q") for _ in range(count)]
        self._cells = [array("i") for _ in range(count)]  # of the users, in each period
        self._reports_agents = task.agent_rewards is not None
        self._advance: Any = None
        self._bind()
        self.sensors = HandoverSensors(self)

    def _bind(self) -> None:
        self._advance = None
        self.step_report = (
            {"agent_rewards": self._outcome.agent_rewards} if self._reports_agents else {}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_advance": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The kernels check nothing, and joblib may hand arrays over as read-only memory maps.
        vars(self).update(
            {n: np.array(v) if isinstance(v, np.ndarray) else v for n, v in state.items()}
        )
        self.network = Network._make(map(np.array, self.network))
        self._outcome = Outcome._make(map(np.array, self._outcome))
        self._bind()

    @property
    def state(self) -> Outcome:
        return self._outcome

    @property
    def over(self) -> Bools:
        ended: Bools = self._outcome.cursor == self._outcome.size
        return ended

    def check_options(self, options: dict[str, Any]) -> None:
        super().check_options(options)
        if self.start_option in options:
            check_kind("signals", options[self.start_option], Signals)

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        last = None  # Neighbours with one key share the draw.
        episode: Whole | Piece
        for row, key in zip(rows.tolist(), keys.tolist(), strict=True):
            if key != last and self.generator.is_given:
                course, episode = None, self._given(self.generator.signals(key))
            elif key != last:
                episode = (course := self.generator.course(key)).first_piece()
            last, self._origins[row] = key, course
            self._begin(row, episode)

    def begin_with(self, rows: Ints, given: Signals) -> None:
        for row, key in zip(rows.tolist(), self.next_keys(rows).tolist(), strict=True):
            last = self._episodes[row]  # Tuning and validation play the same signals many times.
            again = last is not None and last.signals is given and given.seed is not None
            self._begin(row, last if again else self._given(given, key))
            self._origins[row] = None

    def _given(self, signals: Signals, seed: int = 0) -> Whole:
        return Whole(signals, partial(self.generator.channel, seed=seed))

    def _channel(self, row: int) -> Channel:
        """The one that has the row's present period."""
        episode = self._episodes[row]
        if isinstance(episode, Piece) and episode.end == self._outcome.cursor[row]:
            episode = self._episodes[row] = episode.following
        channel: Channel = episode.channel
        return channel

    def _begin(self, row: int, episode: Any) -> None:
        signals, channel, outcome = episode.signals, episode.channel, self._outcome
        user_data = self.handover.with_demands(signals.user_data, signals.n_users)
        worth = 0.0 if self.utility is None else worth_of_service(self.utility, user_data)
        self.data.load(row, signals.user_data, slice(signals.n_users))
        self._episodes[row], self._logs[row], self._cells[row] = episode, array("q"), array("i")
        self.is_macro[row], self.noise_dbm[row] = channel.is_macro, channel.noise_dbm
        outcome.cursor[row], outcome.size[row] = 0, episode.n_periods
        if signals.quota is None and self.quota is not None:
            signals = signals.unchecked(quota=self.quota[: signals.n_stations])
        begin(self.network, row, signals, channel, self.handover)
        self.network.users["worth"][row, : signals.n_users] = worth
        entry_point(settle_loads, self.network, row, channel)(self.network, row, channel)
        self._step(row, np.empty(0, np.int64))

    def _step(self, row: int, action: Ints) -> None:
        arguments: Any = self.network, row, self._channel(row), self.rules, self._outcome
        arguments += (action, self._marginal)
        # Looked up once, since that takes long.
        self._advance = self._advance or entry_point(advance, *arguments)
        self._advance(*arguments)

    def advance(self, actions: Ints, first: int, end: int) -> None:
        if self.utility is None:
            self._play(actions, first, end)
            return
        outcome, users = self._outcome, self.network.users[first:end]
        before, cells = users["all_ticks"].copy(), outcome.choices[first:end, :, 0].copy()
        self._play(actions, first, end)
        ticks = users["all_ticks"] - before
        net, harm = pay_utilities(self.utility, self.data, users, first, ticks)
        outcome.reward[first:end] = net.sum(axis=1) / np.maximum((ticks > 0).sum(axis=1), 1)
        if self.action == "target":
            outcome.agent_rewards[first:end] = net - harm
        else:  # A cell answers for the users that it had at the period's start.
            outcome.agent_rewards[first:end], (row, user) = 0.0, np.nonzero(cells != NONE)
            own = (net - harm)[row, user]
            np.add.at(outcome.agent_rewards, (first + row, cells[row, user]), own)

    def _play(self, actions: Ints, first: int, end: int) -> None:
        outcome = self._outcome
        for row in range(first, end):
            if outcome.cursor[row] == outcome.size[row]:
                outcome.reward[row] = outcome.agent_rewards[row] = outcome.invalid[row] = False
                continue
            self._step(row, actions[row])
            self._logs[row].frombytes(logged(outcome.log[row]).tobytes())
            self._cells[row].frombytes(outcome.choices[row, :, 0].astype(np.intc).tobytes())

    def settle(self, rows: Ints) -> list[Report]:
        each, names = [self._figures(row) for row in rows.tolist()], figure_names(self.utility)
        return [(rows, {name: np.array([own[name] for own in each], float) for name in names})]

    def _figures(self, row: int) -> dict[str, float]:
        users = self.network.users[row]
        figures = figures_of(users, self._log(row), self.handover)._asdict()
        return figures if self.utility is None else figures | utility_figures(users)

    def blank_report(self) -> dict[str, Any]:
        return dict.fromkeys(figure_names(self.utility), np.float64(0))

    def observation_space(self) -> spaces.Space[Any]:
        if self.observation == "full":
            return raw_space(*self._size, self.has_quota, self.data)
        size = self.actions.n_blocks * len(self.feature_names)
        return spaces.Box(-1.0, 1.0, (size,), np.float32)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._names + self.added_features if self.observation == "local" else ()

    def observe(self) -> Observation:
        if self.observation == "full":
            return self.sensors.raw()
        if not self.added_features:
            return self._outcome.features.reshape(self.count, -1).copy()
        parts: list[Any] = [self._outcome.features, *self._added_values()]
        return np.concatenate(parts, axis=2, dtype=np.float32).reshape(self.count, -1)

    def _added_values(self) -> list[Floats]:
        """The room of each cell or choice, which is 0.5 for one place; the data; the gains."""
        room, parts = 1 - 1 / (1 + self.sensors.room), []
        if self.action != "target":
            return [room[:, :, None]]
        if self.has_quota:
            parts.append(self.sensors.of_choices(room) * (self.sensors.choices != NONE))
        if self.data.shown:
            values, present = self.present_data()
            mean_size = np.abs(values).sum(axis=1, keepdims=True) / np.maximum(present, 1)
            parts.append(against_mean(values, mean_size))
        if self.utility is not None:
            shares = self._outcome.features[:, :, features.SHARES]
            parts.append(gains_at_choices(self.utility, self.data, self.network.users, shares))
        return parts

    def present_data(self) -> tuple[Floats, Ints]:
        """(count, users, names): the shown data, with 0 for the absent. And how many are there."""
        there = (self.network.users["state"] != ABSENT)[:, :, None]
        return self.data.to_show(slice(None), slice(None)) * there, there.sum(axis=1, keepdims=True)

    def choices(self, row: int) -> Ints:
        """(users, 5): each one's cell and its strongest neighbours, with -1 where there is none."""
        own: Ints = self.state.choices[row].copy()
        return own

    def whole(self, row: int) -> Whole:
        """A row's true episode, with all that is still to come."""
        episode = self._episodes[row]
        whole: Whole = episode.course.whole if isinstance(episode, Piece) else episode
        return whole

    def signals(self, row: int) -> Signals:
        """A row's true signals, with those still to come."""
        return self.whole(row).signals

    problem = signals

    def unchanging(self) -> list[Any]:
        return [*self._origins, *self._episodes]

    def _log(self, row: int) -> Ints:
        return np.array(self._logs[row], np.int64).reshape(-1, len(Event._fields))

    def events(self, row: int) -> Events:
        """The handovers and failures so far."""
        return events_of([self._log(row)])

    def assignment(self, row: int) -> Ints:
        """(periods so far, users): each one's cell at the period's end, or -1 if it had none."""
        return np.array(self._cells[row], np.int64).reshape(-1, self._size[1])

    def measured(self, row: int) -> Signals:
        return measured_signals(self.signals(row), self.whole(row).channel)

    def known(self, row: int) -> int:
        return int(self._outcome.cursor[row]) + 1

    def load(self, row: int, problem: Signals, later: slice) -> None:
        self._episodes[row] = self._given(problem)

    def redraw(self, row: int, rng: np.random.Generator) -> None:
        episode, period = self._episodes[row], int(self._outcome.cursor[row])
        if self.over[row]:
            return
        if (course := self._origins[row]) is None:
            self.load(row, redrawn(episode.signals, period, rng), slice(0))
            return
        course = self._origins[row] = course.forked(episode, period, rng)
        self._episodes[row] = course.first_piece()
        self._outcome.size[row] = self._episodes[row].n_periods

    def share_origins(self, other: Any) -> None:
        """Only the networks: a course's starts hold the true signals, and the end."""
        self._origins = [each and replace(each, starts=()) for each in other._origins]  # noqa: SLF001

    def copy_known(self, other: Any) -> None:
        """The last SINRs are true values, so each user's link monitoring starts again."""
        own, theirs = self.network, other.network
        for name in ("users", "cells", "filtered", "history", "timers", "load"):
            getattr(own, name)[...] = getattr(theirs, name)
        for name in ("samples", "short_sum", "long_sum", "execution_sum"):
            own.users[name] = 0
        for name in set(Outcome._fields) - {"scratch", "log"}:
            getattr(self._outcome, name)[...] = getattr(other.state, name)
        self._logs, self._cells = [other._logs[0][:]], [other._cells[0][:]]  # noqa: SLF001
        if self.handover.hidden_end:  # All that is known is whether another period comes.
            size = self._outcome.size[0] = min(other.state.size[0], self.known(0))
            self.load(0, self.signals(0).during(slice(size + 1)), slice(0))

    def why_forbidden(self, row: int, action: int) -> str:
        user, place = divmod(action, self.actions.n)
        if self.state.choices[row, user, place] < 0:
            return f"user {user} hears no neighbour number {place}, so it can only stay"
        if self.network.cells["room"][row, cell := self.state.choices[row, user, place]] <= 0:
            return f"cell {cell} has reached its quota, so user {user} cannot go there"
        return f"user {user} is not connected, so it can only stay"

    def render(self, row: int, mode: str) -> Any:
        from femto_gym.viewer.handover import Moment, describe, draw

        moment = Moment(
            self.signals(row), self.assignment(row), self.events(row), self.network.load[row]
        )
        return describe(moment) if mode == "ansi" else draw(moment)
