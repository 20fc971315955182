"""A user's own task gets what the named ones have, in Python and in the command."""

import json
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from oracles import ROOT

import baselines
from baselines.cli.choices import SettingOptions, TaskChoice
from baselines.cli.options import flag
from femto_gym import InputError, Task
from femto_gym.handover import Handover
from femto_gym.radio import Radio
from femto_gym.settings import declared
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.traffic import Control, Traffic

FAULTS = ROOT / "tests" / "cases" / "faults"
TASK = Task("traffic", traffic=Traffic(load=0.7, n_arrivals=40), n_problems=3)
SMALL = Task("association", n_users=6, n_stations=3, objective="makespan", n_problems=4)
QUICK = {"steps": 64, "n_envs": 4, "validation": 2}


def peeking(env):
    def policy(observation):
        if (env.trace.arrival_time[env.current_file + 1 :] < 1e40).any():
            raise RuntimeError("it saw the future")
        return env.action_masks().argmax()

    return policy


def test_an_own_task_has_two_splits_a_tuned_reference_and_a_seal(tmp_path):
    def values(**keywords):
        rows = baselines.compare(["marginal"], task=TASK, per_instance=True, **keywords)
        return rows["value"].tolist()

    test, validation = values(split="test"), values()
    assert len(test) == 3 and not set(test) & set(validation) and values(seed=5) == validation
    table = baselines.benchmark({"mine": peeking}, TASK, out=tmp_path)
    assert table.error["mine"] == "" and table.gap_mean["range-expansion"] == 0
    assert table.value["marginal"] == pytest.approx(sum(test) / 3)
    assert "best rival" in (tmp_path / "table.md").read_text()


def test_a_task_refuses_what_it_fixes_and_takes_what_it_leaves_open():
    for call in (baselines.compare, baselines.benchmark):
        with pytest.raises(InputError, match="PaperLatency-v0 is fixed, so n_users does not"):
            call(["greedy"], task="PaperLatency-v0", n_users=5)
        with pytest.raises(InputError, match="the task is fixed, so objective does not"):
            call(["greedy"], task=SMALL, objective="latency")
        assert call(["agent"], task=SMALL, max_slowdown=2).saw["agent"].endswith("max_slowdown 2")
    with pytest.raises(InputError, match="HetNetTraffic-v0 is fixed, so radio does not"):
        baselines.train(task="HetNetTraffic-v0", radio=Radio())
    with pytest.raises(InputError, match="unknown setting 'stepz'"):
        baselines.train(stepz=1)


def test_compare_takes_a_radio_beside_a_scenario():
    wide, narrow = (
        baselines.compare(["selfish"], n_users=4, n_instances=2, radio=Radio(packet_bits=bits))
        for bits in (1000, 3000)
    )
    assert narrow.value.item() == pytest.approx(3 * wide.value.item())


def test_a_run_is_recognised_by_its_task(tmp_path):
    run = baselines.train(task=SMALL.replace(compress_reward=True), out=tmp_path / "run", **QUICK)
    stored = json.loads((run / "settings.json").read_text())["task"]
    assert (stored["objective"], stored["scenario"]["n_users"]) == ("makespan", 6)
    SMALL.replace(compress_reward=True).save(tmp_path / "task.json")
    baselines.train(task=tmp_path / "task.json", out=run, resume=True)
    with pytest.raises(InputError, match="differs from this call in its max_slowdown"):
        baselines.train(task=tmp_path / "task.json", max_slowdown=3, out=run, resume=True)


