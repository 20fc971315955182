import json
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from oracles import ROOT
from PIL import Image

import baselines
from baselines.cli.network import NetworkOptions
from baselines.tasks.recordings import _split_users
from femto_gym import Instance

DATA = ROOT / "examples" / "data"
TINY = ("--steps", 256, "--n-envs", 4, "--validation", 3, "--n-instances", 3)


def solved(cli, *arguments):
    status, out, err = cli("solve", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def test_json_is_one_object_for_the_instance_that_the_seed_gives_the_environment(cli):
    answer = solved(
        cli, "--n-users", 9, "--seed", 3, "--method", "rounding@rho=2", "--objective", "makespan"
    )
    env = gym.make("femto_gym/Association-v0", n_users=9)
    env.reset(seed=3)
    solution = baselines.solve(env.instance, "rounding", "makespan", rho=2)
    assert answer == {
        "n_users": 9,
        "n_stations": 6,
        **{
            name: getattr(solution.schedule, name)
            for name in ("makespan", "mean_latency", "fairness")
        },
        "lower_bound": solution.lower_bound,
        "proven_optimal": solution.proven_optimal,
        "assignment": solution.assignment.tolist(),
    }


def test_the_published_values(cli, public_data):
    exact = ("--method", "optimal", "--objective", "makespan")
    answer = solved(cli, "--service-times", public_data / "rcmax" / "111.txt", *exact)
    assert (answer["makespan"], answer["proven_optimal"]) == (117, True)
    wifi = ("--rx-power", public_data / "uci_wifi" / "rx_power_80.csv")
    selfish = solved(cli, *wifi, "--method", "selfish")
    values = (
        solved(cli, *wifi, *exact)["makespan"],
        solved(cli, *wifi, "--method", "optimal")["mean_latency"],
    )
    assert values == pytest.approx((0.0124192, 0.00497550), rel=1e-5)
    assert (selfish["makespan"], selfish["mean_latency"]) == pytest.approx(
        (0.0220144, 0.00578469), rel=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "size"),
    [
        ("--rx-power uci_wifi/wifi_localization.txt", (2000, 7)),
        ("--rx-power powder/single_tx.csv --missing -101", (300, 40)),
        (
            "--rx-power nbiot_rome/measurements.csv --value-column rsrp "
            "--cell-columns npci,enodeb_id,operator_id",
            (250, 115),
        ),
        (
            "--stations eua_melbourne/site-optus-melbCBD.csv "
            "--users eua_melbourne/users-melbcbd-generated.csv",
            (816, 125),
        ),
    ],
)
def test_public_files_solve_as_they_stand(cli, public_data, arguments, size):
    answer = solved(
        cli, *(public_data / a if "/" in a else a for a in arguments.split()), "--method", "greedy"
    )
    assert (answer["n_users"], answer["n_stations"]) == size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --service-times nowhere.csv", "nowhere.csv: there is no such file"),
        ("solve --service-times .", "is a folder"),
        ("solve --method best", "choose from: selfish"),
        ("solve --scenario x --rx-power y", "only one of --scenario and --rx-power"),
        ("solve --users u.csv", "--users applies only with --stations"),
        ("solve --n-users 0", "n_users must be"),
        ("solve --time-limit nan", "time_limit must be"),
        ("solve --export nowhere/out.csv", "there is no folder"),
        ("compare --suite nope", "paper-open-30"),
        ("compare --suite paper-open-30 --n-users 5", "--n-users does not apply"),
        ("compare --method nowhere:policy", "cannot load nowhere:policy"),
        ("compare --method agent:nowhere", "no agent.json"),
        ("train --algo sac", "maskable-ppo, ppo, a2c, dqn"),
        ("train --resume .", "no settings.json"),
        ("train --speed 2", "--speed applies only with --mobile"),
        ("render --out picture.bmp", "must end in .png or .gif"),
        ("compare --n-instances 100000000", "the limit is 100,000"),
        ("compare --n-instances 5000 --n-users 100000", "the limit is 333"),
        ("train --n-envs 100000000", "from 1 to 16,384"),
        ("train --n-envs 10000 --n-users 100000", "the limits are"),
        ("train --n-instances 100000000", "the limit is 100,000"),
        ("train --validation 100000000", "from 1 to 100,000"),
        ("solve --method agent@samples=100000000", "the limits are"),
        ("reproduce --runs 100000000", "from 2 to 10,000"),
        ("compare --env-id femto_gym/MobileAssociation-v1", "goes with --mobile"),
        ("reproduce --runs 1", "runs must be"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing_behind(cli, tmp_path, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err and not list(tmp_path.iterdir())


def test_outputs_are_not_overwritten_unasked_and_a_saved_solution_renders(cli, tmp_path):
    command = (
        "solve",
        "--service-times",
        DATA / "service_times.csv",
        "--export",
        "a.csv",
        "--save",
        "a.npz",
    )
    assert [cli(*command)[0], cli(*command)[0], cli(*command, "--overwrite")[0]] == [0, 2, 0]
    assert pd.read_csv(tmp_path / "a.csv").set_index("user").station["laptop"] == "study (ms)"
    assert cli("render", "--solution", "a.npz", "--out", "a.gif")[0] == 0
    assert cli("render", "--mobile", "--n-frames", 3, "--method", "hysteresis")[0] == 0
    with Image.open(tmp_path / "a.gif") as placing, Image.open(tmp_path / "episode.gif") as moving:
        assert (placing.n_frames, moving.n_frames) == (7, 3)


def test_a_policy_in_the_working_folder_joins_the_table(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def macro(env):\n    return lambda observation: 0\n")
    status, out, _ = cli(
        "compare",
        "--suite",
        "paper-open-30",
        "--n-instances",
        2,
        "-m",
        "greedy,mine:macro",
        "--out",
        "c",
    )
    assert status == 0 and "mine:macro" in out
    assert pd.read_csv(tmp_path / "c" / "summary.csv").offloaded.tolist()[1] == 0


@pytest.mark.figures
def test_training_on_a_file_keeps_its_evaluation_users_out_and_fills_a_new_folder(
    cli, tmp_path, saved_figures
):
    network = NetworkOptions(rx_power=str(DATA / "rx_power.csv"))
    seen, unseen = (set(part.network.user_names) for part in _split_users(network.load()))
    assert (len(seen), len(unseen)) == (6, 2) and not seen & unseen
    command = ("train", "--rx-power", DATA / "rx_power.csv", *TINY, "--out", "run")
    status, out, err = cli(*command)
    assert status == 0 and "holding out the other 2" in err and "gap to" in out
    run = tmp_path / "run"
    assert {"trained agent", "marginal", "rounding"} <= set(pd.read_csv(run / "results.csv").method)
    assert json.loads((run / "settings.json").read_text())["versions"]["numpy"] == np.__version__
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    events = (
        EventAccumulator(str(run / "tensorboard")).Reload().Scalars("validation/gap_to_optimum")
    )
    assert [event.value for event in events] == pytest.approx(
        pd.read_csv(run / "progress.csv").gap.tolist()
    )
    pixels = np.asarray(Image.open(run / "learning_curve.png").convert("RGB"))
    assert (pixels == (31, 119, 180)).all(axis=2).any()  # the first phase's mark
    curve, *marks = saved_figures["learning_curve"].axes[0].lines
    progress = pd.read_csv(run / "progress.csv")
    drawn = np.column_stack([progress.steps, np.maximum(100 * progress.gap, 1e-3)])
    assert curve.get_xydata() == pytest.approx(drawn)
    assert list(marks[-1].get_xdata()) == [progress.steps[progress.best > 0].iloc[-1]]
    status, _, err = cli(*command)
    assert status == 2 and "never overwritten" in err


def test_ctrl_c_leaves_a_loadable_agent_and_a_run_that_resumes(cli, tmp_path):
    pytest.importorskip("torch")
    arguments = [
        "--n-users",
        "6",
        "--steps",
        "0",
        "--imitation-steps",
        "1500",
        "--n-envs",
        "4",
        "--n-instances",
        "0",
        "--out",
        "run",
    ]
    # Windows cannot send Ctrl-C to one process, so a thread of the process presses it.
    code = f"""
import pathlib, runpy, signal, threading, time
def press():
    while not pathlib.Path("run/checkpoint.safetensors").exists():
        time.sleep(0.005)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=press, daemon=True).start()
runpy.run_path({str(ROOT / "train.py")!r}, run_name="__main__")
"""
    command, paths = [sys.executable, "-c", code, *arguments], {"PYTHONPATH": str(ROOT)}
    process = subprocess.run(command, env=os.environ | paths, capture_output=True)
    err = process.stderr.decode()
    assert process.returncode == 130 and "--resume" in err and "Traceback" not in err
    assert baselines.solve(Instance([[1.0]]), "agent:run").value == 1
    assert cli("train", "--resume", "run")[0] == 0
    assert pd.read_csv(tmp_path / "run" / "progress.csv").steps.tolist() == [0, 500, 1000, 1500]


def test_output_survives_a_code_page_that_lacks_its_letters(tmp_path):
    (tmp_path / "times.csv").write_text("user,東京,Λ\na,1,2\nb,2,1\n", encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "baselines",
        "solve",
        "--service-times",
        tmp_path / "times.csv",
    ]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, env=environment, capture_output=True, cwd=ROOT)
    assert done.returncode == 0 and rb"\u6771\u4eac" in done.stdout, done.stderr
