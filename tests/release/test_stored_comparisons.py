"""The comparisons, sweeps and benchmarks of every release go on with the rows that they have."""

import json

import pandas as pd
import pytest
from release import record
from release.folders import COMPARISONS, FIRST, SECOND, THIRD, in_each_release

from baselines.evaluation.statistics.references import read_references


@pytest.fixture
def release():
    return FIRST


# The methods that play again, while their old rows move to a folder of their own.
PLAYED_AGAIN = {
    "own-comparison": ["run"],  # An own network has another digest.
    "drive-comparison": ["a3@set=3"],  # A stay of exactly 1 s counted as a ping-pong.
    "control-comparison": ["always-on", "agent", "run"],  # The mean power left out the overtime.
}


def as_from_another_processor(folder):
    manifest = folder / "comparison.json"
    content = json.loads(manifest.read_text()) | {"instances": "other bits"}
    if "checksum" in content:
        content["checksum"]["sum"] += 1e-10
    manifest.write_text(json.dumps(content))


def resumes_with_its_rows(folder, cli, options):
    journal, before = folder / "records.jsonl", pd.read_csv(folder / "rows.csv")
    summary = pd.read_csv(folder / "summary.csv")
    lines, last = journal.read_text().splitlines(keepends=True), before.instance.max()
    # As if it had been killed before the last instance.
    journal.write_text("".join(line for line in lines if json.loads(line)["instance"] < last))
    status, _, err = cli("compare", *options.split(), "--out", folder.name)
    assert status == 0, err
    after = pd.read_csv(folder / "rows.csv")
    same = ["instance", "method", "value", "reference"]
    pd.testing.assert_frame_equal(after[same], before[same])
    kept = before.instance < last
    if again := PLAYED_AGAIN.get(folder.name):
        assert pd.read_csv(folder / "earlier-1" / "rows.csv").equals(before)
        kept &= ~before.method.isin(again)
    assert after.seconds[kept].tolist() == before.seconds[kept].tolist()  # None was played again.
    same = ["method", "value"]
    pd.testing.assert_frame_equal(pd.read_csv(folder / "summary.csv")[same], summary[same])


@in_each_release(lambda release: sorted(COMPARISONS[release].keys() - {"handover-comparison"}))
def test_a_comparison_resumes_with_its_rows(release, stored, cli, name):
    if name == "own-comparison":
        pytest.importorskip("torch")
    resumes_with_its_rows(stored / name, cli, COMPARISONS[release][name])


@pytest.mark.parametrize(
    ("release", "name"),
    [(FIRST, "mobile-comparison"), (SECOND, "control-comparison"), (THIRD, "static-comparison")],
)
def test_it_does_so_on_another_processor(release, stored, cli, name):
    as_from_another_processor(stored / name)
    resumes_with_its_rows(stored / name, cli, COMPARISONS[release][name])


@in_each_release(lambda _: ["sweep", "benchmark"])
def test_a_sweep_and_a_benchmark_folder_open_with_their_rows(stored, cli, name):
    command = f"compare {record.SWEEP}" if name == "sweep" else f"benchmark {record.BENCHMARK}"

    def own_rows():
        rows = pd.concat(map(pd.read_csv, sorted((stored / name).glob("*/rows.csv"))))
        return rows[rows["method"].isin(command.split()[-1].split(","))]

    before = own_rows()
    status, _, err = cli(*command.split(), "--out", name)
    assert status == 0 and len(before) >= 8, err
    pd.testing.assert_frame_equal(own_rows()[before.columns], before)  # the seconds too


def test_a_task_s_rows_of_version_1_open():
    rows = read_references(SECOND / "task-rows.npz")
    gaps = rows.groupby("method")["gap"].mean()
    assert len(rows) == 800 and rows["training_steps"].isna().all()
    assert gaps[["priced", "agent"]].tolist() == pytest.approx([0.167, 0.120], abs=5e-4)


def test_a_task_s_rows_of_version_2_open():
    rows = read_references(THIRD / "task-rows.npz")
    ours = rows[rows["method"] == "agent"]
    assert len(ours) == 300 and set(ours["training_steps"]) == {580_608, 645_120}
    assert ours["on_time"].mean() > 0.95


@pytest.mark.parametrize(
    ("name", "was", "now"),
    [
        ("comparison", "paper-open-30", "paper-closed-30"),
        ("comparison", "paper-open-30", "paper-open-80"),
        ("comparison", "--n-instances 4", "--n-instances 5"),
        ("mobile-comparison", "--n-instances 3", "--n-instances 2"),
        ("mobile-comparison", "--n-frames 3", "--n-frames 4"),
        ("mobile-comparison", "--n-users 6", "--n-users 7"),
    ],
)
def test_a_comparison_refuses_other_problems(stored, cli, name, was, now):
    before = {path: path.read_bytes() for path in (stored / name).iterdir()}
    words = COMPARISONS[FIRST][name].replace(was, now).split()
    status, _, err = cli("compare", *words, "--out", name)
    assert status == 2 and "differs in its instances" in err
    assert before == {path: path.read_bytes() for path in (stored / name).iterdir()}


@pytest.mark.parametrize(("place", "figure"), [(0, "makespan"), (1, "ping_pongs"), (2, "makespan")])
def test_a_moved_comparison_reuses_no_row_that_would_now_differ(stored, cli, place, figure):
    name = "mobile-comparison"
    as_from_another_processor(stored / name)
    journal = stored / name / "records.jsonl"
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    records[place][figure] += 1
    journal.write_text("".join(json.dumps(each) + "\n" for each in records))
    status, _, err = cli("compare", *COMPARISONS[FIRST][name].split(), "--out", name)
    assert status == 2 and "differs in its instances" in err


def test_a_comparison_without_rows_resumes_by_its_digest(stored, cli):
    name = "comparison"  # of a suite, whose bits are stored
    (stored / name / "records.jsonl").unlink()
    status, _, err = cli("compare", *COMPARISONS[FIRST][name].split(), "--out", name)
    assert status == 0, err
