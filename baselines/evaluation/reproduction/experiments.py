"""The paper's Section VI again: Figures 2 and 3, Tables 3 and 4, and a verdict on each claim."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats

from baselines.evaluation.reports.axes import Chart, save
from baselines.evaluation.reports.report import write_frame
from baselines.evaluation.reports.tables import Grid
from baselines.evaluation.reproduction.claims import ALL, CLAIMS, LP, Data
from baselines.methods import solve
from baselines.paper.relaxation import lp_bound
from femto_gym.compiled.streams import held_out_keys
from femto_gym.errors import check_count
from femto_gym.files.atomic import write_text
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import PaperScenario, make_scenario
from femto_gym.schedules import schedule
from femto_gym.settings import Interval, Positive, Settings, setting

_SIZES = range(30, 81, 10)
_ACCESS = ("open", "closed")
_OTHER_RADII = (8.0, 30.0, 100.0)
_OTHER_FACTORS = (3.0, 6.0)
_MOST_RUNS_PER_VARIANT = 50
_PANELS = {
    "makespan": "total service time (ms)",
    "mean_latency": "waiting time (ms)",
    "fairness": "Jain's index",
}


@dataclass(frozen=True)
class Setup(Settings):
    """The runs per point, and the two values that the paper leaves open."""

    runs: Annotated[int, Interval(ge=2, le=10_000)] = setting(10, "The runs at each point.")
    radius: Positive = setting(PaperScenario.radius, "The radius of the disc.", unit="m")
    threshold_factor: Positive = setting(4.0, "Λ, in medians of the users' best times.")
    seed: Annotated[int, Interval(ge=0)] = setting(0, "It decides all draws.")


def simulate(setup: Setup, jobs: int = 1, methods: tuple[str, ...] = (*ALL, LP)) -> pd.DataFrame:
    """A row per access mode, number of users, run and method."""
    points = (delayed(_point)(setup, access, n, methods) for n in _SIZES for access in _ACCESS)
    return pd.DataFrame([row for rows in Parallel(jobs)(points) for row in rows])


def _point(setup: Setup, access: str, n_users: int, methods: tuple[str, ...]) -> list[Any]:
    named: Any = make_scenario(f"paper-{access}", n_users=n_users)
    scenario = replace(named, radius=setup.radius)
    keys = held_out_keys(f"reproduction {setup.seed} {access} {n_users}", setup.runs)
    for method in methods:  # Keeps loading and compiling out of the times.
        _measure(scenario.instance(int(keys[0])), method, setup, 0)
    rows: list[dict[str, Any]] = []
    for run, key in enumerate(keys.tolist()):
        instance, place = scenario.instance(key), {"access": access, "n_users": n_users, "run": run}
        for name in methods:
            rows.append(place | {"method": name} | _measure(instance, name, setup, key))
    return rows


def _measure(instance: Instance, method: str, setup: Setup, seed: int) -> dict[str, float]:
    if method == LP:
        return {"makespan": lp_bound(instance)}
    options = {"threshold_factor": setup.threshold_factor} if method == "randomized" else {}
    start = time.perf_counter()
    spt = solve(instance, method, "makespan", seed=seed, **options).schedule
    seconds = time.perf_counter() - start
    order = "random" if method in ("selfish", "rounding") else "spt"  # as in Section VI
    return {
        "makespan": spt.makespan,
        "mean_latency": schedule(instance, spt.assignment, order=order, seed=seed).mean_latency,
        "spt_latency": spt.mean_latency,
        "fairness": spt.fairness,
        "seconds": seconds,
    }


def reproduce(setup: Setup, jobs: int, folder: Path, say: Callable[[str], None]) -> list[Grid]:
    """Simulate, write rows, figures and tables to a folder, and return the tables."""
    if jobs != -1:
        check_count("jobs", jobs)
    say(f"Simulating {setup.runs} runs per point")
    rows = simulate(setup, jobs)
    write_frame(folder / "rows.csv", rows)
    points = _points(rows)
    numbered = list(enumerate(_ACCESS, start=2))
    for number, access in numbered:
        save(_figure(points, access), folder / f"figure{number}")
    say("Varying the radius and Λ")
    grids = [
        *(_means(points, a, "makespan", f"Figure {n}(a): makespan") for n, a in numbered),
        *(_means(points, a, "seconds", f"Table {n + 1}: run time") for n, a in numbered),
        _tails(rows),
        _verdicts(rows, setup),
        _sensitivity(rows, setup, jobs),
    ]
    write_text(folder / "tables.md", "\n".join(grid.markdown() for grid in grids))
    write_text(folder / "tables.tex", "\n".join(grid.latex() for grid in grids))
    return grids


def _points(rows: pd.DataFrame) -> Any:
    """Each point's mean, and the half width of Student's 95% interval."""
    groups = rows.drop(columns="run").groupby(["access", "method", "n_users"])
    half_width = groups.sem() * stats.t.ppf(0.975, rows["run"].nunique() - 1)
    return pd.concat({"mean": groups.mean(), "half_width": half_width}, axis=1)


def _figure(points: Any, access: str) -> Figure:
    chart = Chart((*ALL, LP), (12, 4.2), ncols=3)
    figure, panels = chart.figure, zip(chart.panels, "abc", _PANELS.items(), strict=True)
    for axes, letter, (column, label) in panels:
        factor = 1 if column == "fairness" else 1e3
        for place, method in enumerate((*ALL, LP) if column == "makespan" else ALL):
            own = factor * points.loc[access, method].xs(column, axis=1, level=1)
            line = chart.style[method] | {"ls": "--" if method == LP else "-", "lw": 1}
            # A little apart, so that the intervals do not hide each other.
            users = own.index + 0.35 * (place - 2.5)
            axes.errorbar(users, own["mean"], own["half_width"], capsize=2, label=method, **line)
        axes.set(title=f"({letter})", xlabel="users", ylabel=label)
        axes.set_ylim(bottom=None if column == "fairness" else 0)
    figure.suptitle(f"{access.capitalize()} access; selfish and rounding serve in random order")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _means(points: Any, access: str, column: str, title: str) -> Grid:
    rows = []
    for method in (LP, *ALL) if column == "makespan" else ALL:
        own = 1e3 * points.loc[access, method].xs(column, axis=1, level=1)
        rows.append([method, *(f"{mean:.2f} ± {half:.2f}" for mean, half in own.to_numpy())])
    title += f" in ms under {access} access, with 95% intervals"
    return Grid(title, ["users", *map(str, _SIZES)], rows)


def _tails(rows: pd.DataFrame) -> Grid:
    """Under closed access a few drowned users decide the means."""
    last = rows[(rows["access"] == "closed") & (rows["n_users"] == _SIZES[-1])]
    cells = []
    for method, own in last.groupby("method", sort=False)["makespan"]:
        times = own.mean(), own.median(), own.quantile(0.95)
        cells.append([str(method), *(f"{1e3 * time:.2f}" for time in times)])
    title = f"Makespan in ms under closed access at {_SIZES[-1]} users"
    return Grid(title, ["method", "mean", "median", "95th percentile"], cells)


def _judged(rows: pd.DataFrame, seed: int) -> list[tuple[str, str]]:
    data = {access: Data(rows, access, seed) for access in _ACCESS}
    return [claim.test(data[claim.access]) for claim in CLAIMS]


def _verdicts(rows: pd.DataFrame, setup: Setup) -> Grid:
    judged = enumerate(zip(CLAIMS, _judged(rows, setup.seed), strict=True), 1)
    cells = [[str(n), claim.access, claim.text, *verdict] for n, (claim, verdict) in judged]
    chosen = f"{setup.radius:g} m and Λ = {setup.threshold_factor:g} medians"
    title = f"Claims of Section VI, at {chosen}"
    note = (
        "A claim holds or fails if the whole 95% bootstrap interval of a ratio of means says so. "
        "The evidence is the ratio that is worst for it. More runs settle an unclear one."
    )
    return Grid(title, ["", "access", "claim", "verdict", "evidence"], cells, (note,), labels=5)


def _sensitivity(rows: pd.DataFrame, setup: Setup, jobs: int) -> Grid:
    setup = replace(setup, runs=min(setup.runs, _MOST_RUNS_PER_VARIANT))
    rows = rows[rows["run"] < setup.runs]
    variants = {"as above": rows}
    for radius in _OTHER_RADII:
        variants[f"{radius:g} m"] = simulate(replace(setup, radius=radius), jobs)
    for factor in _OTHER_FACTORS:
        again = simulate(replace(setup, threshold_factor=factor), jobs, ("randomized",))
        others = rows[rows["method"] != "randomized"]
        variants[f"Λ = {factor:g}"] = pd.concat([others, again], ignore_index=True)
    columns = [[verdict for verdict, _ in _judged(each, setup.seed)] for each in variants.values()]
    cells = [
        [str(number), claim.access, claim.text, *verdicts]
        for number, (claim, *verdicts) in enumerate(zip(CLAIMS, *columns, strict=True), 1)
        if len(set(verdicts)) > 1 and not claim.timing
    ]
    title = f"Verdicts that change with the radius or with Λ, at {setup.runs} runs per point"
    return Grid(title, ["", "access", "claim", *variants], cells, labels=3)
