import json
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from oracles import ROOT

from baselines.cli.network import NetworkOptions
from femto_gym import InputError, Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, JobCorrelatedScenario, PaperScenario, make_scenario
from femto_gym.scenarios.base import instance_of
from femto_gym.scenarios.named import SCENARIOS
from femto_gym.scenarios.world import draw_world, moving_scenario

STEADY = Dynamics(n_frames=30, failure_probability=0, idle_probability=0)
EXAMPLE = ROOT / "examples" / "own_scenario.py"


@dataclass(frozen=True)
class Street:
    n_stations: int = 2
    n_users: int = 4
    radio = Radio(bandwidth_hz=1e6)

    def rx_power_dbm(self, station_xy, user_xy, shadow):
        return -50 - np.abs(station_xy[:, :1] - user_xy[:, 0])

    def draw(self, rng):
        time = np.ones((self.n_stations, self.n_users))
        time[1, 0] = np.inf
        user_xy = rng.uniform(0, 20, (self.n_users, 2))
        return Instance(time, station_xy=[[0, 0], [20, 0]], user_xy=user_xy, carrier=["a", "b"])


def test_an_own_scenario_moves_with_its_power_radio_carriers_and_closed_access():
    world = draw_world(moving_scenario(Street(), STEADY, None, None), STEADY, 7)
    assert np.ptp(world.user_xy, axis=0).max(axis=1).min() > 1
    assert 0 <= world.user_xy.min() < world.user_xy.max() <= 20
    snr_db = -50 - np.abs([[0], [20]] - world.user_xy[:, None, :, 0]) + 114
    expected = 8e-3 / np.log2(1 + 10 ** (snr_db / 10))
    expected[:, 1, 0] = np.inf
    np.testing.assert_allclose(world.service_time, expected)
    env = gym.make("femto_gym/MobileAssociation-v0", scenario=Street(), dynamics=STEADY, n_users=3)
    env.reset(seed=0)
    assert (env.unwrapped.instance.n_users, env.unwrapped.instance.carrier) == (3, ("a", "b"))


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("draw", lambda self, rng: 1 / 0, "failed in draw: ZeroDivisionError"),
        ("draw", lambda self, rng: np.ones((2, 4)), "Instance, not a ndarray"),
        ("draw", lambda self, rng: Instance(np.ones((2, 5))), "drew an instance of 2 and 5"),
        ("draw", lambda self, rng: Instance(np.full((2, 4), np.nan)), "is NaN"),
        ("draw", lambda self, rng: Instance(np.ones((2, 4))), "station_xy and user_xy"),
        ("rx_power_dbm", lambda self, *_: {}["key"], "failed in rx_power_dbm: KeyError"),
        ("rx_power_dbm", lambda self, *_: np.ones((4, 2)), r"\(2, 4\), not \(4, 2\)"),
        ("rx_power_dbm", lambda self, *_: np.full((2, 4), np.nan), "gave NaN"),
    ],
)
def test_a_faulty_scenario_is_named(method, body, message):
    faulty = type("Faulty", (Street,), {method: body})()
    with pytest.raises(InputError, match=f"the scenario Faulty.*{message}"):
        instance_of(faulty, 0)
        draw_world(moving_scenario(faulty, STEADY, None, None), STEADY, 0)


@pytest.mark.parametrize("scenario", [*SCENARIOS, Street()])
@pytest.mark.parametrize("size", ["n_users", "n_stations"])
def test_huge_sizes_are_refused_with_the_limit(scenario, size):
    with pytest.raises(InputError, match=f"{size}.* is 100,000,000; the limit is"):
        make_scenario(scenario, **{size: 10**8})


def test_huge_sizes_are_refused_however_they_come(cli):
    for make in (PaperScenario, JobCorrelatedScenario, lambda **s: make_scenario(Street(**s))):
        with pytest.raises(InputError, match="links; the limit is 50,000,000"):
            make(n_users=10**5, n_stations=10**4)
    sites = ROOT / "examples" / "data" / "sites.csv"
    for source in ((), ("--stations", sites), ("--scenario", f"{EXAMPLE}:offices")):
        status, _, err = cli("solve", *source, "--n-users", 10**8)
        assert status == 2 and "the limit is" in err
    assert replace(PaperScenario(), n_users=10**6).n_users == 10**6


def test_the_mixture_says_why_it_is_neither_resized_nor_moved(cli):
    assert "mixture draws a size of its own" in cli("solve", "--scenario=mixture", "--n-users=9")[2]
    assert "cannot move" in cli("render", "--scenario=mixture", "--mobile")[2]
    with pytest.raises(InputError, match="mixture cannot move"):
        gym.make("femto_gym/MobileAssociation-v0", scenario="mixture")


@pytest.mark.parametrize(("name", "users"), [("Queues", 20), ("Corridor", 12), ("offices", 30)])
def test_commands_take_an_own_object_or_class(cli, name, users):
    status, out, _ = cli("solve", "--scenario", f"{EXAMPLE}:{name}", "--json", "--method=greedy")
    assert (status, json.loads(out)["n_users"]) == (0, users)


@pytest.mark.parametrize(
    ("name", "message"), [("through_walls", "cannot make"), ("np", "gives a module")]
)
def test_what_is_no_scenario_is_named(cli, name, message):
    status, _, err = cli("solve", "--scenario", f"{EXAMPLE}:{name}")
    assert status == 2 and message in err and name in err


def test_an_own_scenario_is_found_from_another_folder(tmp_path, monkeypatch):
    (tmp_path / "hall.py").write_text(EXAMPLE.read_text())
    monkeypatch.chdir(tmp_path)
    stored = NetworkOptions(scenario="hall:Corridor").paths
    monkeypatch.chdir(tmp_path.parent)
    assert NetworkOptions(**stored).load().n_users == 12
