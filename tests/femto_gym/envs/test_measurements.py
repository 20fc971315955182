"""Errors of measurement, and late reports of the queues."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import play
from scipy.stats import kstest
from traffic_oracles import DISCIPLINES, RADIO, traces

from femto_gym.envs.seal import Seal
from femto_gym.traffic import Trace, Traffic, simulate

ID = "femto_gym/TrafficAssociation-v0"
NOISE_DBM = -174 + 9 + 10 * np.log10(20e6)


def made(trace, observation="full", **traffic):
    keywords = {"n_stations": trace.n_stations, "radio": RADIO, "observation": observation}
    return gym.make(ID, traffic=Traffic(n_arrivals=5, **traffic), **keywords)


def measured_dbm(seen):
    return 10 * np.log10(np.exp2(seen["signal"].astype(float)) - 1) + NOISE_DBM


@given(
    traces(), st.sampled_from(DISCIPLINES), st.sampled_from([0, 3]), st.sampled_from([0, 0.02, 9])
)
def test_the_queues_run_on_the_truth_and_report_it_when_due(trace, discipline, error, period):
    env = made(
        trace,
        discipline=discipline,
        measurement_error_db=error,
        report_period=period,
        power_db=(0, -6),
    )
    env.action_space.seed(0)
    counts = []
    total, info = play(
        env,
        lambda seen: counts.append(seen["files"]) or env.sample_action(),
        options={"trace": trace},
    )
    true = simulate(trace, env.assignment, env.traffic, RADIO, env.power_db)
    assert env.latency.tolist() == true.tolist() and info["mean_latency"] == true.mean()
    assert total == pytest.approx(-1e3 * true.mean())
    arrival = trace.arrival_time - trace.arrival_time[0]
    for file, shown in enumerate(counts):
        reported = arrival[file] // period * period if period else arrival[file]
        held = env.assignment[:file][(arrival + true)[:file] > reported]
        assert (
            np.round(np.exp2(shown) - 1).tolist()
            == np.bincount(held, minlength=len(shown)).tolist()
        )


def test_errors_are_normal_and_the_mask_follows_them():
    rng = np.random.default_rng(0)
    trace = Trace(np.arange(500.0), rng.uniform(-75, -60, (4, 500)), np.full(500, 1e5))
    env, seen = made(trace, measurement_error_db=3, candidate_db=5), []
    play(env, lambda each: seen.append(each) or 0, options={"trace": trace})
    measured = np.array([measured_dbm(each) for each in seen])
    errors = measured - trace.rx_power_dbm.T
    assert kstest(errors.ravel(), "norm", (0, 3)).pvalue > 0.01
    assert abs(np.corrcoef(errors.T) - np.eye(4)).max() < 0.15
    masks = [each["action_mask"] for each in seen]
    np.testing.assert_array_equal(masks, measured >= measured.max(axis=1, keepdims=True) - 5)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_report_at_every_step_without_error_changes_no_observation(discipline):
    usual = Traffic(n_arrivals=150, discipline=discipline, sizes="exponential")
    envs = [
        gym.make(ID, traffic=each) for each in (usual, replace(usual, measurement_error_db=1e-9))
    ]
    seen = [env.reset(seed=0)[0] for env in envs]
    for _ in range(150):
        np.testing.assert_allclose(*seen, atol=1e-4)
        action = envs[0].sample_action()
        seen = [env.step(action)[0] for env in envs]


def test_an_old_report_s_estimates_allow_for_its_age():
    trace = Trace([0, 0.01, 0.02, 1], [[-40.0] * 4], [4e6] * 4)  # Each takes 27 ms.
    env = made(trace, "local", report_period=100)
    env.reset(options={"trace": trace})
    seen = [
        dict(zip(env.feature_names, np.exp2(env.step(0)[0]) - 1, strict=True)) for _ in range(3)
    ]
    unit = 4e6 / (20e6 * 7.4)
    assert [each["files"] for each in seen] == pytest.approx([1, 2, 3], rel=1e-4)
    assert [each["drain"] for each in seen] == pytest.approx(
        [1 - 0.01 / unit, 2 - 0.02 / unit, 0], abs=1e-4
    )


@pytest.mark.parametrize("objective", ["latency", "proportional-fair"])
def test_a_fork_has_the_measured_powers_and_the_reported_queues(objective):
    traffic = Traffic(n_arrivals=60, measurement_error_db=3, report_period=0.5)
    env = gym.make(ID, traffic=traffic, observation="full", shaping=True, objective=objective)
    seen = [env.reset(seed=2)[0]]
    seen += [env.step(env.action_masks().argmax())[0] for _ in range(30)]
    fork = env.fork(0)
    noise_dbm = env.radio.noise_figure_db - 9  # beyond that of `measured_dbm`
    measured = np.array([measured_dbm(each) for each in seen]).T + noise_dbm
    np.testing.assert_allclose(fork.trace.rx_power_dbm[:, :31], measured, atol=0.05)
    assert fork.snapshot.file.tolist() == env.snapshot.file.tolist()
    held, now = env.snapshot.file, env.trace.arrival_time[30]
    again = fork.fork(1), env.fork(1)
    for each in (fork, *again):
        returns = [each.step(each.action_masks().argmax())[1] for _ in range(30)]
    assert np.isfinite(returns).all() and again[0].latency.tolist() == again[1].latency.tolist()
    assert len(held) and (fork.trace.arrival_time[held] + fork.latency[held] > now).all()


def overloaded(discipline, period, **traffic):
    traffic |= {"load": 4, "n_arrivals": 1500, "sizes": "exponential", "measurement_error_db": 3}
    return Traffic(discipline=discipline, report_period=period, **traffic)


def waiting(queues, station):
    """A station's waiting entries, with the next to be served last."""
    lines = queues.directory[0, station, : queues.stations["n_blocks"][0, station]]
    assert (lines["count"][:-1] >= 16).all()  # The arrays have room for no emptier blocks.
    blocks = [queues.blocks[0, line["block"], : line["count"]] for line in lines]
    return np.concatenate([queues.blocks[0, 0, :0], *blocks])


