"""Rules, agents and comparisons under power levels, imperfect measurements and other objectives."""

import itertools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import play
from traffic_oracles import NOISE_MW, RADIO

import baselines
from baselines.learning.agents.agent import SHIPPED
from femto_gym import InputError
from femto_gym.traffic import Control, DailyTraffic, Trace, Traffic, simulate

ID, LEVELS = "femto_gym/TrafficAssociation-v0", (0, -5, -10, -15)
POWER = Traffic(n_arrivals=100, power_db=LEVELS)
BRIEF = {"steps": 3200, "n_envs": 16, "validation": 2}


def squared(latency, bits):
    return latency**2


def after(method, traffic=POWER, **options):
    env = gym.make(ID, traffic=traffic)
    play(env, baselines.make_policy(method, env, **options), seed=0)
    return env


@pytest.mark.parametrize("method", ["range-expansion", "greedy", "random", "alpha-optimal"])
def test_a_rule_that_knows_no_levels_sends_at_the_highest(method):
    options = {"bias_db": 9, "window_db": 5} if method == "alpha-optimal" else {}
    env = after(method, Traffic(n_arrivals=100, power_db=(-5, 0, -10)), **options)
    assert set(env.power_db) == {0}
    if method != "alpha-optimal":
        assert env.latency.tolist() == after(method, Traffic(n_arrivals=100)).latency.tolist()


def test_the_power_rules_choose_their_levels():
    env = after("fixed-power", macro_db=-9, small_cell_db=-5)
    assert env.power_db.tolist() == np.where(env.assignment == 0, -10, -5).tolist()
    env = after("snr-target", macro_snr_db=35, small_cell_snr_db=25)
    snr_db = env.trace.rx_power_dbm[env.assignment, range(100)] - 10 * np.log10(NOISE_MW)
    margins = snr_db - np.where(env.assignment == 0, 35, 25)
    expected = [min([db for db in LEVELS if margin + db >= 0], default=0) for margin in margins]
    assert env.power_db.tolist() == expected and len(set(expected)) == 4


def test_marginal_takes_the_station_and_level_with_the_least_total_latency():
    rng = np.random.default_rng(1)
    trace = Trace(np.arange(8) * 0.004, rng.uniform(-70, -40, (3, 8)), np.full(8, 4e6))
    env = gym.make(ID, n_stations=3, traffic=POWER, radio=RADIO)
    plain = {"macro_power_cost": 0, "small_cell_power_cost": 0, "macro_factor": 1, "window_db": 99}
    play(env, baselines.make_policy("marginal", env, **plain), options={"trace": trace})
    for count in range(1, 9):
        so_far = Trace(
            trace.arrival_time[:count], trace.rx_power_dbm[:, :count], trace.bits[:count]
        )
        stations, levels = env.assignment[:count], env.power_db[:count]
        totals = {
            (k, db): simulate(so_far, [*stations[:-1], k], POWER, RADIO, [*levels[:-1], db]).sum()
            for k, db in itertools.product(range(3), LEVELS)
        }
        assert totals[stations[-1], levels[-1]] == pytest.approx(min(totals.values()))
    assert len(set(env.power_db)) > 1


@pytest.mark.parametrize("settings", [{}, {"observation": "full"}, {"policy": "mlp"}])
def test_a_run_trains_on_levels_and_refuses_others(settings, tmp_path):
    run = baselines.train(traffic=POWER, out=tmp_path / "run", **BRIEF, **settings)
    methods = [{"run": run, "plain": SHIPPED / "traffic"}, "planner@forks=2", "linear"]
    table = baselines.compare(methods, traffic=POWER, n_instances=2)
    assert table["failed"].tolist() == [0, 2, 0, 0] and table.loc["run", "transmit_energy"] > 0
    assert "was made for the power levels (0.0,)" in table.loc["plain", "error"]
    other = Traffic(n_arrivals=100, power_db=(0, -3))
    assert (
        "train one for these"
        in baselines.compare(run, traffic=other, n_instances=1)["error"].item()
    )


@pytest.mark.parametrize("objective", ["proportional-fair", squared])
def test_training_and_comparing_take_an_objective(objective, tmp_path):
    request = {"traffic": Traffic(n_arrivals=100, sizes="exponential"), "objective": objective}
    run = baselines.train(out=tmp_path / "run", **BRIEF, **request)
    methods, seen = [{"run": run}, "range-expansion", "agent"], []
    metric = {"kept": lambda trace, stations: seen.append((trace, stations)) or 0}
    rows = baselines.compare(
        methods, n_instances=1, metrics=metric, per_instance=True, out=tmp_path / "out", **request
    )
    latency = [simulate(*each, request["traffic"], RADIO) for each in seen]
    if objective is squared:
        values = np.mean(np.square(latency), axis=1)
        gaps = values / values[1] - 1
    else:
        values = np.log(latency / seen[0][0].bits).mean(axis=1)
        gaps = np.exp(values - values[1]) - 1
    np.testing.assert_allclose(rows[["value", "gap"]].T, [values, gaps], atol=1e-12)
    progress = pd.read_csv(run / "progress.csv")
    assert progress["value"].iloc[-1] < progress["value"].iloc[0]


def test_the_commands_take_the_settings(cli, tmp_path):
    brief = ("--n-arrivals", 50, "--n-instances", 2, "-m", "marginal")
    status, out, err = cli(
        "compare",
        "--traffic",
        "--power-db",
        "0,-10",
        "--report-period",
        0.1,
        "--objective",
        "proportional-fair",
        "--sweep",
        "measurement_error_db=0,3",
        "--out",
        "errors",
        *brief,
    )
    assert status == 0 and "levels of 0, -10 dB, errors of 3 dB, reports every 0.1 s" in out, err
    assert (tmp_path / "errors" / "sweep.png").exists()
    status, out, err = cli(
        "compare",
        "--control",
        "--small-cell-power",
        "38.864-1",
        "--deadline",
        0.1,
        *brief[:-1],
        "always-on",
        "--out",
        "day",
    )
    assert (
        status == 0 and 0 < pd.read_csv(tmp_path / "day" / "summary.csv")["on_time"].item() <= 1
    ), err


def test_under_a_service_limit_the_score_is_energy_and_a_miss_has_none(tmp_path):
    def asleep(env):
        return lambda _: np.array([1, 0, 0, 0, 0, 0])

    control = Control(n_periods=6, small_cell_power="38.864-1", deadline=0.1, on_time=0.9)
    request = {"control": control, "traffic": DailyTraffic(n_arrivals=600, load=0.5)}
    sizes = {"steps": 192, "evolution_steps": 192, "n_envs": 8, "validation": 8}
    run = baselines.train(out=tmp_path / "run", **sizes, **request)
    methods = ["always-on", "clock-sleep", asleep, {"seeds": [asleep, "always-on"], "run": run}]
    table = baselines.compare(methods, n_instances=6, out=tmp_path / "out", **request)
    assert table["value"].tolist() == table["energy_per_file"].tolist()
    assert (table["on_time"][:2] >= 0.9).all() and table.loc["clock-sleep", "gap_mean"] < 0
    assert table["gap_mean"][["asleep", "seeds"]].isna().all() and not table["failed"].any()
    assert "For asleep, only" in (tmp_path / "out" / "table.md").read_text()
    progress = pd.read_csv(run / "progress.csv")
    keeping = progress[progress["on_time"] >= 0.9]
    assert progress[progress["best"]].index[-1] == keeping["value"][::-1].idxmin()
    with pytest.raises(InputError, match="applies only with deadline"):
        Control(on_time=0.9)
