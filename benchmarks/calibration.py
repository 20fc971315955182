"""Hold the 3GPP grid against the companies' curves: `python -m benchmarks.calibration [PNG]`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from femto_gym.scenarios import GridScenario

COMPANIES = Path(__file__).parents[1] / "tests" / "cases" / "calibration.csv"
FIGURES = {"coupling_gain_db": "coupling gain (dB)", "sinr_db": "SINR (dB)", "sir_db": "SIR (dB)"}


def serving_links(case: str, n_users: int, seed: int) -> dict[str, np.ndarray]:
    """Each user's figures at its strongest sector, in a case such as `UMa-6GHz`."""
    model, frequency = case.lower().removesuffix("ghz").split("-")
    grid = GridScenario.calibration(model, int(frequency), n_users=n_users)
    power_dbm = grid.draw(np.random.default_rng(seed)).rx_power_dbm
    signal = 10 ** (power_dbm.max(axis=0) / 10)
    interference = (10 ** (power_dbm / 10)).sum(axis=0) - signal
    return {
        "coupling_gain_db": power_dbm.max(axis=0) - grid.macro.power_dbm,
        "sinr_db": 10 * np.log10(grid.radio.sinr(power_dbm).max(axis=0)),
        "sir_db": 10 * np.log10(signal / interference),
    }


def percentiles(n_users: int = 40_000, seed: int = 0) -> pd.DataFrame:
    """A row per case, figure and percentile: ours, and the companies' mean, min and max."""
    parts = []
    for case, rows in pd.read_csv(COMPANIES).groupby("case"):
        for figure, values in serving_links(case, n_users, seed).items():
            theirs = {name: rows[f"{figure}_{name}"] for name in ("mean", "min", "max")}
            ours = np.percentile(values, rows.percentile)
            parts.append(rows[["case", "percentile"]].assign(figure=figure, ours=ours, **theirs))
    return pd.concat(parts, ignore_index=True)


def draw(table: pd.DataFrame) -> Figure:
    """A panel per model and figure."""
    picture = Figure(figsize=(10, 5.6), layout="constrained")
    panels = picture.subplots(2, len(FIGURES), sharey=True)
    for (case, figure), rows in table.groupby(["case", "figure"]):
        axes = panels[int(case.startswith("UMi")), list(FIGURES).index(figure)]
        colour = "#d55e00" if "30" in case else "#0072b2"
        axes.fill_betweenx(rows.percentile, rows["min"], rows["max"], color=colour, alpha=0.2, lw=0)
        axes.plot(rows["mean"], rows.percentile, ".", color=colour)
        axes.plot(rows.ours, rows.percentile, color=colour, lw=1, label=case.replace("-", ", "))
        axes.set_xlabel(FIGURES[figure])
    for axes in panels[:, 0]:
        axes.set_ylabel("percentile")
        axes.legend(frameon=False)
    picture.suptitle("Lines: femto-gym. Dots and bands: the companies' mean and range", size=10)
    return picture


if __name__ == "__main__":
    found = percentiles()
    found["off_db"] = (found.ours - found["mean"]).abs()
    found["inside"] = found.ours.between(found["min"], found["max"])
    print(found.groupby("case").agg({"off_db": "max", "inside": "sum"}).round(2))
    print(f"{found.inside.sum()} of {len(found)} inside; at most {found.off_db.max():.2f} dB off")
    if sys.argv[1:]:
        draw(found).savefig(sys.argv[1], dpi=90)
