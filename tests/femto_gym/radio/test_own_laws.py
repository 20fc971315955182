"""An own rate law, and a bandwidth and a backhaul per station, in all five environments."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from oracles import ROOT
from traffic_oracles import slow_latencies

from femto_gym import InputError, Instance, Task
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.files import load_instance, save_instance
from femto_gym.handover import Handover, Signals, read_signals
from femto_gym.radio import Radio, RateTable, Shannon, UMi
from femto_gym.scenarios import Dynamics, HetNetScenario, Tier, UserPool, make_scenario
from femto_gym.scenarios.world import draw_world
from femto_gym.traffic import Control, DailyTraffic, Trace, Traffic, simulate

CASES = json.loads((ROOT / "tests" / "cases" / "own_model.json").read_text())
TABLE = RateTable(**CASES["rate_table"])

# A macro of 20 MHz, beside three small cells that share 100 MHz and have a backhaul.
SMALL_CELL = Tier(30.0, UMi(), 10.0, bandwidth_hz=100e6, backhaul_bps=300e6)
RADIO = Radio(bandwidth_hz=20e6, noise_figure_db=9.0, rate=TABLE)
NETWORK = HetNetScenario(n_stations=4, n_users=20, small_cell=SMALL_CELL, radio=RADIO)
WIDTHS, BACKHAULS = [20e6, 100e6, 100e6, 100e6], [np.inf, 300e6, 300e6, 300e6]


def by_table(sinr):
    reached = [
        value
        for db, value in zip(*CASES["rate_table"].values(), strict=True)
        if sinr >= 10 ** (db / 10)
    ]
    return reached[-1] if reached else 0.2 * sinr / 10**-0.5


def rate_in_network(power_dbm, station, sending=range(4)):
    power = 10 ** (power_dbm / 10)
    others = [k for k in sending if k != station and WIDTHS[k] == WIDTHS[station]]
    sinr = power[station] / (10**-16.5 * WIDTHS[station] + power[others].sum())
    return min(WIDTHS[station] * by_table(sinr), BACKHAULS[station])


def all_rates(power_dbm):
    return np.array([[rate_in_network(user, k) for user in power_dbm.T] for k in range(4)])


def link_rate(trace, station, file, sending, shares=1.0):
    return rate_in_network(trace.rx_power_dbm[:, file], station, sending)


def played(task, **options):
    env, done = task.make(), False
    env.action_space.seed(0)
    env.reset(seed=3, options=options)
    while not done:
        *_, ended, truncated, info = env.step(env.sample_action())
        done = ended or truncated
    return env, info


@pytest.mark.parametrize("case", CASES["traffic"])
def test_the_queues_match_the_worked_cases(case):
    trace = Trace(case["arrival_time"], case["rx_power_dbm"], case["bits"])
    table, backhaul = {"rate": TABLE}, {"backhaul_bps": CASES["backhaul_bps"]}
    for name, expected in case["latency"].items():
        model, discipline = name.split(", ")
        settings = {"rate table": table, "backhaul": backhaul, "both": table | backhaul}[model]
        radio = Radio(bandwidth_hz=20e6, noise_figure_db=9, **settings)
        found = simulate(trace, case["assignment"], Traffic(discipline=discipline), radio)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_placed_and_moving_users_get_the_networks_own_rates():
    env, _ = played(Task("association", scenario=NETWORK))
    np.testing.assert_allclose(env.instance.rate_bps, all_rates(env.instance.rx_power_dbm))
    assert env.instance.backhaul_bps.tolist() == BACKHAULS
    assert env.instance.rate_bps.max() == pytest.approx(300e6)

    dynamics = Dynamics(n_frames=4, handover_time=0, idle_probability=0, failure_probability=0.3)
    env, _ = played(Task("mobile", scenario=NETWORK, dynamics=dynamics))
    np.testing.assert_allclose(env.instance.rate_bps, all_rates(env.instance.rx_power_dbm))
    world = draw_world(NETWORK, dynamics, 0)
    np.testing.assert_allclose(8000 / world.service_time, [*map(all_rates, world.rx_power_dbm)])


def test_live_traffic_and_its_features_follow_the_networks_own_rates():
    traffic = Traffic(n_arrivals=60, sizes="exponential", candidate_db=None)
    env = Task("traffic", scenario=NETWORK, traffic=traffic).make()
    observation, _ = env.reset(seed=0)
    trace, full = env.trace, all_rates(env.trace.rx_power_dbm)
    for file in range(trace.n_files):
        shown = dict(zip(LOCAL_FEATURES, 2 ** observation.reshape(4, -1).T - 1.0, strict=True))
        now = np.array([link_rate(trace, k, file, set(env.snapshot.station)) for k in range(4)])
        fits = shown["time"] < 6e4
        gain = (shown["time"] / shown["time_now"])[fits]
        np.testing.assert_allclose(gain, (now / full[:, file])[fits], rtol=1e-4)
        observation, *_ = env.step(int(full[:, file].argmax()))
    expected = slow_latencies(trace, env.assignment, traffic, link_rate=link_rate)
    np.testing.assert_allclose(env.latency, expected, rtol=1e-7)


def test_the_capacity_follows_the_law_and_the_backhaul():
    def capacity(**settings):
        network = Instance(np.ones((2, 2)), rx_power_dbm=[[-50, -np.inf], [-np.inf, -50]])
        task = Task("traffic", scenario=UserPool(network, 2), radio=Radio(**settings))
        return task.make().generator.capacity(0)

    assert capacity(rate=TABLE) == pytest.approx(2 * 55e6, rel=1e-2)
    assert capacity(rate=TABLE, backhaul_bps=[np.inf, 5e6]) == pytest.approx(2 * 5e6, rel=1e-2)


def test_cell_control_follows_the_networks_own_rates():
    traffic, control = DailyTraffic(n_arrivals=80), Control(n_periods=4, wake_time=0)
    env, _ = played(Task("control", scenario=NETWORK, traffic=traffic, control=control))
    day, covered = env.trace, env.assignment >= 0
    trace = Trace(day.arrival_time[covered], day.rx_power_dbm[:, covered], day.bits[covered])
    expected = slow_latencies(trace, env.assignment[covered], traffic, link_rate=link_rate)
    np.testing.assert_allclose(env.latency[covered], expected, rtol=1e-7)


def test_handovers_follow_the_law_however_it_is_given():
    # Each user stands by a cell with a carrier of its own, at an SNR of 12, 20 and -6 dB.
    rsrp = np.tile(np.where(np.eye(3), [-111.0, -103.0, -129.0], -np.inf), (11, 1, 1))
    widths, backhauls = (10e6, 40e6, 5e6), (np.inf, 50e6, np.inf)
    signals = Signals(rsrp, 0.2, carrier=(0, 1, 2))
    expected = np.mean([10e6 * 2.5, 50e6, 5e6 * 0.2 * 10**-0.1])
    handover = Handover(duration=2, demand_bps=1e8, measurement_error_db=0)
    links = {"rate": TABLE, "bandwidth_hz": widths, "backhaul_bps": backhauls}
    read = read_signals(rsrp, tick=0.2, noise_dbm=-123, rate=TABLE, backhaul_bps=backhauls)
    for keywords, options in (
        ({"scenario": replace(signals, **links)}, {}),
        ({"scenario": signals, "radio": Radio(**links)}, {}),
        ({"scenario": read}, {"signals": replace(signals, bandwidth_hz=widths)}),
    ):
        _, info = played(Task("handover", handover=handover, **keywords), **options)
        assert info["mean_throughput"] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match=r"noise_figure_db .* does not apply to recorded signals"):
        Task("handover", scenario=signals, radio=Radio(noise_figure_db=3))


def test_drawn_signals_have_the_snr_of_each_stations_own_band():
    def signals(network):
        return played(Task("handover", scenario=network, handover=Handover(duration=1)))[0].signals

    wide, narrow = signals(NETWORK), signals(replace(NETWORK, small_cell=Tier(30.0, UMi(), 10.0)))
    assert (wide.rate, wide.bandwidth_hz, wide.backhaul_bps) == (TABLE, (*WIDTHS,), (*BACKHAULS,))
    loss = (narrow.rsrp_dbm - narrow.noise_dbm - wide.rsrp_dbm + wide.noise_dbm).mean(axis=(0, 2))
    np.testing.assert_allclose(loss, 10 * np.log10([1, 5, 5, 5]), atol=1e-3)


def test_tiers_follow_a_resizing_and_lists_must_fit():
    larger = make_scenario(NETWORK, n_stations=5).instance(0)
    assert larger.radio.bandwidth_hz == (*WIDTHS, 100e6) and len(set(larger.carrier)) == 2
    with pytest.raises(InputError, match=r"backhaul_bps \(--backhaul\) has 2 values for 6 stat"):
        Task("association", radio=Radio(backhaul_bps=[1e6, 2e6]))
    with pytest.raises(InputError, match=r"stations 0 and 1 interfere.*spectrum='separate'"):
        Task("traffic", n_stations=2, radio=Radio(bandwidth_hz=[1e6, 2e6]))
    with pytest.raises(InputError, match="per station or to a Tier, and not both"):
        replace(NETWORK, radio=Radio(backhaul_bps=[1e6] * 4))


def test_known_rates_take_a_backhaul_and_refuse_a_law():
    radio = Radio(backhaul_bps=[np.inf, 2e6])
    instance = Instance.from_rates([[8e6, 0], [0, 4e6]], radio=radio)
    np.testing.assert_allclose(instance.rate_bps, [[8e6, 0], [0, 2e6]])
    traffic = Traffic(interference="always", n_arrivals=20)
    env, _ = played(Task("traffic", scenario=UserPool(instance, 2), traffic=traffic))
    np.testing.assert_allclose(env.trace.rate.max(axis=1), [8e6, 2e6])
    trace = Trace([0, 0], None, [4e6, 4e6], rate=[[8e6, 0], [0, 4e6]])
    np.testing.assert_allclose(simulate(trace, [0, 1], traffic, radio), [0.5, 2])
    with pytest.raises(InputError, match="the radio's rate and a bandwidth_hz per station do not"):
        simulate(trace, [0, 1], traffic, RADIO)


def test_a_law_is_stored_without_code(tmp_path):
    for rate in (lambda sinr: np.log2(1 + sinr / 2), TABLE, Shannon(0.6, 4.4)):
        network = replace(NETWORK, radio=Radio(rate=rate))
        Task("association", scenario=network).save(tmp_path / "task.json")
        assert Task.load(tmp_path / "task.json").scenario == network
        save_instance(instance := network.instance(0), tmp_path / "instance.npz")
        assert load_instance(tmp_path / "instance.npz").radio == instance.radio


@pytest.mark.parametrize("environment", ["traffic", "control"])
def test_a_law_leaves_no_room_for_another_cap(environment):
    with pytest.raises(InputError, match=r"max_efficiency .* does not apply with the radio's rate"):
        Task(environment, radio=RADIO, traffic=Traffic(max_efficiency=5))


@dataclass(frozen=True)
class Halved(Radio):
    def service_time(self, rx_power_dbm, forbidden=None, *, keep_best=False, carrier=None):
        return 2 * super().service_time(rx_power_dbm, forbidden, carrier=carrier)


def test_a_radio_with_its_own_times_is_honoured_or_refused():
    own, plain = (HetNetScenario(radio=each).instance(0) for each in (Halved(), Radio()))
    np.testing.assert_allclose(own.service_time, 2 * plain.service_time)
    for environment in ("traffic", "control", "handover"):
        with pytest.raises(InputError, match=r"Halved.service_time.*Radio\(rate="):
            Task(environment, radio=Halved()).make()


class OwnRates:
    n_stations, n_users = 2, 3

    def __init__(self, states_powers):
        self.states_powers = states_powers

    def rx_power_dbm(self, station_xy, user_xy, shadow):
        return -60 - np.linalg.norm(station_xy[:, None] - user_xy, axis=2)

    def draw(self, rng):
        places = {"station_xy": np.eye(2) * 9, "user_xy": rng.uniform(0, 9, (3, 2))}
        power = self.rx_power_dbm(**places, shadow=0)
        stated = power if self.states_powers else None
        return Instance(RADIO.service_time(power), rx_power_dbm=stated, **places)


@pytest.mark.parametrize("states_powers", [True, False])
def test_an_own_scenario_moves_only_with_the_radio_behind_its_rates(states_powers):
    scenario, still = OwnRates(states_powers), Dynamics(n_frames=2, handover_time=0)
    for radio in (None, Radio()):
        vars(scenario).update({"radio": radio} if radio else {})
        with pytest.raises(InputError, match="its rates are not those that its radio gives"):
            Task("mobile", scenario=scenario, dynamics=still)
    scenario.radio = RADIO
    instance = played(Task("mobile", scenario=scenario, dynamics=still))[0].instance
    np.testing.assert_allclose(instance.service_time, RADIO.service_time(instance.rx_power_dbm))


def test_traffic_refuses_an_own_scenario_that_draws_other_rates_than_its_radio():
    scenario = OwnRates(states_powers=True)
    scenario.radio = RADIO
    Task("traffic", scenario=scenario).make()
    scenario.radio = Radio()
    with pytest.raises(InputError, match="draws other rates"):
        Task("traffic", scenario=scenario).make()
    Task("traffic", scenario=scenario, radio=Radio()).make()
