"""Score the reference methods on the named tasks, and store their rows.

`python -m benchmarks.tasks [TASK ...] [LABEL ...]`; by default all of each. Other methods keep
their stored rows. `python -m benchmarks.manual` then rewrites the manual's tables.
"""

import json
import sys
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import pandas as pd

import baselines
from baselines.evaluation.reports.overview import best_of, is_geometric
from baselines.evaluation.statistics import references as stored
from baselines.tasks import environment_for
from baselines.tasks.control import CONTROL_RULES
from baselines.tasks.handover import HANDOVER_RULES
from baselines.tasks.placement import PAPER_METHODS
from baselines.tasks.traffic import POWER_RIVALS, RIVALS
from benchmarks import reference_agents as agents
from examples.recurrent_network import GRU
from femto_gym.files.atomic import write_text
from femto_gym.handover import STANDARD_SETS
from femto_gym.tasks import TASKS

_OFFLINE = (*PAPER_METHODS, "marginal", "priced", "agent", "search", "optimal")
_AHEAD = ("planner", "hindsight")

# By task: the shipped weights, and the methods that need no training here, the reference first.
_BUILT_IN = {
    "PaperLatency-v0": ("graph-latency", _OFFLINE),
    "PaperMakespan-v0": ("graph-makespan", _OFFLINE),
    "OnlineMakespan-v0": ("online-makespan", ("selfish", "marginal", "priced", *_AHEAD, "optimal")),
    "MovingUsers-v0": (
        "mobile-latency",
        ("selfish", "greedy", "hysteresis", "marginal", "priced", "optimal"),
    ),
    "HetNetTraffic-v0": ("traffic", (*RIVALS, *_AHEAD)),
    "HeavyTraffic-v0": ("traffic-heavy", (*RIVALS, *_AHEAD)),
    "GridTraffic-v0": ("traffic-grid", RIVALS),
    "HetNetPower-v0": ("traffic-power", (*POWER_RIVALS, *_AHEAD)),
    "NoisyTraffic-v0": ("traffic-noisy", RIVALS),
    "HetNetControl-v0": ("control", CONTROL_RULES),
    "DenseEnergy-v0": ("control-dense", CONTROL_RULES),
    "HetNetHandover-v1": (
        "handover",
        (*HANDOVER_RULES, "stay", *(f"a3@set={n}" for n in STANDARD_SETS), "hindsight"),
    ),
}
_ROLES = {"linear": stored.LINEAR, "planner": stored.MODEL, "hindsight": stored.FUTURE}
_ROLES |= dict.fromkeys(("agent", "search", "optimal"), stored.SOLVER)  # `agent` has its prices.
# Stock PPO is kept only for the papers that have cited it.
_WITHOUT_STOCK = ("HetNetPower-v0", "NoisyTraffic-v0", "DenseEnergy-v0")
_RAW = ("HetNetTraffic-v0", "HeavyTraffic-v0")


def methods_of(task: str) -> dict[str, tuple[str, Callable[[], Any]]]:
    """By label: a method's role, and what gives it as `compare` takes it."""

    def seeds(train: Any, *arguments: Any, **settings: Any) -> Callable[[], Any]:
        return lambda: [train(*arguments, seed, **settings) for seed in agents.SEEDS]

    weights, names = _BUILT_IN[task]
    found: dict[str, Any] = {n: (_ROLES.get(n, stored.RULE), partial(str, n)) for n in names}
    if task not in _WITHOUT_STOCK:
        found["stock PPO"] = stored.STOCK, partial(agents.stock_ppo, task)
    for policy in ("MLP", "StationPolicy"):
        found[f"MaskablePPO, {policy}"] = stored.MASKED, seeds(agents.maskable_ppo, task, policy)
    found["default training"] = stored.DEFAULT, seeds(agents.default_training, task)
    if task in _RAW:
        raw = seeds(agents.default_training, task, observation="full")
        found["default training, raw"] = stored.RAW, raw
    if task == "NoisyTraffic-v0":
        recurrent = seeds(agents.default_training, task, network=GRU)
        found["default training, GRU"] = stored.RECURRENT, recurrent
    ours = "graph-agent" if weights.startswith("graph-") else "agent"
    if agents.made_by(weights).get("kept_at") == 0:  # It kept its start, which no seed changes.
        return found | {ours: (stored.AGENT, partial(agents.long_training, weights, 0))}
    return found | {ours: (stored.AGENT, seeds(agents.long_training, weights))}


def played(task: str, label: str) -> pd.DataFrame:
    """A method's rows. It plays on one core, so that its time compares with the others'."""
    role, method = methods_of(task)[label]
    rows = baselines.compare(
        {label: method()}, task=task, split="test", per_instance=True, network=GRU
    )
    if failed := set(rows["error"][rows["value"].isna()]):  # A missed limit is a result.
        raise RuntimeError(f"{task}: {failed}")
    return rows.assign(role=role)


def store(task: str, new: pd.DataFrame) -> None:
    """Put a method's rows in the place of its stored ones."""
    parts, order = [new], list(methods_of(task))
    if (stored.FOLDER / f"{task}.npz").exists():
        old = stored.load_references(task)
        parts.append(old[~old["method"].isin(new["method"])])
    rows = pd.concat(parts, ignore_index=True)
    # The per-frame optimum has taken the name of the reference.
    place = rows["method"].map(lambda label: order.index(label if label in order else "optimal"))
    rows = rows.assign(place=place).sort_values(["instance", "place", "run"])
    stored.save_references(task, rows.drop(columns="place"))


def store_distributions(task: str) -> None:
    """Store the quantiles of the reference and of the best rule, for the benchmark's figure."""
    rule = best_of(stored.load_references(task), (stored.RULE,), is_geometric(task))["method"]
    reference = environment_for(TASKS[task]).report.reference().method
    methods = list(dict.fromkeys([reference, rule.iloc[0]]))
    table = baselines.compare(methods, task=task, split="test", distributions=True)
    content = json.loads(stored.DISTRIBUTIONS.read_text(encoding="utf-8")) | {task: {}}
    for (label, figure), rows in table.groupby(["method", "figure"], sort=False):
        content[task].setdefault(label, {})[figure] = [float(f"{x:.4g}") for x in rows["value"]]
    write_text(stored.DISTRIBUTIONS, json.dumps(content) + "\n")


def main(words: Collection[str]) -> None:
    """Score what the words name."""
    labels = set(words) - set(TASKS)
    if unknown := labels - {label for task in TASKS for label in methods_of(task)}:
        sys.exit(f"no task and no reference method is called {min(unknown)!r}")
    for task in [word for word in words if word in TASKS] or TASKS:
        for label in (each for each in methods_of(task) if each in labels or not labels):
            store(task, played(task, label))
        if not labels:
            store_distributions(task)


if __name__ == "__main__":
    main(sys.argv[1:])
