"""`simulate` against an independent implementation and ns-3, and the drawn signals."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

from femto_gym import InputError
from femto_gym.handover import A3, STANDARD_SETS, Handover, Signals, simulate
from femto_gym.handover.generator import SignalGenerator, handover_scenario
from femto_gym.radio import Links, UMa
from femto_gym.scenarios import GridScenario, HetNetScenario

CASES = json.loads((ROOT / "tests" / "cases" / "handover.json").read_text())


def events_of(case, rsrp_dbm, tick=0.01):
    rule = A3(case["offset_db"], case["time_to_trigger"])
    handover = Handover(filter_k=case["filter_k"], measurement_error_db=0)
    return simulate(Signals(rsrp_dbm[:, :, None], tick), rule, handover)


def drawn(key=0, scenario=None, n_users=20, **settings):
    handover = Handover(**settings)
    return SignalGenerator(handover_scenario(scenario, handover, n_users), handover).signals(key)


@pytest.mark.parametrize("case", CASES["procedure"], ids=lambda case: case["name"])
def test_the_procedure_gives_the_independent_events(case):
    times = np.arange(0, case["times"][-1], 0.01)
    rsrp = np.array([np.interp(times, case["times"], each) for each in case["rsrp_dbm"]]).T
    found = [[e.time, e.kind, e.source, e.target] for e in events_of(case, rsrp)]
    assert found == case["events"]


@pytest.mark.parametrize("tick", [0.01, 0.003, 0.1, 0.25])
@pytest.mark.parametrize("case", CASES["ns3"], ids=lambda case: str(case["speed"]))
def test_handovers_start_when_those_of_ns3_do(case, tick):
    x = case["speed"] * np.arange(0, case["duration"], tick)[:, None] - case["gap"] * np.arange(3)
    events = events_of(case, -33.7 - 20 * np.log10(np.hypot(x, case["y"])), tick)
    starts = [(e.time, e.source, e.target) for e in events if e.kind == "start"]
    np.testing.assert_allclose(starts, case["starts"], atol=0.03)


def test_quicker_settings_trade_failures_for_ping_pongs_and_speed_adds_failures():
    def rates(signals, number):
        rule, filter_k = STANDARD_SETS[number]
        count = (
            simulate(signals, rule, Handover(filter_k=filter_k)).to_frame()["kind"].value_counts()
        )
        done, failed = (
            count["handover"] + count.get("ping-pong", 0),
            count.get("handover-failure", 0),
        )
        return failed / (done + failed), count.get("ping-pong", 0) / done

    signals = {speed: drawn(n_users=150, speed_kmh=speed) for speed in (10, 30, 120)}
    failures, ping_pongs = np.transpose([rates(signals[30], number) for number in (1, 2, 3, 4)])
    assert (np.diff(failures) < 0).all() and (np.diff(ping_pongs) > 0).all()
    assert (np.diff([rates(each, 3)[0] for each in signals.values()]) > 0).all()


def test_the_measurement_error_has_its_deviation():
    signals = Signals(np.full((2, 2, 400), -80.0), tick=0.2, is_exact=True)
    env = gym.make("femto_gym/Handover-v0", scenario=signals, observation="full")
    errors = 50 * env.reset(seed=0)[0]["rsrp"] - 43
    assert abs(errors.mean()) < 0.15 and errors.std() == pytest.approx(1.216, rel=0.08)


def test_a_small_cell_offset_attracts_users():
    signals = Signals(np.tile([[-80.0], [-83.0]], (2, 1, 1)), tick=2, is_macro=[True, False])
    exact = Handover(measurement_error_db=0)
    assert simulate(signals, A3(2, 0, small_cell_db=4.9), exact) == []
    assert [e.kind for e in simulate(signals, A3(2, 0, 5.1), exact)] == ["start", "handover"]


def test_events_export_as_a_table(tmp_path):
    events = simulate(drawn(duration=5))
    events.save(tmp_path / "events.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "events.csv"), events.to_frame())
    assert len(events) > 10 and events.to_frame()["time"].is_monotonic_increasing


def test_users_keep_their_speeds_and_rsrp_is_one_subcarrier_s():
    signals = drawn(speed_kmh=(0, 36, 108), duration=4)
    speed = np.median(np.linalg.norm(np.diff(signals.user_xy, axis=0), axis=2), axis=0) / 0.2
    np.testing.assert_allclose(speed[:6], [0, 10, 30] * 2, atol=1e-9)
    assert np.ptp(signals.rsrp_dbm[:, :, 0], axis=0).max() < 1e-3
    assert signals.noise_dbm == pytest.approx(-174 + 41.76 + 9, abs=0.01)
    assert -90 < np.median(signals.rsrp_dbm.max(axis=1)) < -50


def test_cells_go_dark_and_come_back_at_their_rates():
    dark = np.isinf(
        drawn(n_users=1, duration=600, outage_rate=0.05, outage_time=4).rsrp_dbm[:, :, 0]
    )
    outages = (dark[1:] & ~dark[:-1]).sum()
    assert dark.sum() * 0.2 / outages == pytest.approx(4, rel=0.1)
    assert outages / ((~dark).sum() * 0.2) == pytest.approx(0.05, rel=0.1)


def test_the_line_of_sight_changes_gradually_and_keeps_its_probability():
    sight = np.linspace(0.0005, 0.9995, 1000)
    links = Links(np.full(1000, 100.0), 25.0, 1.5, 0 * sight, sight)
    soft, hard = UMa(soft_sight=True)(links), UMa()(links)
    assert soft.mean() == pytest.approx(hard.mean(), abs=0.1) and (np.diff(soft) >= 0).all()
    assert np.diff(soft).max() < np.diff(hard).max() / 50


ONES = np.ones((3, 2, 1))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Signals(-80 * ONES[:, :, 0]), r"shape \(ticks, cells, users\)"),
        (lambda: Signals(-80 * ONES[:1]), "at least two ticks"),
        (lambda: Signals([[[1]], [[1, 2]]]), "rectangular"),
        (lambda: Signals(1e-9 * ONES), "hardly in dBm"),
        (lambda: Signals(60 * ONES), "must be in dBm"),
        (lambda: Signals(-np.inf * ONES), "nobody hears"),
        (lambda: Signals(-80 * ONES * [[[1]], [[np.nan]], [[1]]]), "tick 1 .* Fill the gap"),
        (lambda: Signals(np.broadcast_to(-80.0, (10**6, 100, 10))), "the limit is 50,000,000"),
        (lambda: Signals(-80 * ONES, tick=0), "tick"),
        (lambda: Signals(-80 * ONES, noise_dbm=1e-12), "noise_dbm"),
        (lambda: Signals(-80 * ONES, is_macro=[True]), r"is_macro .* \(2,\)"),
        (lambda: simulate(-80 * ONES), "must be a Signals"),
        (lambda: A3(time_to_trigger=160), r"from 0 to 10 \(s\)"),
        (lambda: Handover(speed_kmh=(3, -1)), "speed_kmh"),
        (lambda: Handover(speed_kmh=()), "speed_kmh.*1 or more"),
        (lambda: Handover(demand_bps=0), "demand_bps"),
        (lambda: Handover(q_in_db=-9), "q_in_db"),
        (lambda: drawn(duration=1e5), "the limit is"),
        (lambda: drawn(scenario=HetNetScenario(fading=True)), "Drop fading"),
        (lambda: drawn(scenario=GridScenario(fading=True)), "Drop fading"),
        (lambda: drawn(scenario="job-correlated"), "cannot move"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
