import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import case
from scipy import stats
from traffic_oracles import DISCIPLINES, RADIO, full_times, slow_latencies, traces

from femto_gym import InputError, schedule
from femto_gym.radio import Radio
from femto_gym.scenarios import make_scenario
from femto_gym.traffic import Trace, Traffic, simulate

CASES = case("traffic")


@pytest.mark.parametrize("record", CASES["traces"])
def test_every_discipline_and_interference_gives_the_published_latencies(record):
    trace = Trace(record["arrival_time"], record["rx_power_dbm"], record["bits"])
    radio = Radio(bandwidth_hz=CASES["bandwidth_hz"], noise_figure_db=CASES["noise_figure_db"])
    assert len(record["latency"]) == 8
    for name, expected in record["latency"].items():
        discipline, interference = name.split("/")
        traffic = Traffic(discipline=discipline, interference=interference)
        found = simulate(trace, record["assignment"], traffic, radio)
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@given(traces(), st.sampled_from(DISCIPLINES), st.sampled_from(["busy", "always"]), st.data())
def test_it_agrees_with_a_simulator_that_recomputes_everything(trace, discipline, kind, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    assignment = (rng.random(trace.permitted.shape) * trace.permitted).argmax(axis=0)
    traffic = Traffic(discipline=discipline, interference=kind)
    expected = slow_latencies(trace, assignment, traffic)
    np.testing.assert_allclose(simulate(trace, assignment, traffic, RADIO), expected, rtol=1e-9)


@pytest.mark.parametrize("discipline", ["spt", "srpt", "fcfs"])
def test_queues_that_grow_long_and_drain_again_keep_their_order(discipline):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1, 900) + rng.choice([0, 6, 12], 900))
    trace = Trace(times, rng.choice([-70.0, -72.0], (2, 900)), rng.choice([3e5, 1e6, 2e6], 900))
    assignment, traffic = rng.integers(2, size=900), Traffic(discipline=discipline)
    expected = slow_latencies(trace, assignment, traffic)
    np.testing.assert_allclose(simulate(trace, assignment, traffic, RADIO), expected, rtol=1e-9)


def one_queue(discipline, times, service):
    trace = Trace(times, None, service, rate=np.ones((1, len(times))))
    traffic = Traffic(discipline=discipline, interference="always")
    return simulate(trace, np.zeros(len(times), int), traffic, RADIO)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "spt"])
def test_a_station_is_an_m_g_1_queue(discipline):
    rate, count, rng = 0.7, 1_000_000, np.random.default_rng(1)
    size = np.linspace(0.2, 1.8, 100_001)  # Service times are uniform on this range.
    mean, square = size.mean(), (size**2).mean()
    below = rate * (size**2 - 0.2**2) / (2 * 1.6)
    expected = {
        "fcfs": mean + rate * square / (2 * (1 - rate * mean)),
        "ps": mean / (1 - rate * mean),
        "spt": mean + (rate * square / (2 * (1 - below) ** 2)).mean(),
    }[discipline]
    times = rng.exponential(1 / rate, count).cumsum()
    means = one_queue(discipline, times, rng.uniform(0.2, 1.8, count)).reshape(40, -1).mean(axis=1)
    margin = stats.t.ppf(0.9995, 39) * stats.sem(means)
    assert abs(means.mean() - expected) < margin < 0.03 * expected


@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_ciw_gives_the_same_finishing_times(discipline):
    rng, count = np.random.default_rng(0), 600
    times, bits = rng.exponential(0.04, count).cumsum(), rng.exponential(4e6, count)
    trace = Trace(times, rng.uniform(-90, -60, (3, count)), bits)
    assignment = trace.rx_power_dbm.argmax(axis=0)
    service = full_times(trace)[assignment, np.arange(count)]
    own = [np.flatnonzero(assignment == station) for station in range(3)]
    network = ciw.create_network(
        arrival_distributions=[
            ciw.dists.Sequential([*np.diff(times[files], prepend=0), np.inf]) for files in own
        ],
        service_distributions=[ciw.dists.Sequential(list(service[files])) for files in own],
        number_of_servers=[1 if discipline == "fcfs" else float("inf")] * 3,
        routing=np.zeros((3, 3)).tolist(),
    )
    theirs = ciw.Simulation(network, node_class=ciw.Node if discipline == "fcfs" else ciw.PSNode)
    theirs.simulate_until_max_customers(count, method="Finish")
    records = sorted(theirs.get_all_records(), key=lambda record: record.arrival_date)
    ours = simulate(trace, assignment, Traffic(discipline=discipline, interference="always"), RADIO)
    assert (ours > 1.5 * service).mean() > 0.2
    np.testing.assert_allclose(times + ours, [record.exit_date for record in records], rtol=1e-9)


