"""A power level for each file."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from oracles import case, play
from traffic_oracles import DISCIPLINES, RADIO, link_rate, slow_latencies, traces

from femto_gym import InputError, Instance
from femto_gym.scenarios.pool import UserPool
from femto_gym.traffic import Trace, Traffic, simulate

ID, LEVELS = "femto_gym/TrafficAssociation-v0", (0, -5, -10, -15)


def made(trace, observation="local", **traffic):
    traffic = Traffic(**{"power_db": LEVELS, "n_arrivals": 5, "candidate_db": None} | traffic)
    keywords = {"n_stations": trace.n_stations, "radio": RADIO, "observation": observation}
    return gym.make(ID, traffic=traffic, **keywords)


@pytest.mark.parametrize("record", case("power")["cases"])
def test_simulate_and_the_environment_give_the_independent_latencies(record):
    trace = Trace(record["arrival_time"], record["rx_power_dbm"], record["bits"])
    stations, power_db = record["assignment"], record["power_db"]
    assert len(record["latency"]) == 8
    for name, expected in record["latency"].items():
        kind = dict(zip(("discipline", "interference"), name.split(), strict=True))
        found = simulate(trace, stations, Traffic(**kind), RADIO, power_db=power_db)
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        env = made(trace, **kind)
        actions = (4 * k + LEVELS.index(db) for k, db in zip(stations, power_db, strict=True))
        total, _ = play(env, lambda _: next(actions), options={"trace": trace})  # noqa: B023
        assert env.latency.tolist() == found.tolist() and env.power_db.tolist() == power_db
        assert env.assignment.tolist() == stations and total == pytest.approx(-1e3 * found.mean())


@given(
    traces(), st.sampled_from(DISCIPLINES), st.sampled_from(["busy", "always"]), st.integers(0, 99)
)
def test_any_levels_give_the_latencies_of_the_definitions(trace, discipline, interference, seed):
    rng, traffic = (
        np.random.default_rng(seed),
        Traffic(discipline=discipline, interference=interference),
    )
    stations = (trace.permitted * rng.uniform(1, 2, trace.permitted.shape)).argmax(axis=0)
    power_db = rng.choice([0, -3, -20], trace.n_files)
    expected = slow_latencies(trace, stations, traffic, power_db)
    np.testing.assert_allclose(simulate(trace, stations, traffic, RADIO, power_db), expected, 1e-6)


def test_at_full_power_the_blocks_of_that_level_are_the_usual_observation():
    plain, levelled = (
        gym.make(ID, traffic=Traffic(n_arrivals=200, power_db=p)) for p in ((0,), (-5, 0))
    )
    usual, seen = plain.reset(seed=1)[0], levelled.reset(seed=1)[0]
    assert levelled.feature_names[:32] == plain.feature_names and levelled.action_space.n == 12
    for _ in range(200):
        np.testing.assert_array_equal(seen.reshape(6, 2, 35)[:, 1, :32].ravel(), usual)
        assert levelled.action_masks().tolist() == plain.action_masks().repeat(2).tolist()
        station = plain.sample_action()
        (usual, reward, *_), (seen, same, *_) = plain.step(station), levelled.step(2 * station + 1)
        assert reward == same


def test_the_features_of_a_level_follow_from_the_links():
    trace = Trace([0, 0.001], [[-70.0, -80.0], [-85.0, -72.0]], [4e6, 4e6])
    env = made(trace)
    env.reset(options={"trace": trace})
    blocks = np.exp2(env.step(2)[0].reshape(2, 4, -1).astype(float)) - 1  # station 0 at -10 dB
    seen, shares = (
        dict(zip(env.feature_names, blocks.T, strict=True)),
        10 ** (np.array(LEVELS) / 10),
    )
    now, full = (
        np.array([link_rate(trace, 1, 1, [0], np.array([own, p])) for p in shares])
        for own in (0.1, 1)
    )
    np.testing.assert_allclose(seen["time_now"][:, 1] / seen["time"][:, 1], full / now, rtol=1e-3)
    np.testing.assert_allclose(seen["sinr_now"][:, 1], 2 ** (now / 20e6) - 1, rtol=1e-4)
    np.testing.assert_allclose(seen["power_cut"][:, 1], 1 / shares - 1, rtol=1e-5)
    np.testing.assert_allclose(seen["station_power"], [[0.1, 0]] * 4, rtol=1e-5)
    alone = link_rate(trace, 0, 0, [], np.array([0.1, 1]))
    beside = np.array([link_rate(trace, 0, 0, [1], np.array([0.1, p])) for p in shares])
    np.testing.assert_allclose(seen["harm"][:, 1], 1 - beside / alone, rtol=1e-3)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("interference", ["busy", "always"])
def test_the_transmit_energy_is_each_file_s_watts_times_its_airtime(discipline, interference):
    trace = Trace([0, 0.01, 0.02], [[-70.0] * 3, [-np.inf] * 3], [4e6, 2e6, 1e6])
    env, levels = made(trace, discipline=discipline, interference=interference), iter([0, 2, 3])
    info = play(env, lambda _: next(levels), options={"trace": trace})[1]
    shares = 10 ** (env.power_db / 10)
    airtime = trace.bits / [link_rate(trace, 0, 0, [], share) for share in shares]
    assert info["transmit_energy"] == pytest.approx(10**1.6 * (shares * airtime).mean())  # 46 dBm


@pytest.mark.parametrize(("stated", "watts"), [(None, 1), ((20.0,), 0.1), ((40.0, 20.0), 10)])
def test_the_transmit_energy_of_an_own_network_goes_by_its_stated_power(stated, watts):
    network = Instance([[1.0], [2.0]], rx_power_dbm=[[-70.0], [-90.0]])
    scenario = UserPool(network, 1, RADIO, tx_power_dbm=stated)
    env = gym.make(ID, scenario=scenario, traffic=Traffic(n_arrivals=1, power_db=LEVELS))
    info = play(env, lambda _: 0, seed=0)[1]
    assert info["transmit_energy"] == pytest.approx(watts * info["mean_latency"])


@pytest.mark.parametrize("observation", ["local", "full"])
@pytest.mark.parametrize("more", [{}, {"measurement_error_db": 3, "report_period": 0.1}])
def test_the_checker_passes_and_a_vector_repeats_single_environments(observation, more):
    keywords = {"traffic": Traffic(n_arrivals=30, power_db=LEVELS, **more), "shaping": True}
    keywords |= {"observation": observation, "objective": "proportional-fair"}
    check_env(gym.make(ID, **keywords).unwrapped, skip_render_check=True)
    envs, env = gym.make_vec(ID, 3, **keywords), gym.make(ID, **keywords)
    envs.reset(seed=5), env.reset(seed=7)
    for _ in range(30):
        action = env.sample_action()
        (seen, rewards, *_), (own, reward, *_) = envs.step([0, 23, action]), env.step(action)
        last = {name: each[2] for name, each in seen.items()} if observation == "full" else seen[2]
        assert data_equivalence(last, own, exact=True) and rewards[2] == pytest.approx(reward)


def test_pictures_show_the_levels():
    trace = Trace([0, 0.001, 0.002], [[-70.0] * 3, [-80.0] * 3], [4e6] * 3)

    def shown(mode, actions):
        env = gym.make(ID, n_stations=2, traffic=Traffic(power_db=LEVELS), render_mode=mode)
        env.reset(options={"trace": trace})
        list(map(env.step, actions))
        return env.render()

    assert "2 files at -5, -15 dB" in shown("ansi", [1, 3]) and "dB" not in shown("ansi", [0, 0])
    assert (shown("rgb_array", [1, 3]) != shown("rgb_array", [0, 0])).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"power_db": (0, 3)}, "from -100 to 0"),
        ({"power_db": (0, -5, -5.0)}, "each level once"),
        ({"power_db": ()}, "power_db must be a list of 1 to 16"),
        ({"power_db": -5}, "power_db must be a list of 1 to 16"),
        ({"power_db": (0, np.nan)}, "finite"),
        ({"measurement_error_db": -1}, "measurement_error_db"),
        ({"report_period": -0.1}, "report_period"),
        ({"report_period": np.inf}, "finite"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Traffic(**settings)


def test_levels_are_refused_where_they_mean_nothing():
    trace = Trace([0, 1], [[-70.0, -70.0]], [1e6, 1e6])
    for wrong in ([0], [0, 1], [0, np.nan], "low"):
        with pytest.raises(InputError, match="power_db"):
            simulate(trace, [0, 0], Traffic(), RADIO, wrong)
    with pytest.raises(InputError, match="no received powers"):
        gym.make(
            ID, scenario="job-correlated", traffic=Traffic(power_db=LEVELS, interference="always")
        )
    with pytest.raises(InputError, match=r"power_db.* does not apply"):
        gym.make("femto_gym/CellControl-v0", traffic=Traffic(power_db=LEVELS))
