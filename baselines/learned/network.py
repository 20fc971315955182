"""The two networks, written once for NumPy (acting) and for torch (training).

The shared scorer runs the same layers on every station's features, and lets stations see each
other only through a mean and a maximum. So it takes any number of stations, in any order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from femto_gym.envs.placement.local import LOCAL_FEATURES

NETWORKS = ("shared", "mlp")
WIDTH = 64
_MAX_POOLED = 16  # channels; the maximum costs more to train than the mean

_KNOWN = LOCAL_FEATURES.index("known")


class Backend(NamedTuple):
    """The operations that NumPy and torch spell differently."""

    linear: Callable[[str, Any], Any]  # applies the layer of that name
    relu: Callable[[Any], Any]
    amax: Callable[[Any, int], Any]


def layer_shapes(
    network: str, n_features: int, n_stations: int | None
) -> dict[str, tuple[int, int]]:
    """The (outputs, inputs) of each layer that acting needs."""
    if network == "mlp":
        assert n_stations is not None
        return {
            "first": (2 * WIDTH, n_stations * n_features),
            "second": (WIDTH, 2 * WIDTH),
            "score": (n_stations, WIDTH),
        }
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
    linear, relu, amax = backend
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