def test_the_command_takes_a_task_s_file_and_a_task_in_a_module(cli):
    Path("mine.py").write_text(
        "import femto_gym\n"
        "def cost(instance, assignment):\n    return float((assignment == 0).sum() + 1)\n"
        "task = femto_gym.Task('association', n_users=4, objective=cost, n_problems=2)\n"
    )
    from baselines.solving.own import load_own

    load_own("mine:task").save("task.json")
    status, _, err = cli("compare", "--task", "task.json", "-m", "greedy")
    assert status == 2 and "as objective=" in err
    for out, words in {"a": "task.json --objective mine:cost", "b": "mine:task"}.items():
        assert cli("compare", "--task", *words.split(), "-m", "greedy", "--out", out)[0] == 0
    assert pd.read_csv("a/rows.csv").value.equals(pd.read_csv("b/rows.csv").value)
    SMALL.save("small.json")
    assert cli("benchmark", "--task", "small.json", "-m", "greedy", "--out", "c")[0] == 0
    assert len(pd.read_csv("c/small/rows.csv").query("method == 'greedy'")) == 4
    options = [word for name, x in QUICK.items() for word in (flag(name), x)]
    assert cli("train", "--task", "small.json", *options, "--n-instances", 0, "--out", "r")[0] == 0
    SMALL.replace(n_users=7).save("small.json")
    status, _, err = cli("train", "--resume", "r")
    assert status == 2 and "small.json has changed" in err


@pytest.mark.parametrize("environment", KEYWORDS)
def test_an_option_reaches_its_setting_or_is_refused_by_its_name(environment):
    switch = {} if environment == "association" else {environment: True}
    usual = TaskChoice.of(switch).task()
    names = [each.name for each in fields(SettingOptions)] + [*declared(Radio)]
    names.remove("subcarrier_hz")  # It is an option of reading.
    for name in names:
        verdicts = []
        for text in ("0.25", "3", "-100", "full", "arrival", "makespan", "ps", "pico", "a3", "box"):
            try:
                verdicts.append(TaskChoice.of(switch | {name: text}).task() != usual)
            except InputError as error:
                verdicts.append(flag(name) in str(error) or name in str(error))
        # A value is accepted without effect only if it is the default.
        assert verdicts.count(False) <= 1, name


@pytest.mark.parametrize(
    ("words", "option"),
    [
        ("compare --handover --rx-power drive_two_minutes.csv --speed-kmh 3", "--speed-kmh"),
        ("compare --handover --rx-power drive_two_minutes.csv --outage-rate 1", "--outage-rate"),
        ("compare --handover --min-sinr 0", "--min-sinr"),
        ("compare --handover --packet-bits 100", "--packet-bits"),
        ("compare --control --arrivals log.csv --hotspot-shift 0.1", "--hotspot-shift"),
        ("compare --control --arrivals log.csv --min-snr-db 0", "--min-snr-db"),
        ("compare --traffic --arrivals log.csv --load 0.8", "--load"),
        ("compare --held-out", "--held-out"),
        ("compare --handover --action a3 -m a3@filter_k=4 --n-users 2 --duration 1", "filter_k"),
        ("train --traffic --no-prices", "--no-prices"),
        ("train --control --no-prices", "--no-prices"),
        ("train --handover --no-prices", "--no-prices"),
        ("train --task DenseEnergy-v0 --learning-rate 0.1", "--learning-rate"),
        ("train --task DenseEnergy-v0 --no-shaping", "--shaping"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(cli, words, option):
    Path("log.csv").write_text("time\n0\n1\n2\n3\n")
    status, _, err = cli(*(FAULTS / x if "drive" in x else x for x in words.split()))
    assert status == 2 and option in err.splitlines()[-1]


def test_python_refuses_them_too():
    for make, name in [
        (lambda: Traffic(load=0.5, arrival_rate=3), "load"),
        (lambda: Task("traffic", radio=Radio(packet_bits=1)), "packet_bits"),
        (lambda: Task("traffic", control=Control()), "control"),
        (lambda: Task("handover", handover=Handover(), objective="makespan"), "objective"),
        (lambda: baselines.train(compress_reward=True), "compress_reward"),
    ]:
        with pytest.raises(InputError, match=f"{name}.* does not apply"):
            make()
