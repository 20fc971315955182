"""The networks, written once for NumPy (acting) and for torch (training).

The shared scorer runs the same layers on every station's features, and lets stations see each
other only through a mean and a maximum. So it takes any number of stations, in any order. The
candidate scorer does too, and skips the masked ones, which under live traffic are most. Under
cell control, each cell scores its own choices from its own counters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from baselines.learned.graph.network import GRAPH, graph_shapes
from femto_gym.envs.placement.local import LOCAL_FEATURES, permitted

NETWORKS = ("shared", "mlp")  # as users name them
CANDIDATES, CELLS = "candidates", "cells"
WIDTH = 64
_MAX_POOLED = 16  # channels; the maximum costs more to train than the mean

_KNOWN = LOCAL_FEATURES.index("known")


class Backend(NamedTuple):
    """The operations that NumPy and torch spell differently."""

    linear: Callable[[str, Any], Any]  # applies the layer of that name
    relu: Callable[[Any], Any]
    amax: Callable[[Any, int], Any]
    nonzero: Any = None  # the indices of the true entries, by axis
    sum_rows: Any = None  # (values, each one's row in ascending order, rows): each row's sum


def layer_shapes(
    network: str, n_features: int, n_stations: int | None, n_choices: int = 1
) -> dict[str, tuple[int, int]]:
    """The (outputs, inputs) of each layer that acting needs."""
    if network == GRAPH:
        return graph_shapes()
    if network == CELLS:
        inputs = n_features + (n_stations or 0) * (n_features + 1)
        hidden = {"first": (WIDTH, inputs), "second": (WIDTH, WIDTH)}
        return hidden | {"score": (n_choices, WIDTH), "direct": (n_choices, inputs)}
    if network == "mlp":
        assert n_stations is not None
        return {
            "first": (2 * WIDTH, n_stations * n_features),
            "second": (WIDTH, 2 * WIDTH),
            "score": (n_stations, WIDTH),
        }
    if network == CANDIDATES:
        hidden = {"first": (WIDTH, n_features), "second": (WIDTH, WIDTH), "mean": (WIDTH, WIDTH)}
        return hidden | {"score": (1, WIDTH), "direct": (1, n_features)}
    return {
        "first": (WIDTH, n_features),
        "second": (WIDTH, WIDTH),
        "mean": (WIDTH, WIDTH),
        "max": (WIDTH, _MAX_POOLED),
        "third": (WIDTH, WIDTH),
        "fourth": (WIDTH // 2, WIDTH),
        "score": (1, WIDTH // 2),
    }


def forward(network: str, backend: Backend, features: Any) -> tuple[Any, Any]:
    """Scores (batch, stations) and a summary (batch, WIDTH), from (batch, stations, features)."""
    linear, relu, amax, *_ = backend
    if network == CANDIDATES:
        return _score_candidates(backend, features), None
    if network == CELLS:
        return _score_choices(backend, features), None
    if network == "mlp":
        summary = relu(linear("second", relu(linear("first", features.reshape(len(features), -1)))))
        return linear("score", summary), summary
    own = relu(linear("second", relu(linear("first", features))))
    known = features[:, :, _KNOWN, None]
    weights = known / (known.sum(1)[:, None] + 1e-6)
    summary = linear("mean", (weights.mT @ own)[:, 0])
    summary = summary + linear("max", amax(own[:, :, :_MAX_POOLED] * known, 1))
    hidden = relu(linear("fourth", relu(linear("third", own) + summary[:, None])))
    return 4 * linear("score", hidden)[:, :, 0], summary


def cell_hidden(backend: Backend, inputs: Any) -> Any:
    """(cells, WIDTH): what `score` reads."""
    linear, relu, *_ = backend
    return relu(linear("second", relu(linear("first", 3 * inputs - 1))))


def _score_choices(backend: Backend, inputs: Any) -> Any:
    """(cells, choices), from (cells, inputs).

    Choice 0, sleep, needs the first two inputs: a small cell, and counters that have started.
    Before that, they look like those of a quiet night.
    """
    scores = backend.linear("score", cell_hidden(backend, inputs)) + backend.linear(
        "direct", inputs
    )
    scores[:, 0] += 1e4 * (inputs[:, 0] * inputs[:, 1] - 1)
    return scores


def candidate_inputs(backend: Backend, features: Any) -> tuple[Any, Any, Any, Any]:
    """Of each candidate with a rival: its row, its station, and what `score` and `direct` read."""
    linear, relu, _, nonzero, sum_rows = backend
    count = features[:, :, 0].sum(1)[:, None]
    row, station = nonzero(permitted(features) & (count > 1.5))
    hidden = own = features[row, station]
    if len(row):
        hidden = relu(linear("first", own))
        rivals = linear("mean", sum_rows(hidden, row, len(features)) / (count + 1e-6))
        hidden = relu(linear("second", hidden) + rivals[row])
    return row, station, hidden, own


def _score_candidates(backend: Backend, features: Any) -> Any:
    """A lone candidate scores 0."""
    scores, linear = 0 * features[:, :, 0], backend.linear
    row, station, hidden, own = candidate_inputs(backend, features)
    if len(row):
        scores[row, station] = 3 * (linear("score", hidden) + linear("direct", own))[:, 0]
    return scores
