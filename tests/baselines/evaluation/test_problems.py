"""Which problems a table plays: validation, test, or a part of a recording."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import baselines
import femto_gym
from baselines.tasks import recordings
from baselines.tasks.short_way import task_of
from femto_gym import InputError, Instance
from femto_gym.handover import Handover, Signals
from femto_gym.scenarios import Dynamics, UserPool, from_sites
from femto_gym.traffic import Arrivals, Traffic

FAULTS = Path(__file__).parents[2] / "cases" / "faults"
DRIVE = FAULTS / "drive_two_minutes.csv"
BRIEFLY = {"imitation_steps": 0, "steps": 64, "n_envs": 8, "validation": 2}
SHORT = Traffic(n_arrivals=40)


def values(methods="selfish", **keywords):
    return list(baselines.compare([methods], per_instance=True, **keywords)["value"])


def survey(users, per_episode):
    """User k is the only one whose fastest time is k + 1 ms."""
    fastest = 1e-3 * np.arange(1, users + 1)
    return UserPool(
        Instance([fastest, 1 + fastest], user_names=[*map(str, range(users))]), per_episode
    )


def users_played(method, **keywords):
    groups = []

    def record(instance, assignment):
        groups.append(frozenset(instance.user_names))
        return 0

    table = baselines.compare([method], metrics={"users": record}, **keywords)
    return groups[: table["instances"].iloc[0]] if len(set(groups)) == 1 else set(groups), table


@pytest.mark.parametrize(
    "problems",
    [
        {"task": "HetNetTraffic-v0"},
        {"task": "PaperLatency-v0"},
        {"traffic": Traffic(load=0.79, n_arrivals=40)},
        {"traffic": SHORT, "sweep": {"load": [0.8]}},
        {"n_users": 8},
    ],
)
def test_drawn_networks_play_validation_problems_unless_the_test_is_asked_for(problems):
    usual = values(n_instances=2, **problems)
    assert usual == values(n_instances=2, split="validation", **problems)
    assert set(usual).isdisjoint(values(n_instances=2, split="test", **problems))


def test_naming_a_suite_plays_its_test_problems():
    suite = {"suite": "paper-open-30", "n_instances": 2}
    assert values(**suite) == values(split="test", **suite) != values(split="validation", **suite)


def test_a_part_of_the_test_problems_is_not_passed_off_as_the_benchmark():
    table = baselines.compare(["selfish"], task="PaperLatency-v0", split="test", n_instances=2)
    assert any("has 100 problems, so its scores differ" in each for each in table.attrs["notes"])


def test_the_table_after_training_plays_validation_problems(cli):
    options = "--task PaperLatency-v0 --observation full --imitation-steps 64 --n-envs 2"
    assert (
        cli("train", *options.split(), "--validation", 2, "--n-instances", 2, "--out", "r")[0] == 0
    )
    rows = pd.read_csv("r/comparison/rows.csv").query("method == 'selfish'")
    assert list(rows["value"]) == pytest.approx(values(task="PaperLatency-v0", n_instances=2))
    for path in ("r/settings.json", "r/comparison/comparison.json"):
        assert f'"{femto_gym.__version__}"' in Path(path).read_text()


def test_a_stored_comparison_resumes_on_the_problems_that_it_began_with(tmp_path):
    request = {"n_users": 8, "n_instances": 2, "out": tmp_path}
    begun = values(split="test", **request)
    assert values(**request) == begun
    with pytest.raises(InputError, match="differs in its instances"):
        values(split="validation", **request)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": survey(8, 2), "split": "test"}, "split does not apply to a recording"),
        ({"traffic": Traffic(arrivals=Arrivals([0, 1])), "split": "validation"}, "a recording"),
        ({"held_out": True}, "only to a recording"),
        ({"task": "PaperLatency-v0", "held_out": False}, "only to a recording"),
        ({"suite": "paper-open-30", "held_out": True}, "only to a recording"),
    ],
)
def test_a_choice_that_does_not_apply_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        baselines.compare(["selfish"], **keywords)


def test_a_survey_is_played_in_groups_of_users_that_do_not_overlap():
    groups, table = users_played("selfish", scenario=survey(42, 8))
    assert len(groups) == 5 and len(frozenset().union(*groups)) == 40
    assert table["gap_low"].notna().all()
    for fewer in ({"scenario": survey(39, 8)}, {"scenario": survey(42, 8), "n_instances": 7}):
        table = baselines.compare(["selfish", "greedy"], **fewer)
        assert table.filter(regex="_low|_high").isna().all(axis=None)
        assert table["instances"].iloc[0] == fewer.get("n_instances", 4)


def test_a_run_is_scored_on_users_that_it_never_trained_on(tmp_path):
    pool, trained = survey(40, 5), set()

    def objective(instance, assignment):
        trained.update(instance.user_names)
        return float(np.maximum(assignment, 0).sum() + 1)

    run = baselines.train(pool, objective=objective, out=tmp_path / "run", **BRIEFLY)
    seen = set(trained)
    # Other episodes must not move the cut.
    for size in (5, 30):
        request = {"scenario": replace(pool, n_users=size), "objective": objective}
        played = frozenset().union(*users_played({"run": run}, **request)[0])
        assert len(seen) > 25 and len(played) == 10 and seen.isdisjoint(played)
    whole, table = users_played({"run": run}, scenario=pool, objective=objective, held_out=False)
    assert len(frozenset().union(*whole)) == 40
    assert any("has trained on data that is played" in note for note in table.attrs["notes"])
    other, _ = users_played({"run": run}, scenario=survey(45, 5), objective=objective)
    assert len(frozenset().union(*other)) == 45


def test_a_run_cannot_join_a_comparison_on_the_data_that_it_trained_on(tmp_path):
    request = {"scenario": survey(40, 5), "out": tmp_path / "table"}
    baselines.compare(["selfish"], **request)
    run = baselines.train(request["scenario"], out=tmp_path / "run", **BRIEFLY)
    with pytest.raises(InputError, match="differs in its instances"):
        baselines.compare(["selfish", {"run": run}], **request)


def test_a_run_is_scored_on_arrivals_that_it_never_trained_on(tmp_path):
    traffic, sizes = Traffic(arrivals=Arrivals(range(40), 1e5 + np.arange(40))), []

    def record(trace, assignment):
        sizes.append(list(trace.bits - 1e5))
        return 0

    run = baselines.train(traffic=traffic, out=tmp_path / "run", **BRIEFLY)
    request = {"traffic": traffic, "metrics": {"sizes": record}, "n_instances": 6}
    table = baselines.compare([{"run": run}], **request)
    assert sizes[0] == list(range(30, 40)) and table["gap_low"].isna().all()
    baselines.compare(["marginal"], **request)
    assert sizes[-1] == list(range(40))
    training = recordings.parts(task_of(None, {"traffic": traffic}))[0]
    assert list(np.subtract(training.traffic.arrivals.bits, 1e5)) == list(range(30))


def test_a_drive_test_is_held_out_from_the_run_that_trained_on_it(cli):
    drive = "--handover", "--rx-power", DRIVE
    briefly = "--steps 64 --imitation-steps 0 --n-envs 8 --validation 2 --n-instances 0"
    assert cli("train", *drive, *briefly.split(), "--out", "run")[0] == 0

    def summary(name, *options):
        status, printed, errors = cli("compare", *drive, *options, "--out", name)
        assert status == 0, errors
        return pd.read_csv(f"{name}/summary.csv", index_col="method"), printed

    scored, printed = summary("a", "-m", "a3@set=3", "-m", "run=agent:run")
    held_out, _ = summary("b", "-m", "a3@set=3", "--held-out")
    assert "held-out part" in printed and list(scored["instances"]) == [1, 1]
    assert scored["value"]["a3@set=3"] == held_out["value"]["a3@set=3"]
    assert held_out.filter(regex="_low|_high").isna().all(axis=None)
    assert pd.read_csv("a/pairs.csv").filter(regex="_low|_high").isna().all(axis=None)
    # The same file, read in another way, is still the recording that it trained on.
    assert "held-out part" in summary("c", "-m", "run=agent:run", "--tick", 0.5)[1]
    whole, printed = summary("d", "-m", "run=agent:run", "--no-held-out", "--duration", 20)
    assert whole["instances"].iloc[0] == 6 and whole["gap_low"].notna().all()


def test_rules_are_tuned_on_the_training_part_alone():
    """Only in the last quarter does a second cell appear, which a low offset finds sooner."""
    rsrp = np.full((200, 2, 1), -80.0)
    rsrp[:, 1], changed = -140, rsrp.copy()
    changed[:, 1] = -140
    changed[150:, 1, 0] = np.tile([-70.0] * 5 + [-90.0] * 5, 5)
    notes = [
        baselines.compare(["a3"], scenario=Signals(each, 0.2), handover=Handover()).attrs["notes"]
        for each in (rsrp, changed)
    ]
    tuned = [next(note for note in each if note.startswith("Tuned A3")) for each in notes]
    assert tuned[0] == tuned[1]


@pytest.mark.parametrize("name", ["ho_lunch_break.csv", "ho_two_days.csv"])
def test_only_stretches_with_users_are_compared(cli, name):
    options = "--handover --tick 1 -m a3@set=3 --measurement-error-db 0 --out out"
    status, _, errors = cli("compare", "--rx-power", FAULTS / name, *options.split())
    assert status == 0, errors
    assert (pd.read_csv("out/rows.csv")["p5_throughput"] > 0).all()


@pytest.mark.parametrize(
    ("settings", "count"),
    [({"dynamics": Dynamics(n_frames=10)}, 6), ({"handover": Handover(duration=20)}, 2)],
)
def test_tracks_are_played_in_stretches_that_do_not_overlap(tmp_path, settings, count):
    (sites := tmp_path / "sites.csv").write_text("x,y\n0,0\n300,0\n")
    rows = "".join(f"car,{second},{5 * second},20\n" for second in range(60))
    (tracks := tmp_path / "tracks.csv").write_text("user,time,x,y\n" + rows)
    scenario = from_sites(sites, users=tracks)
    part = task_of(None, settings | {"scenario": scenario})
    spans = [
        each.scenario.tracks.xy[[0, -1], 0] for each in recordings.stretches(part, range(99), 0)
    ]
    assert len(spans) == count and (np.diff(np.ravel(spans)) >= 0).all()
    method = "selfish" if "dynamics" in settings else "a3@set=3"
    table = baselines.compare([method], scenario=scenario, **settings)
    assert table["instances"].iloc[0] == count
    assert table["value_low"].notna().all() == (count >= 5)


def test_equal_weights_count_as_one_seed(tmp_path):
    request = {"n_users": 6, **BRIEFLY}
    runs = [baselines.train(out=tmp_path / str(k), seed=k // 2, **request) for k in range(3)]
    pools = {"twice": runs[:1] * 2, "one seed": runs[:2], "two seeds": runs, "alone": runs[0]}
    table = baselines.compare(pools, n_users=6, n_instances=6)
    assert list(table["runs"]) == [1, 1, 2, 1]
    assert table["value_low"]["one seed"] == table["value_low"]["alone"]


def test_handover_gaps_are_the_ratio_of_the_means():
    request = {"handover": Handover(duration=4), "scenario": "3gpp-hetnet", "n_users": 3}
    table = baselines.compare(["a3", "a3@set=1"], n_instances=8, **request)
    assert table["gap_mean"].iloc[1] == pytest.approx(
        table["value"].iloc[1] / table["value"]["a3"] - 1
    )


@pytest.mark.parametrize("least", [0.0, 1e-6])
def test_gaps_of_an_objective_that_can_be_zero_are_the_ratio_of_the_means(least):
    def objective(instance, assignment):
        return float(instance.service_time[0, 0] - 1 + least + (assignment == 0).sum())

    instances = [Instance([[time], [9.0]]) for time in (1.0, 3.0, 5.0)]
    table = baselines.compare(["selfish"], instances=instances, objective=objective)
    assert table["gap_mean"].iloc[0] == pytest.approx(3 / 2 - 1, rel=1e-5)


def test_a_resumed_comparison_keeps_the_columns_of_a_metric_that_is_gone(tmp_path):
    request = {"n_users": 6, "n_instances": 2, "out": tmp_path}
    baselines.compare({"=mine": "selfish"}, metrics={"seven": lambda *_: 7}, **request)
    for _ in range(2):
        baselines.compare({"=mine": "selfish"}, **request)
    assert list(pd.read_csv(tmp_path / "earlier-1" / "rows.csv")["seven"]) == [7, 7]
    assert not (tmp_path / "earlier-2").exists()


def test_the_status_is_1_if_a_method_fails_or_misses_a_service_limit(cli):
    Path("broken.py").write_text("def method(env):\n    raise RuntimeError('no')\n")
    options = "--n-users 6 --n-instances 2 -m selfish"
    assert cli("compare", *options.split())[0] == 0
    assert cli("compare", *options.split(), "-m", "broken:method")[0] == 1
    assert cli("compare", *options.split(), "-m", "broken:method", "--sweep", "n_users=5,6")[0] == 1
    Path("asleep.py").write_text(
        "def method(env):\n    return lambda observation: env.action_space.nvec * 0\n"
    )
    task = "--task DenseEnergy-v0 -m asleep:method --out out"
    status, printed, _ = cli("benchmark", *task.split())
    assert status == 1 and "on time" in printed
    assert json.loads(Path("out/benchmark.json").read_text())["femto_gym"] == femto_gym.__version__
