"""Figures stay legible beside a very poor method, and in grey."""

import base64
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor

import baselines
from baselines.evaluation.reports import day_figures, figures
from baselines.evaluation.reports.axes import off_scale, styles
from baselines.evaluation.statistics.references import load_references
from baselines.evaluation.statistics.summary import summarise
from baselines.methods import METHODS
from baselines.tasks.report import Column
from femto_gym.handover import Handover
from femto_gym.scenarios import Dynamics
from femto_gym.tasks import TASKS
from femto_gym.traffic import Control, DailyTraffic, Traffic


def touching(figure, texts):
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    return any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("seed", range(5))
def test_no_two_methods_share_a_colour_or_a_marker(seed):
    labels = np.random.default_rng(seed).choice([*METHODS, *"abcdef"], 18, replace=False)
    found = styles(labels.tolist()).values()
    assert len({each["color"] for each in found}) == 18
    assert len({(each["marker"], each["mfc"] == "white") for each in found}) == 18


def test_a_report_continues_a_wide_table_below_and_loses_no_column(tmp_path):
    baselines.compare(["a3"], n_users=3, handover=Handover(duration=1), n_instances=2, out=tmp_path)
    heads = re.findall("<thead>(.*?)</thead>", (tmp_path / "report.html").read_text())
    headers = [re.findall(">([^<]+)</th>", each) for each in heads]
    whole = (tmp_path / "table.md").read_text().splitlines()[2].strip("| ").split(" | ")
    assert max(map(len, headers)) <= 10 < len(whole)
    assert [name for each in headers for name in each[1:]] == whole[1:]


def test_a_gap_without_an_interval_is_on_the_axis():
    summary = baselines.compare(["selfish"], n_users=4, n_instances=2)
    summary = summary.assign(gap_mean=-0.2, gap_low=np.nan, gap_high=np.nan)
    low, high = figures.quality_against_time(summary).axes[0].get_ylim()
    assert low < -20 < high


def test_only_a_method_that_would_take_the_axis_leaves_it():
    assert list(off_scale({"a": -20, "b": 0, "c": 351, "d": 9000})) == ["c", "d"]
    assert not off_scale({"a": -20, "b": 0, "c": 25})
    assert not off_scale({"reference": 0, "mine": 351})
    assert not off_scale({"a": 0, "b": 0.1, "c": 1, "d": 30})


@pytest.mark.parametrize("task", TASKS)
def test_the_stored_methods_share_the_axis_and_its_labels_are_apart(task):
    rows = load_references(task)
    summary = summarise(rows, rows["method"].iloc[0], 0, [], "tuned" in rows["gap_to"].iloc[0])
    figure = figures.gap_distribution(rows, summary)
    (axes,) = figure.axes
    low, high = axes.get_xlim()
    figure.draw_without_rendering()
    shown = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    assert len(shown) > 2 and not touching(figure, shown)
    if "Traffic" in task and "stock PPO" in summary.index:
        assert high < 200 and any("off the scale" in each.get_text() for each in axes.texts)


def test_the_trade_off_has_intervals_and_no_label_on_another():
    rng, columns = np.random.default_rng(0), [Column("x", "x"), Column("y", "y")]
    table = pd.DataFrame(itertools.product("abcde", [1, 3, 10, 30]), columns=["method", "weight"])
    for name in "xy":
        table[name] = np.log(table["weight"]) + 5 + rng.normal(0, 0.05, 20)
        table[f"{name}_low"], table[f"{name}_high"] = table[name] - 0.1, table[name] + 0.1
    figure = day_figures.trade_off(table.assign(failed=0, gap_mean=0.0), columns, "weight")
    (axes,) = figure.axes
    assert len(axes.texts) >= 4 and not touching(figure, axes.texts)
    assert sum(len(each.get_segments()) for each in axes.collections) == 40


