import itertools

import numpy as np
import pandas as pd
import pytest

import femto_gym
from baselines.evaluation.reproduction.claims import Data
from baselines.evaluation.reproduction.experiments import Setup, simulate


def test_a_verdict_needs_the_whole_interval():
    rng = np.random.default_rng(0)
    means = {"low": 1.0, "high": 2.0}
    cells = itertools.product(["open"], means, [30, 80], range(20))
    rows = pd.DataFrame(cells, columns=["access", "method", "n_users", "run"])
    rows["makespan"] = rows.method.map(means) + rng.normal(0, 0.1, len(rows))
    data = Data(rows, "open", seed=0)
    assert data.ratio("makespan", ["low"], ["high"])[0] == "holds"
    assert data.ratio("makespan", ["high"], ["low"])[0] == "fails"
    assert data.ratio("makespan", ["low"], ["high"], high=0.5)[0] == "unclear"
    assert data.growth("makespan", ["low"], 1.5, np.inf)[0] == "fails"


def test_only_selfish_and_rounding_serve_in_random_order():
    rows = simulate(Setup(runs=2), methods=("selfish", "rounding", "greedy"))
    slower = (rows.mean_latency > rows.spt_latency).groupby(rows.method).mean()
    assert slower.to_dict() == {"greedy": 0, "rounding": 1, "selfish": 1}
    assert sorted(set(rows.n_users)) == [30, 40, 50, 60, 70, 80]


@pytest.mark.figures
def test_the_command_writes_figures_tables_and_verdicts(cli, tmp_path, saved_figures):
    status, out, _ = cli("reproduce", "--runs", 2, "--out", "paper")
    assert status == 0 and "Table 4" in out and "holds" in out and "change with the radius" in out
    rows = pd.read_csv(tmp_path / "paper" / "rows.csv").query("access == 'open' and n_users == 80")
    greedy = next(line for line in out.splitlines() if line.startswith("greedy"))
    assert float(greedy.split()[-3]) == pytest.approx(
        1e3 * rows.query("method == 'greedy'").makespan.mean(), abs=0.006
    )
    bars = {each.get_label(): each for each in saved_figures["figure2"].axes[0].containers}
    assert bars["greedy"].lines[0].get_ydata()[-1] == pytest.approx(
        1e3 * rows.query("method == 'greedy'").makespan.mean()
    )
    assert femto_gym.__version__ in (tmp_path / "paper" / "reproduction.json").read_text()
    assert {"figure2.png", "figure3.pdf", "tables.tex"} <= {
        path.name for path in (tmp_path / "paper").iterdir()
    }
