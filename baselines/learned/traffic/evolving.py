"""Rounds of the evolution strategy, for the scorer of candidates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from baselines.learned.agent import Agent
from baselines.learned.evolution import descent, mirrored_changes, search_directions
from baselines.learned.network import WIDTH, candidate_inputs
from baselines.learned.store import AgentSpec
from baselines.learned.traffic.copies import Players
from baselines.learned.traffic.mixture import Part
from baselines.seeding import training_keys
from femto_gym.arrays import Floats
from femto_gym.envs.placement.local import permitted

_COPIES, _MOST_TRACES = 16, 16  # of a generation
_SAMPLED_TRACES, _SAMPLED_EVERY = 64, 5  # for the directions; and steps between two samples
_CLOSE = 0.25  # the share of the choices that count as close, and that a change may tip
_RATE = 0.6


class Evolving:
    """Each generation plays one of the parts, drawn by their shares."""

    def __init__(self, parts: Sequence[Part], n_envs: int, spec: AgentSpec, wrapper: Any) -> None:
        self._parts, self._spec, self._wrapper = parts, spec, wrapper
        self._count = _COPIES * min(max(n_envs // _COPIES, 1), _MOST_TRACES)
        self._players: dict[int, Players] = {}

    def play(
        self,
        networks: Any,
        steps: int,
        span: tuple[float, float],
        rng: np.random.Generator,
        advance: Callable[[int], None],
    ) -> None:
        """Take about `steps` steps, and change the last layers of `networks`."""
        agent = Agent(self._spec, networks.weights())
        last = [networks.layers[name].weight.data[0] for name in ("score", "direct")]
        weights = torch.cat(last).double().numpy()
        directions = self._directions(agent, weights, rng)
        count = max(round(steps / (self._count * self._parts[0].traffic.n_arrivals)), 1)
        shares = np.cumsum([part.share for part in self._parts])
        # Spread evenly, so that a round's last generations are no run of one part.
        turns = (rng.random() + np.arange(count) * 0.618034) % 1 * shares[-1]
        for index, done in enumerate(np.linspace(*span, count, endpoint=False).tolist()):
            players = self._players_of(int(shares.searchsorted(turns[index])))
            changes = mirrored_changes(directions, self._count, rng)
            keys = training_keys(rng, self._count // _COPIES).repeat(_COPIES)
            costs = _play(agent, players, keys, weights + changes).reshape(-1, _COPIES)
            weights += _RATE * (1 - done) * descent(changes, costs)
            last[0][:], last[1][:] = map(torch.from_numpy, np.split(weights, [WIDTH]))
            advance(steps * (index + 1) // count - steps * index // count)

    def _players_of(self, index: int, count: int | None = None) -> Players:
        def new(count: int) -> Players:
            task = self._parts[index][1:]
            return Players(count, *task, self._wrapper, observation=self._spec.observation)

        if count is None and index not in self._players:
            self._players[index] = new(self._count)
        return self._players[index] if count is None else new(count)

    def _directions(self, agent: Agent, weights: Floats, rng: np.random.Generator) -> Floats:
        """By what sets the best candidate apart from the second, where that is little."""
        apart: list[Floats] = [np.zeros((1, len(weights)))]
        for index, part in enumerate(self._parts):
            count = max(round(part.share * min(_SAMPLED_TRACES, self._count)), 1)
            same = np.tile(weights, (count, 1))
            _play(agent, self._players_of(index, count), training_keys(rng, count), same, apart)
        margins = (differences := np.concatenate(apart)) @ weights
        reach = np.quantile(margins, _CLOSE)
        directions: Floats = reach * search_directions(differences[margins <= reach])
        return directions


def _play(
    agent: Agent, players: Players, keys: Any, weights: Floats, apart: list[Floats] | None = None
) -> Floats:
    """(keys,): the mean latencies, with a row of `weights` as each episode's last layers."""
    blocks, costs, own = players.begin(keys), np.zeros(len(keys)), weights.astype(np.float32)
    for step in range(players.n_arrivals):
        scores = np.where(permitted(blocks), np.float32(0), np.float32(-np.inf))
        row, station, hidden, features = candidate_inputs(agent.backend, blocks)
        if len(row):
            inputs = np.concatenate([hidden, features], axis=1)
            scores[row, station] = np.einsum("ij,ij->i", inputs, own[row])
            if apart is not None and step % _SAMPLED_EVERY == 0:
                ranked, first = (
                    np.lexsort((-scores[row, station], row)),
                    np.diff(row, prepend=-1) > 0,
                )
                apart.append(inputs[ranked[first]] - inputs[ranked[np.roll(first, 1)]])
        blocks, reward = players.step(scores.argmax(axis=1))
        costs -= reward
    return costs
