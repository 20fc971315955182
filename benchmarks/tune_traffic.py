"""Tune the traffic rules, on traces that nothing else plays, and rewrite the table.

`python -m benchmarks.tune_traffic [TASK ...] [RULE ...]`; by default all of each. The measure is
the geometric mean over the traces of the mean latency. `linear` goes on from its stored weights,
and its steps add up.
"""

import itertools
import json
import math
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from baselines.learning.algorithms.perturbations import descent, mirrored_changes, search_directions
from baselines.rules.options import MOST_DB
from baselines.rules.traffic.range_expansion import best_bias
from baselines.rules.traffic.tuned import RULES, TUNER
from baselines.rules.tuning import descend
from benchmarks.traffic_tasks import generator_of, latencies
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.traffic import TrafficAssociationVectorEnv
from femto_gym.envs.traffic.features import LOCAL_FEATURES, POWER_FEATURES
from femto_gym.files.atomic import write_text
from femto_gym.traffic import Trace, Traffic
from femto_gym.traffic.generator import TraceGenerator

TRACES, SEARCHED = 240, 96  # that decide; and of those, for a first and coarse search
MANY_STATIONS, FEWER = 20, 6  # Larger networks take fewer traces, and skip the paper's rules.

_SHORTLIST = {
    "window_db": (4, 0, 0.5, 1, 2, 7, 11, MOST_DB),
    "macro_factor": (1, 0.1, 0.25, 0.5, 0.7, 1.4, 2, 3, 6),
}

# Each option's values. A search starts from the first ones.
GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
    "greedy": {"gamma": (5, 1, 1.2, 1.5, 2, 3)},
    "rounding": {"rho": (5, 1, 1.2, 1.5, 2, 3)},
    "randomized": {"threshold_factor": (4, 0.01, 0.5, 1, 2)},
    "marginal": _SHORTLIST,
    "alpha-optimal": {
        "alpha": (1, 0, 0.3, 2, 4, 8),
        **_SHORTLIST,
        "silent_share": (1, 0, 0.3),
        "memory": (50, 1, 2, 10, 250, 1000),
    },
    "value-function": {"load_factor": (0.5, 0, 0.1, 0.25, 0.75, 1, 1.5, 2.5), **_SHORTLIST},
}

_SNR = (30, 15, 20, 25, 35, 40, 45, 55)
_POWER_COST = (0.3, 0, 0.03, 0.1, 0.6, 1, 2, 4, 8)
# In place of those, where the task has several power levels.
POWER_GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
    "fixed-power": {"macro_db": (0, -5, -10, -15), "small_cell_db": (0, -5, -10, -15)},
    "snr-target": {"macro_snr_db": _SNR, "small_cell_snr_db": _SNR},
    "marginal": {
        "macro_power_cost": _POWER_COST,
        "small_cell_power_cost": _POWER_COST,
        **_SHORTLIST,
    },
}
_PROGRESS = {"progress": (1, 0, 0.3, 0.6, 0.8, 1.3, 2)}  # of `marginal`, where reports are late


def grids_of(traffic: Traffic) -> dict[str, dict[str, tuple[float, ...]]]:
    """The rules that are tuned for such traffic, with their options' values."""
    grids = dict(POWER_GRIDS if len(traffic.power_db) > 1 else GRIDS)
    return grids | ({"marginal": _PROGRESS | grids["marginal"]} if traffic.report_period else {})


# Those that are the same for all candidates change no choice.
SCORED = LOCAL_FEATURES[1 : LOCAL_FEATURES.index("size")]
COPIES, TRACES_EACH = 16, 16  # of a generation
GENERATIONS = {
    "3gpp-hetnet": 150,
    "paper-open": 150,
    "lognormal": 150,
    "power": 100,
    "noisy": 150,
    "grid": 50,
}
FEWEST_GENERATIONS = 40
REAIMED = 20  # generations, after which the directions follow the decisions that are close now


class Trained(NamedTuple):
    """The weights of `linear`, and all the steps that went into them."""

    weights: dict[str, float]
    steps: int = 0


