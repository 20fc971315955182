from dataclasses import dataclass, replace

import numpy as np
import pytest
from oracles import ROOT
from scipy import sparse, stats
from scipy.optimize import linprog

from femto_gym import InputError, Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import (
    UserPool,
    from_rx_power,
    from_service_times,
    from_sites,
    make_scenario,
)
from femto_gym.traffic import Arrivals, Traffic, read_arrivals, simulate
from femto_gym.traffic.generator import TraceGenerator

DATA = ROOT / "examples" / "data"
HETNET = make_scenario("3gpp-hetnet")


def makespan_per_user(time):
    """LP (8), by SciPy."""
    station, user = np.nonzero(time < 100 * time.min(axis=0))
    links, (stations, users) = np.arange(len(user)), time.shape
    loads = sparse.csr_array((time[station, user] / time.min(), (station, links)))
    found = linprog(
        np.r_[np.zeros(len(links)), 1],
        A_ub=sparse.hstack([loads, -np.ones((stations, 1))]),
        b_ub=np.zeros(stations),
        A_eq=sparse.csr_array((np.ones(len(links)), (user, links)), (users, len(links) + 1)),
        b_eq=np.ones(users),
    )
    return found.fun * time.min() / users


def capped_seconds_per_bit(power_dbm, radio, permitted=None):
    time = radio.service_time(power_dbm, None if permitted is None else ~permitted)
    return np.maximum(time / radio.packet_bits, 1 / (7.4 * radio.bandwidth_hz))


@pytest.mark.parametrize("name", ["paper-closed", "3gpp-hetnet"])
def test_the_load_is_a_share_of_what_lp_8_sustains(name):
    scenario = make_scenario(name)
    trace = TraceGenerator(scenario, Traffic(load=0.6, n_arrivals=8000)).trace(5)
    time = 4e6 * capped_seconds_per_bit(trace.rx_power_dbm, scenario.radio, trace.permitted)
    rate = trace.n_files / trace.arrival_time[-1]
    assert rate * makespan_per_user(time) == pytest.approx(0.6, rel=0.06)
    assert len(np.unique(trace.user_xy, axis=0)) == trace.n_files


def test_a_pools_capacity_is_that_of_all_its_users():
    network = make_scenario("3gpp-hetnet", n_users=400).instance(3)
    expected = 1 / makespan_per_user(capped_seconds_per_bit(network.rx_power_dbm, HETNET.radio))
    generator = TraceGenerator(UserPool(network), Traffic())
    assert generator.capacity(0) == pytest.approx(expected, rel=0.005)


def test_the_network_and_the_rate_do_not_depend_on_the_length_of_the_episode():
    short, long = (TraceGenerator(HETNET, Traffic(n_arrivals=n)).trace(1) for n in (10, 5000))
    assert np.array_equal(short.station_xy, long.station_xy)
    assert np.array_equal(short.arrival_time, long.arrival_time[:10])


@pytest.mark.parametrize(
    ("sizes", "law"),
    [
        ("exponential", stats.expon(scale=2e6)),
        ("lognormal", stats.lognorm(1.3, scale=2e6 * np.exp(-(1.3**2) / 2))),
        (lambda rng, count: rng.uniform(1e6, 3e6, count), stats.uniform(1e6, 2e6)),
    ],
)
def test_arrivals_are_poisson_and_sizes_follow_their_law(sizes, law):
    traffic = Traffic(arrival_rate=50, n_arrivals=2000, file_bits=2e6, sizes=sizes)
    trace = TraceGenerator(HETNET, traffic).trace(0)
    assert law.mean() == pytest.approx(2e6)
    assert stats.kstest(trace.bits, law.cdf).pvalue > 0.01
    assert stats.kstest(np.diff(trace.arrival_time), stats.expon(scale=0.02).cdf).pvalue > 0.01


def test_the_load_holds_for_own_sizes_of_another_mean():
    own = TraceGenerator(HETNET, Traffic(sizes=lambda rng, count: np.full(count, 4e5))).trace(0)
    usual = TraceGenerator(HETNET, Traffic()).trace(0)
    np.testing.assert_allclose(10 * own.arrival_time, usual.arrival_time)


