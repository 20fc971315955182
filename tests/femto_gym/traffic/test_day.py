import numpy as np
import pytest
from scipy import stats

from femto_gym import InputError, Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import HetNetScenario, UserPool
from femto_gym.traffic import Arrivals, Control, DailyTraffic, Traffic
from femto_gym.traffic.day import HOURLY_LOAD, DayGenerator, span_of
from femto_gym.traffic.generator import TraceGenerator

HETNET = HetNetScenario(n_stations=5, hotspot_share=1, hotspot_radius=5)


def test_arrivals_follow_the_measured_hours_and_the_busiest_has_the_load():
    traffic = Traffic(n_arrivals=20_000, load=0.5)
    day = DayGenerator(HETNET, traffic, Control()).trace(1)
    counts = np.bincount((24 * day.arrival_time / day.duration).astype(int))
    expected = 20_000 * np.divide(HOURLY_LOAD, sum(HOURLY_LOAD))
    assert stats.chisquare(counts, expected).pvalue > 0.01
    busiest = expected[19] / (day.duration / 24)
    assert busiest == pytest.approx(0.5 * TraceGenerator(HETNET, traffic).capacity(1) / 4e6, 0.01)


def test_an_own_profile_leaves_its_empty_hours_empty():
    traffic = Traffic(n_arrivals=800, arrival_rate=10, profile=[0, 3, 1, 0])
    day = DayGenerator(HETNET, traffic, Control()).trace(2)
    assert span_of(day) == (0, pytest.approx(240))
    counts = np.histogram(day.arrival_time, [0, 60, 120, 180, 240])[0]
    assert counts[0] == counts[3] == 0 and counts[1] == pytest.approx(600, abs=40)


@pytest.mark.parametrize("shift", [0, 0.5, 1])
def test_half_of_the_hotspots_are_busier_in_working_hours(shift):
    day = DayGenerator(HETNET, Traffic(n_arrivals=20_000), Control(hotspot_shift=shift)).trace(3)
    hour, cell = 24 * day.arrival_time / day.duration, day.rx_power_dbm[1:].argmax(axis=0)
    working, evening = (
        np.bincount(cell[hours], minlength=4) / hours.sum()
        for hours in ((hour > 9) & (hour < 16), hour > 19)
    )
    tilt = np.sort((working - evening) / (working + evening))
    np.testing.assert_allclose(tilt, shift * np.array([-1, -1, 1, 1]), atol=0.06)


@pytest.mark.parametrize("n_stations", [1, 2])
def test_a_lone_hotspot_keeps_all_users_and_a_key_decides_the_day(n_stations):
    pool = UserPool(HetNetScenario(n_stations=n_stations, n_users=5).instance(0), 5)
    days = DayGenerator(pool, Traffic(n_arrivals=200), Control(hotspot_shift=1))
    assert all(len(np.unique(days.trace(key).rx_power_dbm[0])) == 5 for key in range(4))
    assert days.trace(0) == days.trace(0) != days.trace(1)


def test_recorded_arrivals_span_the_day():
    traffic = Traffic(arrivals=Arrivals([1000, 1004, 1010]))
    assert span_of(DayGenerator(HETNET, traffic, Control()).trace(0)) == (1000, 10)


def test_links_far_under_the_noise_serve_nobody():
    radio = Radio(bandwidth_hz=1e7)  # Its noise is -104 dBm.
    power = np.array([[-90.0, -113, -115], [-115, -100, -120]])
    pool = UserPool(Instance(radio.service_time(power), rx_power_dbm=power), 3, radio)

    def links(floor_db):
        day = DayGenerator(pool, Traffic(n_arrivals=50), Control(min_snr_db=floor_db)).trace(0)
        return set(day.rx_power_dbm[day.permitted].tolist())

    assert links(-10) == {-90, -113, -100} and links(None) == set(power.ravel().tolist())
    with pytest.raises(InputError, match="no user hears a station 15 dB over the noise"):
        links(15)


def test_the_usual_day_grows_with_the_network_unless_its_length_is_given():
    counts = [DailyTraffic(load=0.3).on(n).n_arrivals for n in (6, 63, 1000)]
    assert counts == [12_000, 63_000, 30_000]
    assert DailyTraffic(n_arrivals=7, profile=[1, 2]).on(63) == Traffic(
        n_arrivals=7, profile=(1, 2)
    )
    with pytest.raises(InputError, match="load must be"):
        DailyTraffic(load=-1)