@pytest.mark.parametrize("name", ["paper-closed", "3gpp-hetnet"])
@pytest.mark.parametrize("discipline", ["spt", "srpt"])
def test_files_of_one_instant_get_the_papers_schedule(name, discipline):
    scenario, rng = make_scenario(name), np.random.default_rng(0)
    instance = scenario.draw(rng)
    assignment = (rng.random(instance.permitted.shape) * instance.permitted).argmax(axis=0)
    trace = Trace(np.zeros(80), instance.rx_power_dbm, np.full(80, scenario.radio.packet_bits))
    traffic = Traffic(discipline=discipline, interference="always", max_efficiency=np.inf)
    found = simulate(trace, assignment, traffic, scenario.radio)
    np.testing.assert_allclose(found, schedule(instance, assignment).latency, rtol=1e-9)


def test_a_file_that_arrives_as_another_ends_is_in_time_to_be_next():
    assert one_queue("spt", [0, 0.5, 1], [1, 4, 2]).tolist() == [1, 6.5, 2]


def test_a_recorded_clock_costs_no_precision():
    assert one_queue("fcfs", [1.7e9, 1.7e9 + 1], [1e-9, 0.1])[0] == 1e-9


def test_a_far_stronger_interferer_leaves_no_trace_once_it_stops():
    trace = Trace([0, 0], [[-90.0, -200.0], [120.0, 0.0]], [4e6, 4e3])
    expected = slow_latencies(trace, [0, 1], Traffic())
    np.testing.assert_allclose(simulate(trace, [0, 1], Traffic(), RADIO), expected, rtol=1e-12)


GOOD = {"arrival_time": [0, 1, 2], "rx_power_dbm": np.full((2, 3), -70.0), "bits": [1, 1, 1]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_time": [0, 2, 1]}, "row 2.*before the previous"),
        ({"arrival_time": [-1, 0, 1]}, "row 0.*is -1"),
        ({"arrival_time": [0, np.nan, 1]}, "row 1.*NaN"),
        ({"arrival_time": []}, "at least one file"),
        ({"arrival_time": ["a", "b", "c"]}, "real numbers"),
        ({"bits": [1, 1, 0]}, "row 2.*size is 0"),
        ({"bits": [1, 1]}, r"shape \(3,\), not \(2,\)"),
        ({"rx_power_dbm": np.zeros((3, 2))}, r"a row for each station.*not \(3, 2\)"),
        ({"rx_power_dbm": [[0, -np.inf, 0]] * 2}, "row 1: no station may serve"),
        ({"rx_power_dbm": [[0, 0, 0], [0, 0, np.nan]]}, "row 2.*station 1 is NaN"),
        ({"permitted": [[1, 1, 0]] * 2}, "row 2: no station may serve"),
        ({"carrier": [1, 2, 3]}, "each of 2 stations"),
        ({"rate": np.ones((2, 3))}, "not both"),
    ],
)
def test_a_bad_trace_is_refused_by_its_row(change, message):
    with pytest.raises(InputError, match=message):
        Trace(**GOOD | change)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ([0, 2, 0], "row 1.*0 to 1"),
        ([0, 0, 0.5], "row 2"),
        ([1, 0, 0], "row 0.*forbidden"),
        ([0], "3,"),
    ],
)
def test_a_bad_assignment_is_refused_by_its_row(assignment, message):
    trace = Trace(**GOOD, permitted=[[1, 1, 1], [0, 1, 1]])
    with pytest.raises(InputError, match=message):
        simulate(trace, assignment, Traffic(), RADIO)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"load": 0}, "load"),
        ({"load": np.nan}, "load"),
        ({"n_arrivals": 10**12}, "n_arrivals.*1,000,000"),
        ({"sizes": "pareto"}, "lognormal"),
        ({"discipline": "lifo"}, "srpt"),
        ({"profile": [1, -1]}, "row 1"),
        ({"profile": []}, "at least one"),
        ({"profile": [0, 0]}, "0 throughout"),
        ({"candidate_db": -1}, "candidate_db"),
    ],
)
def test_bad_traffic_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Traffic(**keywords)
