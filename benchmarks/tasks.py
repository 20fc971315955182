"""Score the reference methods on the named tasks, store their rows, and print the manual's table.

`python -m benchmarks.tasks [TASK ...]`. With `--stored`, it only prints the table.
"""

import re
import sys
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

import baselines
from baselines.environments.named import choose_task
from baselines.environments.placement import PAPER_METHODS
from baselines.environments.traffic import RIVALS
from baselines.study.playing.sources import task_source
from baselines.study.statistics import references
from baselines.study.statistics.references import AGENT, RULE, SOLVER, STOCK, mean_gaps
from baselines.study.statistics.summary import interval, resampled_means
from benchmarks.reference_agents import made_by, stock_ppo, three_seeds
from femto_gym.tasks import TASKS


class Field(NamedTuple):
    """A task's reference methods. `weights` names the shipped agent."""

    weights: str
    rules: tuple[str, ...]
    solvers: tuple[str, ...] = ()


_OFFLINE = (*PAPER_METHODS, "marginal", "priced")
_PHASES = {"--imitation-steps": "imitation", "--rollout-steps": "paired rollouts"}
_LIVE = Field("traffic", RIVALS)

FIELDS = {
    "PaperLatency-v0": Field("graph-latency", _OFFLINE, ("optimal",)),
    "PaperMakespan-v0": Field("graph-makespan", _OFFLINE, ("optimal", "search")),
    "OnlineMakespan-v0": Field("online-makespan", ("selfish", "marginal", "priced"), ("optimal",)),
    "MovingUsers-v0": Field(
        "mobile-latency", ("selfish", "greedy", "hysteresis", "marginal", "priced"), ("optimal",)
    ),
    "HetNetTraffic-v0": _LIVE,
    "HeavyTraffic-v0": _LIVE,
    "GridTraffic-v0": _LIVE,
    "HetNetControl-v0": Field(
        "control", ("always-on", "load-balancing", "threshold-sleep", "balanced-sleep")
    ),
}


def score(task: str) -> None:
    """Play all of a task's methods on one core, and store the rows."""
    field = FIELDS[task]
    ours = "graph-agent" if field.weights.startswith("graph-") else "agent"
    trained = {"stock PPO": stock_ppo(task), ours: three_seeds(field.weights)}
    rows = baselines.compare([*field.rules, *field.solvers, trained], task=task, per_instance=True)
    if failed := set(rows["error"]) - {""}:
        raise RuntimeError(f"{task}: {failed}")
    roles = dict.fromkeys(field.rules, RULE) | {"stock PPO": STOCK, ours: AGENT}
    references.save_references(task, rows.assign(role=rows["method"].map(roles).fillna(SOLVER)))


def decisions(task: str) -> float:
    """The mean steps of an episode, which no action changes."""
    env, entry, steps = gym.make(f"femto_gym/{task}"), choose_task(task).environment, 0
    env.action_space.seed(0)
    problems = task_source(choose_task(task)).problems[:10]
    for problem in problems:
        env.reset(options=entry.start(problem))
        over = False
        while not over:
            over, steps = any(env.step(env.action_space.sample())[2:4]), steps + 1
    return steps / len(problems)


def cells(task: str) -> list[str]:
    """A task's row."""
    rows, steps = references.load_references(task), decisions(task)
    geometric = choose_task(task).geometric

    def figure(own: pd.DataFrame) -> str:
        gap = 100 * mean_gaps(own, "method", geometric).iloc[0]
        return f"{gap:.{2 if abs(gap) < 10 else 1 if abs(gap) < 100 else 0}f}"

    def time(own: pd.DataFrame) -> str:
        return f"{float(f'{1e6 * own.seconds.mean() / steps:.2g}'):,g} µs"

    def values(own: pd.DataFrame) -> np.ndarray:
        gaps = own.pivot(index="run", columns="instance", values="gap").to_numpy()
        return np.log1p(gaps)

    rules, stock, ours, solvers = (rows[rows["role"] == r] for r in (RULE, STOCK, AGENT, SOLVER))
    best = mean_gaps(rules, "method", geometric).index[0]
    rule, seeds = rules[rules["method"] == best], mean_gaps(ours, "run", geometric).index
    spread = " to ".join(figure(ours[ours["run"] == seeds[end]]) for end in (0, -1))
    logs = values(ours) - values(rule)
    low, high = 100 * np.expm1(interval(resampled_means(logs, 0)))
    record = made_by(FIELDS[task].weights)
    phases = [name for option, name in _PHASES.items() if option in record["command"].split()]
    how = " and ".join(phases) or "reward, from chosen weights"
    fallback = stock["invalid_actions"].mean() / steps
    scores = [figure(rule), figure(ours)]
    lowest = np.argmin([float(each) for each in scores])
    scores[lowest] = f"**{scores[lowest]}**"
    exact = solvers[solvers["method"] != "search"]
    return [
        f"`{task}`",
        rows["gap_to"].iloc[0],
        f"{scores[0]} `{best}`<br>{time(rule)}",
        f"{figure(stock)} ({fallback:.0%} masked)<br>{time(stock)}",
        f"{scores[1]} ({spread})<br>{time(ours)}",
        f"{how}, {record['steps'] / 1e6:.2g}M steps",
        f"{100 * np.expm1(logs.mean()):+.2f} ({low:+.2f} to {high:+.2f})",
        f"{figure(exact)}<br>{time(exact)}" if len(exact) else "none",
    ]


def table() -> str:
    """The manual's table, from the stored rows."""
    header = ["Task", "Gap to", "Best rule", "Stock PPO", "Our agent", "Trained by"]
    header += ["Agent against the best rule", "Optimum"]
    rows = [header, [":--"] * len(header), *map(cells, TASKS)]
    return re.sub(r"-(?=\d)", "−", "\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    for name in [] if "--stored" in sys.argv else sys.argv[1:] or TASKS:
        score(name)
    if "--stored" in sys.argv or len(sys.argv) == 1:
        print(table())