@pytest.mark.parametrize(("unit", "points"), [("(%)", 3), ("(ms)", 2)])
def test_a_trade_off_of_shares_shows_a_poor_method_too(unit, points):
    table = pd.DataFrame({"method": list("abc"), "gap_mean": [0, -0.05, 0.8], "failed": 0})
    for name in ("x", "x_low", "x_high", "y", "y_low", "y_high"):
        table[name] = [15, 13, 68]
    figure = day_figures.trade_off(table, [Column("x", f"x {unit}"), Column("y", f"y {unit}")])
    assert sum(len(line.get_xdata()) for line in figure.axes[0].lines) == points


def drawn(figure, colour, panel=0):
    """The points of a method's last line in a panel."""
    return [line for line in figure.axes[panel].lines if line.get_color() == colour][
        -1
    ].get_xydata()


def assert_shown(folder, names, colours):
    """The page holds each figure, and its files have all these methods."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert {path.stem for path in folder.glob("*.pdf")} == set(names)
    for name in names:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert base64.b64encode((folder / f"{name}.png").read_bytes()).decode() in page
        pixels = np.asarray(Image.open(folder / f"{name}.png").convert("RGB"))
        for colour in colours if name != "gaps" else ():  # Its marks are see-through.
            assert (pixels == ImageColor.getrgb(colour)).all(axis=2).any(), name


@pytest.mark.figures
@pytest.mark.parametrize(
    ("method", "world", "more"),
    [
        ("greedy", {"n_users": 8}, []),
        ("greedy", {"n_users": 4, "dynamics": Dynamics(n_frames=2)}, []),
        ("marginal", {"traffic": Traffic(n_arrivals=30)}, []),
        (
            "clock-sleep",
            {"control": Control(n_periods=6), "traffic": DailyTraffic(n_arrivals=200)},
            ["trade_off", "hours"],
        ),
        ("strongest", {"handover": Handover(duration=2), "n_users": 4}, ["trade_off"]),
    ],
)
def test_each_environment_s_report_has_its_figures(method, world, more, tmp_path, saved_figures):
    row = baselines.compare(method, n_instances=3, out=tmp_path, **world).iloc[0]
    colour = styles([method])[method]["color"]
    assert_shown(tmp_path, ["quality_time", "gaps", "distributions", *more], [colour])
    point = drawn(saved_figures["quality_time"], colour)[0]
    assert point == pytest.approx([1e3 * row.seconds, 100 * row.gap_mean])
    gaps = pd.read_csv(tmp_path / "rows.csv")["gap"]
    assert drawn(saved_figures["gaps"], colour)[:, 0] == pytest.approx(100 * gaps)


@pytest.mark.figures
def test_a_sweep_s_figure_has_each_value_and_gap(tmp_path, saved_figures, monkeypatch):
    monkeypatch.setattr("baselines.evaluation.reports.report.write_outputs", lambda *_: None)
    table = baselines.compare("greedy", sweep={"n_users": [4, 9]}, n_instances=3, out=tmp_path)
    colour = styles(["greedy"])["greedy"]["color"]
    assert_shown(tmp_path, ["sweep"], [colour])
    for panel, heights in enumerate([1e3 * table["value"], 100 * table["gap_mean"]]):
        expected = np.column_stack([[4, 9], heights])
        assert drawn(saved_figures["sweep"], colour, panel) == pytest.approx(expected)


def test_a_learning_curve_is_the_mean_of_the_seeds_where_all_have_validations():
    curves = pd.DataFrame(
        {"run": [0, 0, 0, 1, 1], "steps": [10, 20, 30, 10, 20], "gap": [0.4, 0.2, 0.1, 0.6, 0.4]}
    )
    curves = curves.assign(method="agent", value=1.0, gap_to="optimum")
    figure = figures.learning_curves(curves, pd.DataFrame({"method": ["agent"]}))
    figure.draw_without_rendering()
    assert figure.axes[0].lines[0].get_xydata() == pytest.approx(np.array([[10, 50], [20, 30]]))
    assert figure.legends[0].get_texts()[0].get_text() == "agent\n(2 seeds)"
