"""Rules, networks and the command under an own rate law, and values per station."""

import json
from dataclasses import replace

import numpy as np
import pytest
from oracles import ROOT

import baselines
from baselines.cli.choices import TaskChoice
from baselines.rules.traffic.range_expansion import achieved
from femto_gym import InputError, Task
from femto_gym.radio import Radio, RateTable, UMi
from femto_gym.scenarios import HetNetScenario, Tier
from femto_gym.traffic import Traffic

SMALL_CELL = Tier(30.0, UMi(), 10.0, bandwidth_hz=100e6, backhaul_bps=200e6)
RADIO = Radio(bandwidth_hz=20e6, noise_figure_db=9.0, rate=lambda sinr: np.log2(1 + sinr / 5))
NETWORK = HetNetScenario(n_stations=3, small_cell=SMALL_CELL, radio=RADIO)
TASK = Task("traffic", scenario=NETWORK, traffic=Traffic(n_arrivals=40))


def test_range_expansion_is_tuned_as_it_plays_also_on_given_traces():
    generator = TASK.make().generator
    traces = [generator.trace(key) for key in range(3)]
    rows = baselines.compare(
        ["range-expansion@bias_db=3"],
        radio=generator.radio,
        traffic=TASK.traffic,
        instances=traces,
        per_instance=True,
    )
    np.testing.assert_allclose(rows["value"], achieved(traces, TASK.traffic, generator.radio, 3))


def test_the_networks_fixed_layer_has_the_tasks_rates():
    torch = pytest.importorskip("torch")
    from baselines.learning.networks.interference import InterferenceNetwork, _inputs

    env = TASK.replace(observation="full").make()
    seen = {name: torch.tensor(each[None]) for name, each in env.reset(seed=0)[0].items()}
    link = _inputs(seen, torch.zeros(3, dtype=torch.long), torch.arange(3))[0]
    radio = replace(env.radio, packet_bits=4e6)
    time = radio.service_time(env.trace.rx_power_dbm[:, :1], carrier=env.trace.carrier)[:, 0]
    np.testing.assert_allclose(torch.expm1(link[:, 6]) / 4, time * 100e6 / 4e6, rtol=2e-2)
    assert InterferenceNetwork(env)(seen).isfinite().all()


def test_the_command_takes_laws_and_values_per_station(tmp_path):
    def radio(**options):
        return TaskChoice.of({"n_stations": 2, **options}).task().scenario.radio

    (table := tmp_path / "table.csv").write_text("sinr_db,efficiency\n-5,0.2\n0,0.7\n")
    assert radio(rate=str(table)).rate == RateTable([-5, 0], [0.2, 0.7])
    assert radio(rate="cqi-256").rate == RateTable.cqi(256)
    assert radio(rate="numpy:sqrt").rate(4.0) == pytest.approx(2, rel=1e-3)
    listed = radio(bandwidth_hz="1e6,2e6", backhaul_bps="inf,5e6", spectrum="separate")
    assert (listed.bandwidth_hz, listed.backhaul_bps) == ((1e6, 2e6), (np.inf, 5e6))
    with pytest.raises(InputError, match=r"has 3 values for 2 stations.*--sweep bandwidth="):
        radio(bandwidth_hz="1e6,2e6,3e6")
    for rows, message in (("0,1\n-5,2\n", "must be sorted"), ("0,1\n5,x\n", "must be a number")):
        table.write_text("sinr_db,efficiency\n" + rows)
        with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
            radio(rate=str(table))

    drive = str(ROOT / "tests" / "cases" / "faults" / "drive_two_minutes.csv")
    options = {"handover": True, "rx_power": drive, "rate": "cqi-64", "backhaul_bps": "1e6"}
    signals = TaskChoice.of(options).task().scenario
    assert (signals.rate, signals.backhaul_bps) == (RateTable.cqi(), 1e6)


@pytest.mark.parametrize("name", ["bandwidth", "radio.bandwidth_hz"])
def test_the_bandwidth_can_be_swept(cli, tmp_path, name):
    line = f"compare -m greedy --n-users 4 --n-instances 2 --out out --sweep {name}=1e6,2e6"
    status, _, errors = cli(*line.split())
    assert status == 0, errors
    assert [1e6, 2e6] in json.loads((tmp_path / "out" / "sweep.json").read_text()).values()


def test_a_sweep_over_the_bandwidth_means_the_radios():
    found = baselines.compare(
        ["greedy"], n_users=4, n_instances=2, sweep={"bandwidth_hz": [1e6, 2e6]}
    )
    assert found["value"].iloc[0] > found["value"].iloc[1]
