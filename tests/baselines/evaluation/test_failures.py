"""Methods that hang or misbehave, folders in use, and records that are stale or damaged."""

import json
import signal
import sys
import threading
import time

import pytest
from oracles import draws

import baselines
from femto_gym import InputError
from femto_gym.traffic import Traffic

SMALL = {"n_users": 5, "n_instances": 3}


def spins(env):
    def policy(_):
        while True:
            try:  # noqa: SIM105
                sum(range(100))
            except Exception:
                pass

    return policy


def sleeps(_):
    while True:
        time.sleep(0.01)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_time_limit_ends_a_method_that_hangs_and_the_others_go_on(jobs):
    methods = [spins, sleeps, {"solver": baselines.solver(sleeps)}]
    methods += [{"fine": lambda env: lambda _: 0}, "greedy"]
    table = baselines.compare(methods, time_limit=0.5, jobs=jobs, **SMALL)
    assert table["failed"].tolist() == [3, 3, 3, 0, 0]
    assert table.loc["spins", "error"].startswith("spins: it gave no answer within the time limit")


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="Only a Unix signal can end a wait.")
def test_a_time_limit_ends_one_long_wait():
    table = baselines.compare({"waits": lambda env: time.sleep(1000)}, time_limit=0.1, **SMALL)
    assert "no answer within the time limit of 0.1 s" in table.loc["waits", "error"]


def test_the_benchmark_s_command_takes_a_time_limit(cli, tmp_path):
    (tmp_path / "slow.py").write_text("def method(env):\n    while True:\n        pass\n")
    words = ("-m", "slow:method", "--task", "OnlineMakespan-v0", "--time-limit", 0.3)
    status, output, _ = cli("benchmark", *words)
    assert status == 1 and "time limit of 0.3 s" in output


@pytest.mark.parametrize("action", [-1, 6, 0.5, None, "0", [0, 1], float("nan")])
@pytest.mark.parametrize("world", [{"n_users": 5}, {"traffic": Traffic(n_arrivals=5)}])
def test_an_action_outside_the_space_fails_by_name(action, world):
    methods = [{"mine": lambda env: lambda _: action}, "selfish"]
    table = baselines.compare(methods, n_instances=2, **world)
    assert table["failed"].tolist() == [2, 0] and table.loc["mine", "error"].startswith("mine: ")


@pytest.mark.parametrize(
    "run",
    [
        lambda method, out: baselines.compare({"m": method}, out=out, **SMALL),
        lambda method, out: baselines.compare({"m": method}, out=out, sweep={"n_users": [4]}),
        lambda method, out: baselines.benchmark({"m": method}, "PaperLatency-v0", out=out),
    ],
)
def test_a_folder_in_use_is_refused(run, tmp_path):
    playing, refused, tables = threading.Event(), threading.Event(), []

    def waits(env):
        playing.set()
        refused.wait(60)
        return lambda _: 0

    first = threading.Thread(target=lambda: tables.append(run(waits, tmp_path)))
    first.start()
    try:
        assert playing.wait(120)
        with pytest.raises(InputError, match="another process is writing"):
            run(lambda env: lambda _: 1, tmp_path)
    finally:
        refused.set()
        first.join()
    assert tables[0]["offloaded"].iloc[0] == 0


def test_rows_are_not_reused_after_a_late_import_has_changed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def method(env):
        import late_choice

        return lambda _: late_choice.station(env)

    def offloaded(station):
        # It differs only on an instance that no replay would try.
        rule = f"{station} * (env.instance.service_time[0, 0] == {last!r})"
        (tmp_path / "late_choice.py").write_text(f"def station(env):\n    return int({rule})\n")
        sys.modules.pop("late_choice", None)
        return baselines.compare(method, instances=instances, out=tmp_path / "out")["offloaded"]

    instances = draws(8, n_users=4)
    last = float(instances[-1].service_time[0, 0])
    assert [offloaded(0).item(), offloaded(1).item()] == [0, 1 / 8]


@pytest.mark.parametrize("world", [{"n_users": 5}, {"traffic": Traffic(n_arrivals=20)}])
def test_a_damaged_key_is_named_by_its_line(world, tmp_path):
    request = {"n_instances": 2, "out": tmp_path, **world}
    expected = baselines.compare(["marginal"], **request)["value"].item()
    path = tmp_path / "records.jsonl"
    lines = path.read_text().splitlines()
    place = next(i for i, line in enumerate(lines) if json.loads(line)["method"] == "marginal")
    for key in json.loads(lines[place]):
        damaged = [*lines[:place], lines[place].replace(f'"{key}"', '"x"', 1), *lines[place + 1 :]]
        path.write_text("\n".join(damaged) + "\n")
        try:
            found = baselines.compare(["marginal"], **request)["value"].item()
        except InputError as error:
            assert f"line {place + 1} is damaged" in str(error)
        else:
            assert key in ("assignment", "histograms") and found == expected