def test_own_sizes_that_fail_are_named():
    def zeros(rng, count):
        return np.zeros(count)

    with pytest.raises(InputError, match=r"zeros.*row 0.*size is 0"):
        TraceGenerator(HETNET, Traffic(sizes=zeros))


@pytest.mark.parametrize(("profile_time", "cycle"), [(None, 80.0), (8.0, 8.0)])
def test_arrivals_follow_a_profile_whose_peak_has_the_rate(profile_time, cycle):
    traffic = Traffic(
        arrival_rate=100, n_arrivals=3500, profile=[4, 0, 1, 2], profile_time=profile_time
    )
    times = TraceGenerator(HETNET, traffic).trace(0).arrival_time
    counts = np.histogram(times % cycle, np.linspace(0, cycle, 5))[0]
    np.testing.assert_allclose(counts, [2000, 0, 500, 1000], rtol=0.12)
    assert times[-1] == pytest.approx(80, rel=0.05)


def test_a_file_of_a_survey_is_one_of_its_users():
    pool = from_rx_power(DATA / "rx_power.csv")
    trace = TraceGenerator(pool, Traffic(n_arrivals=200)).trace(0)
    assert {*map(tuple, trace.rx_power_dbm.T)} == {*map(tuple, pool.network.rx_power_dbm.T)}


def test_service_times_are_those_of_a_mean_file_and_need_constant_interference():
    pool = from_service_times(np.array([[0.25, 0.5]]))
    traffic = Traffic(interference="always", arrivals=Arrivals([0, 0, 9], [4e6, 4e6, 8e6]))
    trace = TraceGenerator(pool, traffic).trace(0)
    assert simulate(trace, [0, 1, 0], traffic, Radio()) == pytest.approx([0.25, 0.5, 0.5])
    assert TraceGenerator(pool, traffic).capacity(0) == pytest.approx(6 * 4e6, rel=0.005)
    with pytest.raises(InputError, match="--interference always"):
        TraceGenerator(pool, Traffic())


def test_the_radio_is_the_networks_own_and_never_a_guess():
    listed = from_sites(DATA / "sites.csv", DATA / "users.csv")
    assert TraceGenerator(listed, Traffic()).radio == HETNET.radio

    @dataclass
    class Own:
        n_stations, n_users = 2, 3

        def draw(self, rng):
            return Instance(np.ones((2, 3)), rx_power_dbm=rng.uniform(-80, -60, (2, 3)))

    with pytest.raises(InputError, match="radio="):
        TraceGenerator(Own(), Traffic())
    trace = TraceGenerator(Own(), Traffic(n_arrivals=50), Radio()).trace(0)
    assert np.unique(trace.rx_power_dbm, axis=1).shape == (2, 3)


def test_an_own_scenario_that_passes_on_drawn_instances_has_their_radio():
    radio = Radio(bandwidth_hz=7e6, noise_figure_db=3)

    class Own:
        n_stations, n_users = 6, 80
        draw = replace(HETNET, radio=radio).draw

    assert TraceGenerator(Own(), Traffic()).radio == radio


def test_recorded_arrivals_name_listed_users_or_get_a_place_for_each_label(tmp_path):
    (tmp_path / "log.csv").write_text("Time (ms);User;Size (kB)\n0;b;1,5\n250;a;2\n250;b;500\n")
    traffic = Traffic(arrivals=read_arrivals(tmp_path / "log.csv"))
    network = replace(HETNET.instance(0).select_users(np.arange(2)), user_names=("a", "b"))
    trace = TraceGenerator(UserPool(network, 2), traffic).trace(0)
    assert trace.arrival_time.tolist() == [0, 0.25, 0.25]
    assert trace.bits.tolist() == [12e3, 16e3, 4e6]
    assert np.array_equal(trace.rx_power_dbm, network.rx_power_dbm[:, [1, 0, 1]])
    first, second, third = TraceGenerator(HETNET, traffic).trace(0).user_xy.tolist()
    assert first == third != second
    with pytest.raises(InputError, match="row 0 is for the user 'b'"):
        TraceGenerator(UserPool(replace(network, user_names=("a", "c")), 2), traffic)