def vector_env(generator: TraceGenerator, count: int, observation: str = "local") -> Any:
    """For a task's traces."""
    task = {"traffic": generator.traffic, "observation": observation}
    return TrafficAssociationVectorEnv(count, generator.scenario, **task)


def cost_of(env: Any, traces: list[Trace], method: str, options: Any) -> float:
    """The logarithm of the measure."""
    return float(np.log(latencies(env, traces, RULES[method](env.sensors, **options))).mean())


def coordinate_search(
    generator: TraceGenerator, traces: list[Trace], method: str, bias_db: float
) -> dict[str, float]:
    """Try each option's values in turn, until none gains."""
    grid = dict(grids_of(generator.traffic)[method])
    cost = partial(cost_of, vector_env(generator, len(traces), "full"), traces, method)
    if "window_db" in grid and traces[0].is_macro.any():
        grid["bias_db"] = tuple(bias_db + change for change in (0, -4, -2, 2, 4))
    elif "window_db" in grid:
        grid |= {"bias_db": (0,), "macro_factor": (1,)}
    elif method in POWER_GRIDS:
        grid["bias_db"] = tuple(bias_db + change for change in (0, -8, -6, -4, -2, -1, 1, 2, 4, 6))

    first = {name: values[0] for name, values in grid.items()}
    if method == "fixed-power":  # A level needs its own bias, so single moves would be stuck.
        points = (dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values()))
        first = min(points, key=cost)
    starts = [first]
    if "window_db" in grid:
        starts.append(first | {"window_db": 1})
        grid["window_db"] = grid.pop("window_db")  # last, since 0 switches the other options off
    best = min((descend(cost, start, grid, patience=math.inf) for start in starts), key=cost)
    print(f"  {method}: {1e3 * math.exp(cost(best)):.1f} ms with {best}", flush=True)
    return best


def refine(env: Any, traces: list[Trace], method: str, start: Any) -> dict[str, float]:
    """Small moves of the shortlist's options on all traces, while they gain."""
    moves = {"macro_factor": 0.1}
    if 0 < start["window_db"] < MOST_DB:
        moves = {"window_db": 1.5, "bias_db": 1} | moves
    if "progress" in start:
        moves = {"progress": 0.2} | moves
    grid = {}
    for name, move in moves.items():
        values = [round(start[name] + steps * move, 1) for steps in range(-20, 21)]
        grid[name] = [value for value in values if value > 0 or name == "bias_db"]
    best = descend(partial(cost_of, env, traces, method), start, grid)
    print(f"  {method} on all traces: {best}", flush=True)
    return best


def evolve(
    generator: TraceGenerator, traces: list[Trace], starts: list[Trained], generations: int
) -> Trained:
    """The evolution strategy that ends the agent's training, from the best of these weights."""
    has_levels = len(generator.traffic.power_db) > 1
    names = LOCAL_FEATURES + POWER_FEATURES if has_levels else LOCAL_FEATURES
    scored = SCORED + POWER_FEATURES if has_levels else SCORED
    each = TRACES_EACH if len(traces) == TRACES else TRACES_EACH // 2
    keys = held_out_keys("tuning", 4 * len(traces))[len(traces) :]  # which no other search saw
    traces = [generator.trace(key) for key in keys.tolist()]
    judged, env = vector_env(generator, len(traces)), vector_env(generator, COPIES * each)
    own = np.array([name in scored for name in names])

    def costs(env: Any, played: list[Trace], weights: np.ndarray, apart: Any = None) -> Any:
        columns = np.zeros((env.num_envs, len(names), 1), np.float32)
        columns[:, own, 0] = weights

        def rule(_: Any, mask: Any) -> Any:
            features = env.sensors.features
            scores = np.where(mask, (features @ columns)[:, :, 0], -np.inf)
            if apart is not None:
                rows = np.flatnonzero(mask.sum(axis=1) > 1)[::2]
                first, second = (-scores[rows]).argsort(axis=1)[:, :2].T
                apart.append((features[rows, first] - features[rows, second])[:, own])
            return scores.argmax(axis=1)

        return latencies(env, played, rule)

    def best_of(members: list[np.ndarray]) -> int:
        found = [np.log(costs(judged, traces, member)).mean() for member in members]
        print("  linear:", *(f"{1e3 * math.exp(cost):.2f} ms" for cost in found), flush=True)
        return int(np.argmin(found))

    def directions_at(weights: np.ndarray) -> np.ndarray:
        costs(env, (traces * COPIES)[: env.num_envs], weights, apart := [])
        margins = (differences := np.concatenate(apart)) @ weights
        # Two levels that both reach the highest rate may tie, which would leave no room to search.
        reach = np.quantile(margins[margins > 1e-4], 0.25)
        return reach * search_directions(differences[margins <= reach])

    members = [np.array([start.weights.get(name, 0.0) for name in scored]) for start in starts]
    chosen = best_of(members)
    weights, steps = members[chosen], starts[chosen].steps
    rng = np.random.default_rng(steps)  # A search that goes on draws new traces.
    for generation in range(generations):
        if generation % REAIMED == 0:
            directions = directions_at(weights)
        drawn = [generator.trace(key) for key in rng.integers(2**63, size=each).tolist()]
        changes = mirrored_changes(directions, env.num_envs, rng)
        found = costs(env, [trace for trace in drawn for _ in range(COPIES)], weights + changes)
        step = descent(changes, found.reshape(each, COPIES))
        weights = weights + (1 - generation / generations) * step
    ends = [members[chosen], weights]
    weights = ends[best_of(ends)]
    named = dict(zip(scored, (weights / abs(weights).max()).round(4).tolist(), strict=True))
    return Trained(named, steps + generations * env.num_envs * generator.traffic.n_arrivals)


