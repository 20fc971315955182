"""Comparisons, tuning and training under users' data, quotas and own objectives."""

from dataclasses import replace

import numpy as np
import pytest

import baselines
from baselines.tasks import environment_for
from femto_gym import Task
from femto_gym.handover import Handover
from femto_gym.objectives import Utility
from femto_gym.scenarios import HetNetScenario
from femto_gym.traffic import Control, DailyTraffic, Traffic

PRICED = HetNetScenario(n_users=10, user_data={"price": [1.0, 4.0]})


def priced_delay(latency, bits, user):
    return 300 * user["price"] * latency


def revenue(rate, user):
    return user["price"] * np.log1p(rate / 1e6)


TASKS = {
    "traffic": Task(
        "traffic",
        scenario=PRICED,
        traffic=Traffic(n_arrivals=40, power_db=(0, -5, -10, -15)),
        objective=priced_delay,
        n_problems=2,
    ),
    "control": Task(
        "control",
        scenario=PRICED,
        traffic=DailyTraffic(n_arrivals=150),
        control=Control(n_periods=4),
        objective=priced_delay,
        n_problems=2,
    ),
    "handover": Task(
        "handover",
        scenario=replace(PRICED, quota=3),
        handover=Handover(duration=2, demand_bps=2e7),
        objective=Utility(revenue),
        n_problems=2,
    ),
}


def anything(env):
    return lambda observation: env.unwrapped.sample_action()


def mean_return(task, method, starts, **options):
    env, total = task.make(), 0.0
    policy = baselines.make_policy(method, env, **options)
    for start in starts:
        observation, over = env.reset(options=start)[0], False
        while not over:
            observation, reward, *ends, _ = env.step(policy(observation))
            total, over = total + reward, any(ends)
    return total / len(starts)


@pytest.mark.parametrize("name", TASKS)
def test_the_rules_the_shipped_agent_and_a_trained_one_play_an_own_model(name, tmp_path):
    task, quick = TASKS[name], {"n_envs": 8, "validation": 2}
    run = baselines.train(task=task, steps=160, out=tmp_path / "run", **quick)
    rule = "always-on" if name == "control" else "linear"
    table = baselines.compare(
        [rule, "agent", f"agent:{run}", anything], task=task, out=tmp_path / "table"
    )
    assert (table.error == "").all() and np.isfinite(table.gap_mean).all()
    assert table.invalid_actions.sum() == 0
    assert ("relative_data_price" in (run / "agent.json").read_text()) == (name != "control")


def test_given_traces_show_their_data_and_are_scored_by_it():
    task = TASKS["traffic"]
    traces = [environment_for(task).generator.trace(key) for key in (1, 2)]

    def reading(env):
        assert env.feature_names[-1] == "relative_data_price"
        return anything(env)

    keywords = {"objective": priced_delay, "traffic": task.traffic, "radio": PRICED.radio}
    table = baselines.compare(["range-expansion@bias_db=3", reading], instances=traces, **keywords)
    played = mean_return(task, "range-expansion", [{"trace": t} for t in traces], bias_db=3)
    assert (table.error == "").all() and table.value.iloc[0] == pytest.approx(-played)


def test_always_on_gets_the_bias_that_is_best_for_the_cost():
    task = TASKS["control"].replace(
        objective=lambda latency, bits: -1e3 * latency, traffic=DailyTraffic(n_arrivals=100)
    )
    entry = environment_for(task)
    days = [{"trace": day} for day in entry.generator.tuning_traces(40)]
    own = entry.tuned_options("always-on")["bias_db"]
    usual = entry.replace(objective="latency").tuned_options("always-on")["bias_db"]
    returns = [mean_return(task, "always-on", days, bias_db=bias) for bias in (own, usual, 0)]
    assert returns[0] > max(returns[1:])


def test_a3_is_tuned_for_the_utility_and_gaps_are_of_pooled_costs():
    task = TASKS["handover"].replace(objective=Utility(lambda rate, user: -rate / 1e6))
    usual = environment_for(task.replace(objective="latency")).tuned_options("a3")
    assert environment_for(task).tuned_options("a3") != usual
    rows = baselines.compare(["stay"], task=TASKS["handover"], per_instance=True)
    assert (rows.utility == -rows.value).all() and (rows.mean_utility >= rows.utility).all()
    assert rows.gap.mean() == pytest.approx(1 - rows.value.mean() / rows.reference.mean())
