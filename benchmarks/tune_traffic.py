"""Tune every traffic rule on every task, on traces that nothing else plays, and rewrite the table.

`python -m benchmarks.tune_traffic [TASK ...]`. The measure is the geometric mean over the traces of
the mean latency.
"""

import json
import math
import sys
from typing import Any

import numpy as np
from cmaes import CMA

from baselines.rules.traffic.choice import MOST_DB, play
from baselines.rules.traffic.range_expansion import best_bias, range_expansion
from baselines.rules.traffic.tuned import RULES, TABLE, tasks
from benchmarks.traffic_tasks import generator_of
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.traffic.batch import TrafficBatch
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.files.atomic import write_text
from femto_gym.traffic import Trace
from femto_gym.traffic.generator import TraceGenerator

TRACES, SEARCHED = 240, 32  # for the bias and the linear score; and of those, for the other rules

_SHORTLIST = {"window_db": (4, 0, 2, 7, 11, MOST_DB), "macro_factor": (1, 0.5, 0.7, 1.4, 2, 3)}

# Each option's values. A search starts from the first ones.
GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
    "greedy": {"gamma": (5, 1, 1.2, 1.5, 2, 3)},
    "rounding": {"rho": (5, 1, 1.2, 1.5, 2, 3)},
    "randomized": {"threshold_factor": (4, 0.01, 0.5, 1, 2)},
    "marginal": _SHORTLIST,
    "alpha-optimal": {
        "alpha": (1, 0, 0.3, 2, 4),
        **_SHORTLIST,
        "silent_share": (1, 0, 0.3),
        "memory": (50, 2, 10, 250),
    },
    "value-function": {"load_factor": (0.5, 0.25, 0.75, 1), **_SHORTLIST},
}

# Those that are the same for all candidates change no choice.
SCORED = LOCAL_FEATURES[1 : LOCAL_FEATURES.index("size")]
POPULATION, TRACES_EACH = 24, 10
GENERATIONS = {"3gpp-hetnet": 60, "paper-open": 60, "lognormal": 60}  # from the best plain rule
FURTHER_GENERATIONS = 16  # on any other task, where the first task's weights are a start too


def cost_of(batch: TrafficBatch, traces: list[Trace], method: str, options: Any) -> float:
    """The logarithm of the measure."""
    return float(np.log(play(batch, traces, RULES[method](batch, **options))).mean())


def coordinate_search(
    generator: TraceGenerator, traces: list[Trace], method: str, bias_db: float
) -> dict[str, float]:
    """Try each option's values in turn, until none gains."""
    grid, batch, costs = dict(GRIDS[method]), TrafficBatch(generator, len(traces), "full"), {}
    if "window_db" in grid and traces[0].is_macro.any():
        grid["bias_db"] = tuple(bias_db + change for change in (0, -4, -2, 2, 4))
    elif "window_db" in grid:
        grid |= {"bias_db": (0,), "macro_factor": (1,)}

    def cost(options: dict[str, float]) -> float:
        if (key := tuple(options.values())) not in costs:
            costs[key] = cost_of(batch, traces, method, options)
        return costs[key]

    best, before = {name: values[0] for name, values in grid.items()}, math.inf
    while cost(best) < before - 0.01:
        before = cost(best)
        for name, values in grid.items():
            best = min((best | {name: value} for value in (best[name], *values)), key=cost)
    print(f"  {method}: {1e3 * math.exp(cost(best)):.1f} ms with {best}", flush=True)
    return best


def whitening(generator: TraceGenerator, traces: list[Trace], bias_db: float) -> np.ndarray:
    """From equally important coordinates to weights, by how features differ between candidates."""
    batch, spreads = TrafficBatch(generator, len(traces)), []
    rule = range_expansion(batch, bias_db=bias_db)

    def watched() -> Any:
        features, stations = batch.seen.features[:, :, 1 : 1 + len(SCORED)], rule()
        chosen = features[np.arange(batch.count), stations]
        spreads.append((features - chosen[:, None])[batch.state.mask])
        return stations

    play(batch, traces, watched)
    spread = np.concatenate(spreads).astype(float)
    sizes, axes = np.linalg.eigh(spread.T @ spread / len(spread))
    return axes / np.sqrt(sizes + 1e-3 * sizes.mean()) @ axes.T


