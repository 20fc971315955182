"""The shipped agents on other problems. Name sections to run only those. Rows go to results/."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import baselines
from baselines.evaluation.reports.tables import Grid, paired_grid, summary_grid
from baselines.methods import METHODS
from baselines.tasks.placement import PAPER_METHODS
from femto_gym.scenarios import UserPool, from_rx_power, make_scenario
from femto_gym.suites import SUITES

OBJECTIVES = ("makespan", "latency")
FAIR = "proportional-fair"
SAMPLED = "agent@samples=64"


def run(name: str, methods: list[Any], objective: str, **where: Any) -> pd.DataFrame:
    Path("results").mkdir(exist_ok=True)
    out = f"results/{name}-{objective}"
    split = None if isinstance(where.get("scenario"), UserPool) or "instances" in where else "test"
    return baselines.compare(methods, objective=objective, split=split, jobs=2, out=out, **where)


def show_gaps(title: str, tables: dict[str, pd.DataFrame], digits: int = 2) -> None:
    """Mean gaps in percent, with a column per table."""
    first = next(iter(tables.values()))
    header = [
        name + (" (to a bound)" * (t.gap_to.iloc[0] == "bound")) for name, t in tables.items()
    ]
    rows = [
        [m, *(f"{100 * t.gap_mean[m]:.{digits}f}" for t in tables.values())] for m in first.method
    ]
    if first.against.iloc[0] == "priced":
        paired = (
            t.loc["agent", ["difference_low", "difference_high"]] / t.value["priced"]
            for t in tables.values()
        )
        rows.append(
            ["agent − priced, 95%", *(f"{low:+.2%} to {high:+.2%}" for low, high in paired)]
        )
    print(Grid(title, ["method", *header], rows).markdown())


def suites() -> None:
    places: dict[str, Any] = {name: {"suite": name} for name in SUITES}
    places["open, 60 users, 10 stations"] = {"n_users": 60, "n_stations": 10, "time_limit": 120}
    methods = ["priced", "agent", SAMPLED, "graph-agent", "search", "marginal", *PAPER_METHODS]
    for objective in OBJECTIVES:
        tables = {name: run(name, methods, objective, **where) for name, where in places.items()}
        show_gaps(f"Mean gap to the optimum in %, {objective}", tables)


def fairness() -> None:
    methods = ["agent", "graph-agent", "priced", "dual-pricing", "marginal", *PAPER_METHODS]
    tables = {name: run(name, methods, FAIR, suite=name) for name in SUITES}
    show_gaps("Mean gap to the optimum in %, proportional fairness", tables, digits=3)
    print(summary_grid("paper-open-80", tables["paper-open-80"]).markdown())
    task = {"suite": "paper-open-80", "observation": "local", "user_order": "arrival"}
    table = run("online", ["marginal", "agent", "priced", "selfish"], FAIR, **task)
    show_gaps("Online", {"gap to the offline optimum (%)": table})


def stock_ppo() -> None:
    """Stable-Baselines3's quick start, with nothing set but the seed."""
    import gymnasium as gym
    from stable_baselines3 import PPO

    for seed in range(3):
        model = PPO("MlpPolicy", gym.make("femto_gym/Association-v1"), seed=seed).learn(100_000)
        row = baselines.compare({"ppo": model}, suite="paper-open-80").loc["ppo"]
        print(f"seed {seed}: gap {row.gap_mean:.2%}, invalid {row.invalid_actions:.0f}", flush=True)


def hetnet() -> None:
    biases = [f"range-expansion@bias_db={bias}" for bias in range(13)]
    for objective in OBJECTIVES:
        best = baselines.compare(biases, suite="3gpp-hetnet-80", objective=objective).value.idxmin()
        solvers = [name for name in METHODS if METHODS[name].solver]
        table = run("hetnet", [best, *solvers], objective, suite="3gpp-hetnet-80")
        print(summary_grid(f"3gpp-hetnet-80, {objective}", table).markdown())


def transfer() -> None:
    places: dict[str, Any] = {
        "800 users, 20 stations": {"scenario": make_scenario(n_users=800, n_stations=20)}
    }
    if "FEMTO_PUBLIC_DATA" in os.environ:
        wifi = Path(os.environ["FEMTO_PUBLIC_DATA"]) / "uci_wifi" / "rx_power.csv"
        places["Wi-Fi survey, 80 users"] = {"scenario": from_rx_power(wifi)}
    methods = ["agent", "graph-agent", "priced", "greedy", "selfish"]
    for objective in OBJECTIVES:
        tables = {
            name: run(name, methods, objective, n_instances=20, time_limit=2, **where)
            for name, where in places.items()
        }
        show_gaps(f"Mean gap in %, {objective}, 20 instances", tables)


def online() -> None:
    task = {"suite": "paper-open-80", "observation": "local", "user_order": "arrival"}
    table = run("online", ["marginal", "agent", "priced", "selfish"], "latency", **task)
    show_gaps("Online, latency", {"gap to the offline optimum (%)": table})
    print(paired_grid(table).markdown())


def margin() -> None:
    """The agents against `priced` on many draws, with `search` standing in for the optimum."""
    sizes = (
        ("paper-open", 80, 6),
        ("paper-open", 30, 6),
        ("paper-closed", 80, 6),
        ("paper-open", 60, 10),
    )
    for objective in OBJECTIVES:
        for name, n_users, n_stations in sizes:
            scenario, rng = (
                make_scenario(name, n_users=n_users, n_stations=n_stations),
                np.random.default_rng(0),
            )
            draws = (scenario.draw(rng) for _ in range(1000))
            values = np.array(
                [
                    [
                        baselines.solve(each, m, objective).value
                        for m in ("agent", "priced", "search")
                    ]
                    for each in draws
                ]
            )
            agent, priced = 100 * (values[:, :2] / values[:, 2:] - 1).T
            half = 1.96 * (agent - priced).std() / len(agent) ** 0.5
            print(
                f"{objective}, {name}, {n_users} × {n_stations}: agent {agent.mean():.3f}, priced "
                f"{priced.mean():.3f}, ± {half:.3f}"
            )


SECTIONS = {
    each.__name__: each for each in (suites, fairness, stock_ppo, hetnet, transfer, online, margin)
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
