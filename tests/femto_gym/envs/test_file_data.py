"""Users' data in live traffic and cell control, and a cost per file in cell control."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from femto_gym import InputError, Instance, Task
from femto_gym.envs.seal import Seal
from femto_gym.objectives import Utility
from femto_gym.radio import Radio
from femto_gym.scenarios import HetNetScenario, UserPool
from femto_gym.traffic import Arrivals, Control, DailyTraffic, Traffic

CLASSES = HetNetScenario(user_data={"deadline": [0.05, 0.5], "kind": [0, 1, 2]})
PRICES = np.array([1.0, 10.0, -3.0])
SHORT = Traffic(n_arrivals=60, load=1.2, sizes="exponential")
DAY = {"traffic": DailyTraffic(n_arrivals=300, load=1.5), "control": Control(n_periods=6)}


def lateness(latency, bits, user):
    return PRICES[user["kind"]] * latency / user["deadline"]


def pool():
    """A user's `x` is its position, so that data and links can be matched."""
    network = HetNetScenario(n_users=30).instance(1)
    return UserPool(replace(network, user_data={"x": network.user_xy[:, 0]}), n_users=5)


def played(env, **reset):
    env.reset(seed=0, **reset)
    env.action_space.seed(0)
    steps = [env.step(env.sample_action())]
    while not steps[-1][2]:
        steps.append(env.step(env.sample_action()))
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


class OwnQuota:
    n_stations, n_users, radio = 2, 2, Radio()

    def draw(self, rng):
        return Instance(np.ones((2, 2)), rx_power_dbm=np.full((2, 2), -70.0), quota=[1, 5])


@pytest.mark.parametrize("environment", ["traffic", "control"])
def test_queues_refuse_a_quota_and_a_utility_by_name(environment):
    for scenario in (HetNetScenario(quota=40), OwnQuota(), replace(pool(), quota=3)):
        with pytest.raises(InputError, match="quota does not apply"):
            Task(environment, scenario=scenario)
    for objective in ("sum-rate", Utility(lambda rate, user: rate)):
        with pytest.raises(InputError, match=r"Utility.*a cost per file"):
            Task(environment, objective=objective)


@pytest.mark.parametrize("keywords", [{"environment": "traffic", "traffic": SHORT}, DAY])
def test_data_stays_with_a_file_s_user_in_draws_forks_and_the_seal(keywords):
    task = Task(**{"environment": "control", **keywords}, scenario=pool())
    env, shown = task.make(), task.make()
    seal = Seal(env, shown, {"key": 3})
    seal.judging = True
    shown.reset()
    shown.step(shown.sample_action())
    fork, known = shown.fork(1), env.batch.known(0)
    for trace in (env.trace, fork.trace):
        assert np.array_equal(trace.user_data["x"], trace.user_xy[:, 0])
    true = env.trace.user_data["x"]
    assert not np.array_equal(fork.trace.user_data["x"], true)
    assert np.array_equal(shown.trace.user_data["x"][:known], true[:known])
    assert (shown.trace.user_data["x"][known:] == 1).all()


def test_recorded_arrivals_of_one_user_have_that_user_s_data():
    arrivals = Arrivals([0, 1, 2, 3], user=["7", "2", "7", "0"])
    env = Task("traffic", scenario=pool(), traffic=Traffic(arrivals=arrivals)).make()
    env.reset(seed=0)
    assert np.array_equal(env.trace.user_data["x"], pool().network.user_xy[[7, 2, 7, 0], 0])


@pytest.mark.parametrize("shaping", [False, True])
@pytest.mark.parametrize("traffic", [SHORT, replace(SHORT, report_period=0.1)])
def test_a_traffic_cost_gets_each_file_s_data(shaping, traffic):
    task = Task("traffic", scenario=CLASSES, traffic=traffic, objective=lateness, shaping=shaping)
    rewards, infos = played(env := task.make())
    expected = lateness(env.latency, None, env.trace.user_data).mean()
    assert -rewards.sum() == pytest.approx(expected) and infos[-1]["value"] == pytest.approx(
        expected
    )