def linear_starts(name: str, bias_db: float) -> list[Trained]:
    """Range expansion, the least cost, the usual task's weights, and the task's own so far."""
    starts = [
        Trained({"weakness": -10 * math.log10(2), "macro": -bias_db}),
        Trained({"cost": -1.0, "weakness": -0.5, "macro": -bias_db / 6, "power_cut": 0.03}),
    ]
    for task in (TUNER.table[each] for each in dict.fromkeys(("3gpp-hetnet", name))):
        if "linear" in task["options"]:
            starts.append(Trained(task["options"]["linear"]["weights"], task["linear_steps"]))
    return starts


def tune(name: str, generator: TraceGenerator, methods: list[str]) -> dict[str, Any]:
    """These rules' options, over those that the table has."""
    large = generator.scenario.n_stations > MANY_STATIONS
    count, searched = (each // (FEWER if large else 1) for each in (TRACES, SEARCHED))
    traces = generator.tuning_traces(count)
    bias_db = best_bias(traces, generator.traffic, generator.radio)
    print(f"{name}: the best bias is {bias_db:g} dB", flush=True)
    options = TUNER.table[name]["options"] | {"range-expansion": {"bias_db": bias_db}}
    everything = vector_env(generator, count, "full")
    grids = grids_of(generator.traffic)
    for method in [each for each in (*grids, "linear") if each in methods or not methods]:
        if method == "linear":
            generations = GENERATIONS.get(name, FEWEST_GENERATIONS)
            weights, steps = evolve(generator, traces, linear_starts(name, bias_db), generations)
            options[method], TUNER.table[name]["linear_steps"] = {"weights": weights}, steps
        elif "window_db" in grids[method]:
            found = coordinate_search(generator, traces[:searched], method, bias_db)
            # So few traces may have misled it, also away from range expansion.
            rivals = [found, found | {"window_db": 0, "bias_db": bias_db}]
            rivals.append(found | options.get(method, {}))
            found = min(rivals, key=lambda own: cost_of(everything, traces, method, own))
            options[method] = refine(everything, traces, method, found)
        elif not large:
            some = traces if method in POWER_GRIDS else traces[:searched]
            options[method] = coordinate_search(generator, some, method, bias_db)
    return options


if __name__ == "__main__":
    rules = [word for word in sys.argv[1:] if word in RULES]
    for task in [word for word in sys.argv[1:] if word not in RULES] or list(TUNER.table):
        if made := generator_of(task):
            TUNER.table[task]["options"] = tune(task, made, rules)
            write_text(TUNER.path, json.dumps(TUNER.table, indent=1) + "\n")
