"""The tuned options lie inside their grids, unless they stand at the end of what they can mean."""

import pytest

from baselines.rules.control import tuned as control
from baselines.rules.traffic import tuned as traffic
from baselines.rules.traffic.choice import MOST_DB
from benchmarks import tune_control, tune_traffic

SHARES = ("smoothing", "inertia", "silent_share")


def at_an_edge(options, grid):
    def is_limit(name, value):
        natural = value == 1 and name in (*SHARES, "hysteresis")
        return natural or (value == 0 and min(grid[name]) == 0) or value == MOST_DB

    tuned = {name: options[name] for name in grid.keys() & options}
    return [n for n, x in tuned.items() if not (min(grid[n]) < x < max(grid[n]) or is_limit(n, x))]


@pytest.mark.parametrize("rule", control.RULES)
def test_cell_control(rule):
    best = control.cheapest(control.fronts()["3gpp-hetnet"][rule], 10)["options"]
    assert best.keys() <= tune_control.GRID.keys() and not at_an_edge(best, tune_control.GRID)


@pytest.mark.parametrize("task", ["3gpp-hetnet", "lognormal", "grid"])
@pytest.mark.parametrize("rule", ["marginal", "alpha-optimal", "value-function"])
def test_live_traffic(task, rule):
    best = traffic.tasks()[task]["options"][rule]
    # With no window there is nothing to choose from, and the other options do not count.
    assert best["window_db"] == 0 or not at_an_edge(best, tune_traffic.GRIDS[rule])