def evolve(
    generator: TraceGenerator,
    traces: list[Trace],
    bias_db: float,
    other: dict[str, float] | None,
    generations: int,
) -> dict[str, float]:
    """CMA-ES. A generation's members play the same traces, and each generation new ones."""
    batch, rng = TrafficBatch(generator, POPULATION * TRACES_EACH), np.random.default_rng(0)
    to_weights = whitening(generator, traces[:TRACES_EACH], bias_db)

    def costs(members: np.ndarray, played: list[Trace]) -> np.ndarray:
        weights = np.zeros((batch.count, len(LOCAL_FEATURES), 1), np.float32)
        weights[:, 1 : 1 + len(SCORED), 0] = (members @ to_weights).repeat(len(played), axis=0)

        def rule() -> Any:
            scores = (batch.seen.features @ weights)[:, :, 0]
            return np.where(batch.state.mask, scores, -np.inf).argmax(axis=1)

        return np.log(play(batch, played * len(members), rule)).reshape(len(members), -1).mean(1)

    def best_of(members: list[np.ndarray]) -> np.ndarray:
        found = [costs(member[None], traces[: batch.count])[0] for member in members]
        print("  linear:", *(f"{1e3 * math.exp(cost):.1f} ms" for cost in found), flush=True)
        return members[np.argmin(found)]

    starts = [
        {"weakness": -10 * math.log10(2), "macro": -bias_db},
        {"cost": -1.0, "weakness": -0.5, "macro": -bias_db / 6},
    ]
    starts += [other] * bool(other)
    vectors = [np.linalg.solve(to_weights, [own.get(n, 0) for n in SCORED]) for own in starts]
    start = best_of([vector / np.linalg.norm(vector) for vector in vectors])
    search, means = CMA(start, 0.08, seed=0, population_size=POPULATION), []
    for _ in range(generations):
        members = np.array([search.ask() for _ in range(POPULATION)])
        played = [traces[index] for index in rng.choice(len(traces), TRACES_EACH, replace=False)]
        search.tell(list(zip(members, costs(members, played), strict=True)))
        means.append(search.mean / np.linalg.norm(search.mean))
    # The search wanders around the optimum, so the mean of its late steps is nearer than the last.
    late = [np.mean(means[-generations // part :], axis=0) for part in (2, 4, 10)]
    weights = best_of([start, *late]) @ to_weights
    return dict(zip(SCORED, (weights / abs(weights).max()).round(4).tolist(), strict=True))


def tune(name: str, generator: TraceGenerator) -> dict[str, Any]:
    """Each rule's options."""
    traces = [generator.trace(key) for key in held_out_keys("tuning", TRACES).tolist()]
    bias_db = best_bias(traces, generator.traffic, generator.radio)
    print(f"{name}: the best bias is {bias_db:g} dB", flush=True)
    options: dict[str, Any] = {"range-expansion": {"bias_db": bias_db}}
    everything = TrafficBatch(generator, TRACES, "full")
    for method in GRIDS:
        found = [coordinate_search(generator, traces[:SEARCHED], method, bias_db)]
        if "window_db" in found[0]:  # So few traces may have misled it away from range expansion.
            found.append(found[0] | {"window_db": 0, "bias_db": bias_db})
            found.sort(key=lambda own: cost_of(everything, traces, method, own))
        options[method] = found[0]
    first = None if name in GENERATIONS else tasks()["3gpp-hetnet"]["options"]["linear"]["weights"]
    generations = GENERATIONS.get(name, FURTHER_GENERATIONS)
    return options | {"linear": {"weights": evolve(generator, traces, bias_db, first, generations)}}


if __name__ == "__main__":
    for task in sys.argv[1:] or tasks():
        if made := generator_of(task):
            tasks()[task]["options"] = tune(task, made)
            write_text(TABLE, json.dumps(tasks(), indent=1) + "\n")