def test_a_given_trace_brings_its_data_and_one_without_is_refused_by_name():
    source = Task("traffic", scenario=CLASSES, traffic=SHORT).make()
    source.reset(seed=4)
    trace, few = source.trace, Traffic(n_arrivals=5, report_period=0.1)
    env = Task("traffic", traffic=few, objective=lateness).make()
    rewards, _ = played(env, options={"trace": trace})
    assert -rewards.sum() == pytest.approx(lateness(env.latency, None, trace.user_data).mean())
    with pytest.raises(InputError, match=r"needs user_data\['kind'\]"):
        played(env)
    with pytest.raises(InputError, match=r"user_data\['deadline'\]"):
        source.reset(options={"trace": replace(trace, user_data=None)})
    with pytest.raises(InputError, match=r"user_data\['kind'\] must have shape \(60,\)"):
        replace(trace, user_data={"kind": [1, 2]})


def test_a_third_parameter_with_a_default_keeps_it():
    def late(latency, bits, limit=0.1):
        return latency > limit

    rewards, _ = played(env := Task("traffic", traffic=SHORT, objective=late).make())
    assert -rewards.sum() == pytest.approx((env.latency > 0.1).mean())


def test_observations_show_the_current_file_s_data():
    task = Task("traffic", scenario=CLASSES, traffic=SHORT)
    local, full = task.make(), task.replace(observation="full").make()
    plain = Task("traffic", traffic=SHORT).make()
    assert local.feature_names[32:] == ("relative_data_deadline", "relative_data_kind")
    seen = [env.reset(seed=0)[0] for env in (local, full, plain)]
    deadline = local.trace.user_data["deadline"]
    for file in range(20):
        blocks = seen[0].reshape(6, -1)
        assert np.array_equal(blocks[:, :-2].ravel(), seen[2])
        expected = deadline[file] / (deadline[file] + deadline[: file + 1].mean())
        assert blocks[:, -2] == pytest.approx([expected] * 6)
        assert seen[1]["deadline"] == pytest.approx([deadline[file]])
        local = pickle.loads(pickle.dumps(local))
        seen = [env.step(0)[0] for env in (local, full, plain)]
    for env in (local, full):
        check_env(env, skip_render_check=True)
    with pytest.raises(InputError, match="has its own 'size'; rename"):
        Task("traffic", scenario=HetNetScenario(user_data={"size": 1}), observation="full").make()


@pytest.mark.parametrize("shaping", [False, True])
def test_a_day_pays_the_mean_cost_of_its_files_beside_the_energy(shaping):
    scenario = replace(CLASSES, radio=replace(CLASSES.radio, min_sinr_db=-3))
    task = Task("control", scenario=scenario, objective=lateness, cell_rewards="own", **DAY)
    rewards, infos = played(env := task.replace(shaping=shaping).make())
    costs, last = lateness(env.latency, None, env.trace.user_data), infos[-1]
    value = costs.mean() + 10 * last["energy"] / 300
    assert last["uncovered"] > 0 and last["file_cost"] == pytest.approx(costs.mean())
    assert [-rewards.sum(), last["value"], 1e3 * last["cost"]] == pytest.approx([value] * 3)
    heard = np.where(env.trace.permitted, env.trace.rx_power_dbm, -np.inf)
    cells = np.where(env.assignment < 0, heard.argmax(axis=0), env.assignment)
    usual, usual_infos = played(task.replace(objective=lambda latency, bits: 0 * bits).make())
    assert -usual.sum() == pytest.approx(10 * last["energy"] / 300)
    own, energy = (sum(info["cell_rewards"] for info in each) for each in (infos, usual_infos))
    assert energy - own == pytest.approx(np.bincount(cells, costs, 6) / 300)


def test_the_latency_in_ms_as_an_own_cost_gives_the_usual_rewards_of_a_day():
    task = Task("control", **DAY)
    own = task.replace(objective=lambda latency, bits: 1e3 * latency, shaping=True)
    assert played(own.make())[0] == pytest.approx(played(task.make())[0])
    days = own.make_vec(2)
    days.reset(seed=0)
    steps = [days.step(np.ones((2, 6), int)) for _ in range(6)]
    assert -sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["value"])


def test_a_service_limit_refuses_a_cost():
    with pytest.raises(InputError, match="objective does not apply with on_time"):
        Task("control", control=Control(deadline=0.1, on_time=0.9), objective=lateness)