@pytest.mark.parametrize("discipline", ["spt", "srpt", "fcfs"])
def test_long_reported_queues_hold_the_true_files_in_the_measured_order(discipline):
    env = gym.make(ID, traffic=overloaded(discipline, 0)).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    queues, known = env.batch.queues, env.batch.reported
    for file in range(1500):
        env.step(env.sample_action())
        for station in range(6 if file % 50 == 0 else 0):
            true, told = waiting(queues, station), waiting(known, station)
            time = true["bits"] / known.files["full_rate"][0, true["file"]]
            order = np.argsort(true["file"] if discipline == "fcfs" else time)[::-1]
            assert told["file"].tolist() == true["file"][order].tolist()
            assert told["time"].tolist() == time[order].tolist()
            assert known.stations["work"][0, station] == pytest.approx(time.sum())
    assert np.isfinite(env.latency).all()


def sealed(traffic):
    truth, shown = (gym.make(ID, traffic=traffic).unwrapped for _ in range(2))
    truth.reset(seed=0)
    truth.action_space.seed(0)
    seal = Seal(truth, shown, {"trace": truth.trace})
    seal.judging = True
    shown.reset()
    return truth, shown


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("period", [0, 0.1])
def test_a_sealed_method_knows_exactly_what_the_controller_does(discipline, period):
    truth, shown = sealed(overloaded(discipline, period, power_db=(0, -6)))
    for file in range(600):
        shown.step(truth.action_space.sample())  # Some are masked.
        if file % 40 == 0:
            np.testing.assert_equal(tuple(shown.snapshot), tuple(truth.snapshot))
            assert shown.batch.state.reward[0] == 0
    for station in range(6):
        np.testing.assert_array_equal(
            *(waiting(each.batch.reported, station) for each in (shown, truth))
        )


@pytest.mark.parametrize("period", [0, 0.1])
def test_reports_and_the_seal_touch_only_the_files_that_have_moved(period):
    truth, shown = sealed(overloaded("spt", period))
    for _ in range(1400):
        shown.step(truth.sample_action())
    held = truth.snapshot.file
    finishes = [each.batch.reported.files["finish"][0] for each in (truth, shown)]
    for finish, mark in zip(finishes, (-1, -2), strict=True):
        finish[held] = mark  # Whatever tells of a file writes over this.
    for _ in range(40):
        shown.step(truth.sample_action())
    assert len(held) > 700
    for finish, mark in zip(finishes, (-1, -2), strict=True):
        assert 0 < (finish[held] != mark).sum() < 60
