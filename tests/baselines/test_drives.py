"""Methods on recorded drives, on several of them, and on a scenario's own signals."""

import json
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT, play

import baselines
from femto_gym import InputError, Task
from femto_gym.handover import A3, Handover, Signals, read_signals, simulate

FAULTS, ID = ROOT / "tests" / "cases" / "faults", "femto_gym/Handover-v0"


def drive(seconds=40, cells=2, **more):
    """The first two cells cross halfway, and the log changes four seconds later."""
    time = np.arange(seconds + 1)
    rsrp = np.full((seconds + 1, cells, 1), -110.0)
    rsrp[:, 0, 0], rsrp[:, 1, 0] = -70 - 20 * time / seconds, -90 + 20 * time / seconds
    return Signals(rsrp, 1.0, serving=(time[:, None] >= seconds / 2 + 4).astype(int), **more)


def events(method, signals, **keywords):
    env = gym.make(ID, scenario=signals, handover=Handover(duration=1000), **keywords).unwrapped
    play(env, baselines.make_policy(method, env), seed=0)
    return [(e.kind, e.target, round(e.time)) for e in env.events if e.kind != "start"]


def test_recorded_replays_the_log_also_to_a_weak_cell_and_from_one():
    rsrp = np.tile(-70.0 - 3 * np.arange(8)[:, None], (13, 1, 1))
    serving = np.array([[6, 6, 6, 7, 7, -1, -1, 7, 0, 0, 0, 0, 0]]).T
    signals = Signals(rsrp, 1.0, serving=serving, carrier=[0, 0, 0, 0, 0, 0, 0, 1])
    assert events("recorded", signals) == [("handover", 7, 3), ("handover", 0, 8)]
    assert events("stay", signals.during(slice(3))) == []
    assert events("strongest", signals)[0] == ("handover", 0, 0)


def test_a_link_that_is_worse_than_the_logs_may_fail():
    signals = replace(drive(), serving=(np.arange(41)[:, None] >= 20).astype(int))
    assert [kind for kind, *_ in events("stay", signals)] == ["link-failure", "recovery"]


def test_recorded_needs_a_serving_cell_and_users_that_choose():
    with pytest.raises(InputError, match="--role serving="):
        events("recorded", replace(drive(), serving=None))
    with pytest.raises(InputError, match="action='target'"):
        events("recorded", drive(), action="a3")


def test_users_follow_the_carrier_of_a_log_that_has_neighbours_on_it():
    heard = {(1, 100): -90, (2, 100): -95, (3, 6300): -70, (4, 6300): -75}
    rows = [
        (time, *cell, dbm, cell[0] == (1 if time < 10 else 4))
        for time in range(20)
        for cell, dbm in heard.items()
    ]
    log = pd.DataFrame(rows, columns=["time", "pci", "earfcn", "rsrp", "registered"])
    done = [e for e in simulate(read_signals(log)) if e.kind == "handover"]
    assert [(e.source, e.target, int(e.time)) for e in done] == [(0, 2, 9)]
    assert simulate(read_signals(log, roles="serving=none")) == []
    alone = read_signals(log[log["pci"].isin([1, 4])])
    assert [(e.target, int(e.time)) for e in simulate(alone) if e.kind == "handover"] == [(1, 0)]


def test_only_exact_signals_get_a_measurement_error_unasked():
    signals, rule = Signals(np.full((301, 2, 1), -80.0), 0.2), A3(1, 0)
    asked = simulate(signals, rule, Handover(measurement_error_db=1.216))
    assert simulate(signals, rule) == [] and len(asked) > 20
    exact = replace(signals, is_exact=True)
    assert (
        simulate(exact, rule) == simulate(exact, rule, Handover(measurement_error_db=1.216)) != []
    )
    assert events("strongest", signals) == []


def test_a_fork_does_not_know_where_the_log_goes():
    env = gym.make(ID, scenario=drive(), handover=Handover(duration=40)).unwrapped
    env.reset(seed=0)
    assert env.signals.serving.max() == 1 and env.fork(0).signals.serving.max() == 0


@pytest.mark.parametrize(
    ("name", "handovers"), [("ho_event_rows.csv", 0), ("ho_neighbour_drops.csv", 3)]
)
def test_the_command_serves_a_phone_as_its_log_did(cli, name, handovers):
    command = ["compare", "--handover", "-m", "a3@set=3", "-m", "recorded", "--out", "out"]
    assert cli(*command, "--rx-power", FAULTS / name, "--duration", 40)[0] == 0
    table = pd.read_csv("out/summary.csv").set_index("method").loc[["a3@set=3", "recorded"]]
    assert table["handover_rate"].tolist() == pytest.approx([handovers / 39] * 2)
    assert table["unserved"].tolist() == pytest.approx([handovers * 0.04 / 39] * 2)


