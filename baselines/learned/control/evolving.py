"""Rounds of the evolution strategy. They move the score for sleep, and tilt the offsets."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from baselines.learned.agent import Agent
from baselines.learned.control.acting import cell_inputs, choices_of, sleep_margin
from baselines.learned.control.players import Players
from baselines.learned.control.policy import CellNetworks
from baselines.learned.control.teams import begin_days
from baselines.learned.evolution import descent, mirrored_changes, search_directions
from baselines.learned.network import cell_hidden
from baselines.learned.store import AgentSpec
from baselines.learned.traffic.copies import COPIES
from femto_gym.arrays import Floats, Floats32
from femto_gym.traffic.control import ASLEEP

_CLOSE = 0.2  # the share of the choices that a change may tip
_DAMPING = 1e-3  # Days are dear, so it searches few directions.
_RATE = 0.8


class Evolving:
    """In each generation every seat plays its days once, as in `Teams`."""

    def __init__(self, seats: Sequence[Sequence[Players]], spec: AgentSpec, mixed: bool) -> None:
        self._seats, self._spec, self._mixed = seats, spec, mixed
        self._n_envs = sum(seat[0].count for seat in seats)

    def play(
        self,
        networks: CellNetworks,
        done: Floats,
        rng: np.random.Generator,
        advance: Callable[[int], None],
    ) -> None:
        """`done` has the share of the phase that has passed at each generation."""
        agent, tilt = Agent(self._spec, networks.weights()), networks.tilt.numpy()
        directions = self._directions(agent, tilt, rng)
        moved, spreads = np.zeros(len(directions)), dict[Players, list[float]]()
        for share in done.tolist():
            step = np.zeros_like(moved)
            for seat in self._seats:
                players = seat[int(rng.integers(len(seat)))]
                changes = mirrored_changes(directions, players.count, rng)
                costs = self._play(agent, tilt, players, moved + changes, rng).reshape(-1, COPIES)
                earlier = spreads.setdefault(players, [])
                step += players.count / self._n_envs * descent(changes, costs, earlier)
                advance(players.count * players.n_periods)
            moved += _RATE * (1 - share) * step
        networks.move(*moved.reshape(2, -1))

    def _directions(self, agent: Agent, tilt: Floats32, rng: np.random.Generator) -> Floats:
        """For sleep and then for the tilt, each by the states in which it is close."""
        samples = []
        for seat in self._seats:
            seen: list[Any] = []
            self._play(agent, tilt, seat[0], None, rng, seen)
            states = np.concatenate(seen)
            samples.append(states[rng.integers(len(states), size=200 * seat[0].count)])
        scores, inputs = np.split(np.concatenate(samples), [len(tilt)], axis=1)
        offsets = np.sort(scores[:, 1:], axis=1)[:, -2:]
        spacing = np.ptp(tilt[1:]) / max(len(tilt) - 2, 1) or 1.0
        blocks = []
        for margins in (abs(sleep_margin(scores)), np.ptp(offsets, axis=1) / spacing):
            possible = margins[margins < 1e3]
            reach = np.quantile(possible, _CLOSE) if possible.size else 0.0
            blocks.append(reach * search_directions(inputs[margins <= 2 * reach], _DAMPING))
        return np.block([[blocks[0], 0 * blocks[1]], [0 * blocks[0], blocks[1]]])

    def _play(
        self,
        agent: Agent,
        tilt: Floats32,
        players: Players,
        changes: Floats | None,
        rng: np.random.Generator,
        seen: list[Any] | None = None,
    ) -> Floats:
        """(days,): the costs, with a row of `changes` for each day."""
        blocks, costs = begin_days(players, rng, self._mixed), np.zeros(players.count)
        for _ in range(players.n_periods):
            inputs = cell_inputs(blocks, self._spec.n_stations is not None)
            scores, hidden = agent.outputs(inputs), cell_hidden(agent.backend, inputs)
            read = np.concatenate([hidden, inputs, np.ones_like(inputs[:, :1])], axis=1)
            if seen is not None:
                seen.append(np.hstack([scores, read]))
            if changes is not None:
                own = changes.reshape(len(costs), 2, -1).mT.astype(np.float32)
                more = (read.reshape(*blocks.shape[:2], -1) @ own).reshape(-1, 2)
                scores += more[:, 1:] * tilt
                scores[:, ASLEEP] += more[:, 0]
            blocks, cost = players.step(choices_of(scores).reshape(blocks.shape[:2]))
            costs += cost.sum(axis=1)
        return costs
