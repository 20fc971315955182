"""Quotas and users' data in the scenarios."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import baselines
from femto_gym import Instance, Task
from femto_gym.envs.future import Concealed, continued
from femto_gym.errors import InputError
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, PaperScenario, UserPool, make_scenario
from femto_gym.scenarios.base import instance_of
from femto_gym.scenarios.world import draw_world, movable

KEYS = np.array([3, 2**63 + 5, 11], np.uint64)


def prices(rng, count):
    return rng.uniform(1, 2, count)


DATA = {"demand_bps": [1e6, 5e6], "type": [0, 1, 2], "weight": 2.0, "price": prices}


def with_quota(scenario, quota=4):
    return replace(scenario, small_cell=replace(scenario.small_cell, quota=quota))


@pytest.mark.parametrize("name", ["paper-closed", "3gpp-hetnet", "3gpp-outdoor", "job-correlated"])
def test_a_key_decides_the_data_and_the_data_changes_no_link(name):
    plain = make_scenario(name, n_users=12)
    scenario = replace(plain, user_data=DATA, quota=np.arange(plain.n_stations) + 3)
    values = scenario.user_values(KEYS)
    for row, key in enumerate(KEYS.tolist()):
        instance = scenario.instance(key)
        assert replace(instance, quota=None, user_data=None) == plain.instance(key)
        assert instance.quota.tolist() == scenario.quotas(KEYS)[row].tolist() == [*scenario.quota]
        for each in DATA:
            assert instance.user_data[each].tolist() == values[each][row].tolist()
    assert values["type"].dtype.kind == "i" and len(np.unique(values["price"])) == 36
    assert scenario.other_users(instance.station_xy).user_data.keys() == DATA.keys()
    assert plain.quotas(KEYS) is None and plain.user_values(KEYS) == {}


def test_values_have_equal_chances_and_names_are_independent():
    scenario = PaperScenario(user_data={"a": [0, 1], "b": [0, 1]})
    values = scenario.user_values(np.arange(200, dtype=np.uint64))
    shares = np.bincount((2 * values["a"] + values["b"]).ravel()) / values["a"].size
    assert shares == pytest.approx([0.25] * 4, abs=0.015)


def test_tiers_give_quotas_at_any_size():
    scenario = make_scenario(with_quota(PaperScenario()), n_stations=3)
    assert scenario.instance(0).quota.tolist() == [np.inf, 4, 4]
    assert replace(scenario, quota=7).instance(0).quota.tolist() == [7, 7, 7]


def test_a_sample_has_the_data_of_its_first_users():
    scenario = PaperScenario(user_data=DATA)
    assert scenario.sample(5, 7)[0] == scenario.instance(5).select_users(np.arange(7))


def test_scenarios_with_data_are_values_and_survive_a_file(tmp_path):
    scenario = with_quota(PaperScenario(user_data=DATA))
    assert len({scenario, with_quota(PaperScenario(user_data=dict(DATA))), PaperScenario()}) == 2
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    Task("association", scenario=scenario).save(path := tmp_path / "task.json")
    assert Task.load(path, user_data={"price": prices}).scenario == scenario
    with pytest.raises(InputError, match=r"user_data\['price'\] is the code"):
        Task.load(path)


@pytest.mark.parametrize(
    "bad", [[], "many", [1, np.nan], [[1, 2]], lambda rng, count: [1], lambda rng: 1, None]
)
def test_bad_data_is_refused_by_name(bad):
    with pytest.raises(InputError, match="price"):
        PaperScenario(user_data={"price": bad})


def test_a_pools_users_keep_their_data():
    network = Instance(np.arange(1.0, 21)[None], user_data={"time": np.arange(1.0, 21)})
    pool = UserPool(network, 5, quota=9, user_data={"own": list(range(1, 21)), "price": prices})
    for part in (pool, *pool.split(), make_scenario(pool, n_users=7)):
        times, values = part.service_times(KEYS)[:, 0], part.user_values(KEYS)
        assert (values["time"] == times).all() and (values["own"] == times).all()
        assert (values["price"] == pool.network.user_data["price"][values["own"] - 1]).all()
        assert part.quotas(KEYS).tolist() == [[9]] * 3
    with pytest.raises(InputError, match=r"own.*\(20,\)"):
        UserPool(network, 5, user_data={"own": np.arange(19)})


class Own:
    n_stations, n_users = 2, 9

    def draw(self, rng):
        places = {"station_xy": [[0, 0], [50, 0]], "user_xy": rng.uniform(0, 50, (9, 2))}
        data, time = {"price": rng.random(9)}, Radio().service_time(np.full((2, 9), -60.0))
        return Instance(time, quota=[9, rng.integers(5)], user_data=data, **places)

    def rx_power_dbm(self, station_xy, user_xy, shadow):
        return shadow - 60


@pytest.mark.parametrize("scenario", [Own(), with_quota(PaperScenario(n_users=9, user_data=DATA))])
def test_moving_users_keep_their_data_while_others_are_idle(scenario):
    dynamics = Dynamics(n_frames=6, idle_probability=0.1)
    world, still = draw_world(movable(scenario, None, None), dynamics, 4), instance_of(scenario, 4)
    assert not world.active.all()
    for frame in range(6):
        instance = world.instance(frame, world.service_time[frame])
        prices = still.user_data["price"][world.served(frame)]
        assert instance.user_data["price"].tolist() == prices.tolist()
        assert instance.quota.tolist() == still.quota.tolist()


def test_an_own_metric_gets_the_data_of_the_users_that_a_frame_has():
    def misplaced(instance, assignment):
        return np.mean(instance.user_data["number"] != np.array(instance.user_names, int))

    scenario = PaperScenario(n_users=12, user_data={"number": lambda rng, count: np.arange(count)})
    task = Task("mobile", scenario=scenario, dynamics=Dynamics(n_frames=4, idle_probability=0.1))
    metrics = {"misplaced": misplaced, "users": lambda instance, assignment: instance.n_users}
    rows = baselines.compare(["selfish"], task=task, n_instances=2, metrics=metrics)
    assert (rows["misplaced"] == 0).all() and (rows["users"] < 12).all()


def test_later_users_data_is_concealed_and_redrawn_with_them():
    scenario = PaperScenario(n_users=6, user_data=DATA)
    truth, pool = scenario.instance(1), scenario.instance(2)
    price, hidden = truth.user_data["price"].tolist(), Concealed(truth, 2)
    assert hidden.shown.user_data["price"].tolist() == price[:2] + [1] * 4
    hidden.reveal(6)
    assert hidden.shown == truth
    other = continued(truth, 4, pool, np.array([5, 0]))
    assert other.user_data["price"].tolist() == price[:4] + pool.user_data["price"][[5, 0]].tolist()
