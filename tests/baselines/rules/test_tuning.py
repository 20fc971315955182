"""The tuned options lie inside their grids, unless they stand at the end of what they can mean."""

from dataclasses import replace

import pytest

from baselines.rules.control import tuned as control
from baselines.rules.options import MOST_DB
from baselines.rules.traffic import tuned as traffic
from baselines.rules.tuning import descend
from benchmarks import tune_control, tune_traffic
from femto_gym.scenarios import make_scenario
from femto_gym.traffic import Control, DailyTraffic
from femto_gym.traffic.day import DayGenerator

SHARES = ("smoothing", "inertia", "silent_share")


def at_an_edge(options, grid):
    def is_limit(name, value):
        natural = value == 1 and name in (*SHARES, "hysteresis")
        return natural or (value == 0 and min(grid[name]) == 0) or value == MOST_DB

    tuned = {name: options[name] for name in grid.keys() & options}
    return [n for n, x in tuned.items() if not (min(grid[n]) < x < max(grid[n]) or is_limit(n, x))]


@pytest.mark.parametrize("rule", control.RULES)
def test_cell_control(rule):
    best = control.cheapest(control.TUNER.table["3gpp-hetnet"][rule], 10)
    assert best.keys() <= tune_control.GRID.keys() and not at_an_edge(best, tune_control.GRID)


@pytest.mark.parametrize("task", ["3gpp-hetnet", "lognormal", "grid"])
@pytest.mark.parametrize("rule", ["marginal", "alpha-optimal", "value-function"])
def test_live_traffic(task, rule):
    best = traffic.TUNER.table[task]["options"][rule]
    # With no window there is nothing to choose from, and the other options do not count.
    assert best["window_db"] == 0 or not at_an_edge(best, tune_traffic.GRIDS[rule])


@pytest.mark.parametrize(("patience", "expected"), [(1, 1), (2, 3)])
def test_a_descent_passes_a_bump_only_with_patience_and_plays_nothing_twice(patience, expected):
    played = []

    def cost(options):
        played.append(options)
        return (5, 3, 4, 1, 2)[options["x"]] + abs(options["y"] + 1)

    grid = {"x": range(5), "y": (2, -2, -1, 0, 1)}
    assert descend(cost, {"x": 0, "y": 2}, grid, patience) == {"x": expected, "y": -1}
    assert len(played) == len({str(each) for each in played})


def test_options_that_were_tuned_on_given_days_serve_no_other_comparison():
    def generator():
        scenario = make_scenario("3gpp-hetnet", n_stations=3)
        return DayGenerator(scenario, DailyTraffic(n_arrivals=150), Control())

    drawn, given = generator(), generator()
    # These users hear the small cells far better, so another bias suits them.
    day = drawn.trace(0)
    given.given = [replace(day, rx_power_dbm=day.rx_power_dbm + 15 * ~day.is_macro[:, None])]
    biases = [control.tuned_options(each, "always-on")["bias_db"] for each in (given, drawn)]
    assert biases[0] != biases[1]