def test_several_recordings_play_all_their_stretches_or_those_of_their_last_quarters():
    drives = [drive(39), drive(79, cells=3)]
    keywords = {"instances": drives, "handover": Handover(duration=10), "per_instance": True}
    rows = baselines.compare(["recorded"], **keywords).query("method == 'recorded'")
    assert len(rows) == 4 + 8 and (rows["handover_rate"] > 0).sum() == 2
    rows = baselines.compare(["recorded"], held_out=True, **keywords).query("method == 'recorded'")
    assert len(rows) == 1 + 2 and rows["handover_rate"].max() == 0


def test_an_episode_is_of_any_recording_and_a_task_stores_them(tmp_path):
    Task("handover", scenario=[drive(39), drive(79, cells=3)]).save(tmp_path / "task.json")
    generator = Task.load(tmp_path / "task.json").make().unwrapped.generator
    sizes = [generator.signals(key).n_stations for key in range(300)]
    assert sizes.count(2) == pytest.approx(100, abs=25) and set(sizes) == {2, 3}
    with pytest.raises(InputError, match="entry 1 of the recordings"):
        baselines.compare(["a3"], instances=[drive(), "drive.csv"])


def test_a_run_on_several_recordings_is_judged_on_the_last_quarter_of_each(cli, tmp_path):
    files = ["--handover", "--duration", 5]
    for name in ("ho_best_neighbour.csv", "ho_neighbour_drops.csv"):
        files += ["--rx-power", FAULTS / name]
    status, out, _ = cli(
        "train", *files, "--steps", 320, "--validation", 2, "--n-envs", 8, "--out", "run"
    )
    assert status == 0 and "held-out part" in out and "4 episodes" in out and "recorded" in out
    assert cli("train", "--resume", "run")[0] == 0
    one = read_signals(FAULTS / "ho_best_neighbour.csv")
    rows = baselines.compare([tmp_path / "run"], instances=[one], per_instance=True)
    assert rows["instance"].nunique() == 1 and rows["handover_rate"].max() == 0
    run = baselines.train(
        instances=[one, drive()], steps=320, validation=2, n_envs=8, out=tmp_path / "python"
    )
    assert len(json.loads((run / "settings.json").read_text())["recording"]) == 2
    assert cli("solve", *files[3:])[0] == 2


@dataclass
class Crossing:
    n_stations: int = 3
    n_users: int = 1

    def draw(self, rng):
        return replace(drive(int(rng.integers(35, 45)), int(rng.integers(2, 4))), serving=None)


def test_each_draw_of_signals_is_an_episode():
    env = gym.make(ID, scenario=Crossing()).unwrapped
    lengths = [(env.reset(seed=seed), env.signals.duration)[1] for seed in (0, 0, 1, 2, 3)]
    assert lengths[0] == lengths[1] and len(set(lengths)) > 1 and min(lengths) >= 35
    short = gym.make(ID, scenario=Crossing(), handover=Handover(duration=5)).unwrapped
    assert short.generator.signals(0).duration == 5
    keywords = {"scenario": Crossing(), "n_instances": 5, "per_instance": True}
    rows = baselines.compare(["strongest"], handover=Handover(), **keywords)
    rates = rows.query("method == 'strongest'")["handover_rate"]
    assert len(rates) == 5 and rates.between(1 / 45, 1 / 35).all()
    with pytest.raises(InputError, match=r"Crossing.*more than its n_stations"):
        gym.make(ID, scenario=Crossing(n_stations=1))
    with pytest.raises(InputError, match="greedy does not work in handover"):
        baselines.compare(["greedy"], **keywords)


@pytest.mark.figures
def test_inspect_shows_a_logs_handovers_beside_those_of_a3(cli, tmp_path):
    command = ["inspect", "--handover", "--rx-power", FAULTS / "ho_best_neighbour.csv"]
    status, out, _ = cli(*command, "--out", "drive.png")
    rows = [line.split() for line in out.splitlines()]
    assert status == 0 and ["the", "log", "1", "21.5"] in rows
    assert ["A3,", "set", "3", "1", "0"] in [row[:5] for row in rows]
    times = [float(row[-1]) for row in rows if row[:1] in (["the"], ["A3,"])]
    pixels = np.array(pytest.importorskip("PIL.Image").open(tmp_path / "drive.png"))
    rings = [np.flatnonzero((pixels[row, 110:935] < 90).all(axis=1)) + 110 for row in (355, 377)]
    assert [ring.mean() for ring in rings] == pytest.approx(
        [104 + 836 * t / 40 for t in times], abs=6
    )
    (facts,) = json.loads(cli(*command, "--json", "--duration", 15)[1])["recordings"]
    assert facts["stretches"] == [[0, 13], [13, 26], [26, 40]]
    status, _, errors = cli(*command[:3], FAULTS / "ho_serving_only.csv")
    assert status == 2 and "too few to judge any method" in errors
