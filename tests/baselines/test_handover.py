"""Handovers through the shared rules, learner, judge and commands."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from oracles import play
from PIL import Image

import baselines
from baselines.evaluation.statistics.references import load_references
from baselines.playing.episodes import BatchEpisodes, final_figures
from baselines.policies import batch_policy
from baselines.rules.handover import tuned
from baselines.tasks.handover import HandoverReport
from femto_gym import TASKS, InputError
from femto_gym.handover import A3, Handover, Signals, simulate

ID = "femto_gym/Handover-v0"
BRIEF = Handover(duration=4, speed_kmh=60, demand_bps=2e7)
SMALL = {"scenario": "3gpp-hetnet", "n_stations": 4, "n_users": 8, "handover": BRIEF}
QUICK = {"steps": 320, "imitation_steps": 160, "validation": 2, "n_envs": 8}


@pytest.mark.parametrize(("time_to_trigger", "filter_k"), [(0, 0), (0.4, 1), (0.2, 4)])
def test_the_rule_a3_hands_over_as_the_procedure_does(time_to_trigger, filter_k):
    env = gym.make(ID, **SMALL | {"n_users": 24})
    options = {"offset_db": 1, "small_cell_db": 2, "filter_k": filter_k}
    policy = baselines.make_policy("a3", env, time_to_trigger=time_to_trigger, **options)
    play(env, policy, seed=1)
    events = simulate(env.signals, A3(1, time_to_trigger, 2), Handover(filter_k=filter_k))
    done = [[e for e in each if "failure" not in e.kind] for each in (env.events, events)]
    assert done[0] == done[1] and len(done[0]) > 10


def test_the_rules_also_set_the_cells():
    env = gym.make(ID, action="a3", **SMALL)
    play(env, baselines.make_policy("a3", env, set=3), seed=1)
    assert env.events == simulate(env.signals, A3(2, 0.16), BRIEF) and env.events
    with pytest.raises(InputError, match="linear needs the action 'target'"):
        baselines.make_policy("linear", env)
    with pytest.raises(InputError, match="made for action='target'"):
        baselines.make_policy("agent", env)


def test_regard_for_load_moves_a_user_to_a_weaker_cell_with_room():
    rsrp = np.tile([[-80.0, -60, -60], [-82, -99, -99]], (2, 1, 1))
    signals, found = Signals(rsrp, tick=2), {}
    env = gym.make(ID, scenario=signals, handover=Handover(demand_bps=2e7, measurement_error_db=0))
    shared = {"offset_db": 1, "time_to_trigger": 0, "filter_k": 0, "small_cell_db": 0}
    for method, more in (("a3", {}), ("a3-load", {"load_db": 12, "free_share": 0.5})):
        env.reset(seed=0)
        policy = baselines.make_policy(method, env, **shared, **more)
        found[method] = policy(env.step([0, 0, 0])[0]).tolist()
    assert found == {"a3": [0, 0, 0], "a3-load": [1, 0, 0]}


@pytest.mark.parametrize("rule", tuned.GRIDS)
def test_the_tuned_options_lie_inside_their_grids_or_at_their_natural_end(rule):
    for name, value in tuned.TUNER.table["options"][rule].items():
        grid = tuned.GRIDS[rule][name]
        assert grid[0] < value < grid[-1] or value == grid[0] == 0, name


def test_another_task_gets_its_own_tuning():
    request = SMALL | {"handover": Handover(duration=4, speed_kmh=3, handover_cost=20)}
    theirs = ",".join(f"{name}={x}" for name, x in tuned.TUNER.table["options"]["a3"].items())
    table = baselines.compare(["a3", f"a3@{theirs}"], n_instances=8, **request)
    assert table["value"].iloc[0] < 0.7 * table["value"].iloc[1]


@pytest.mark.parametrize(
    ("settings", "saw"),
    [({}, "local"), ({"action": "a3"}, "local + a3 action"), ({"observation": "full"}, "full")],
)
def test_the_common_learner_trains_every_form(settings, saw, tmp_path):
    request = dict(SMALL)
    run = baselines.train(
        request.pop("scenario"), out=tmp_path / "run", **request, **QUICK, **settings
    )
    table = baselines.compare([{"run": run}, "stay"], n_instances=3, **SMALL)
    assert table.loc["run", "saw"] == saw and table.loc["run", "invalid_actions"] == 0
    steps, *_, gap = np.loadtxt(run / "progress.csv", str, delimiter=",")[-1, :5]
    assert int(steps) >= 480 and np.isfinite(float(gap))


def test_a_policy_by_agent_scores_as_the_central_one():
    def central(env):
        return lambda _: env.action_masks().reshape(8, 5)[:, 1].astype(int)

    @baselines.by_agent
    def by_agent(env):
        return lambda seen: {user: int(own["action_mask"][1]) for user, own in seen.items()}

    table = baselines.compare([central, by_agent], n_instances=2, **SMALL)
    assert table["value"].iloc[0] == table["value"].iloc[1] > 0


@pytest.mark.parametrize("recorded", [False, True])
def test_a_method_reaches_only_measurements_and_none_of_the_future(recorded):
    env, seen, played = gym.make(ID, **SMALL), [], []
    env.reset(seed=0)
    request = (
        {"scenario": env.signals, "handover": Handover(duration=BRIEF.duration)}
        if recorded
        else SMALL
    )

    def method(env):
        def policy(_):
            own = [env.signals, env.fork(0).signals, getattr(env, "scenario", None)]
            seen.append([each.rsrp_dbm.copy() for each in own if isinstance(each, Signals)])
            return np.zeros(8, int)

        return policy

    metrics = {"kept": lambda signals, _: played.append(signals) or 0}
    assert (
        baselines.compare(method, n_instances=1, metrics=metrics, **request)["error"].item() == ""
    )
    true, (shown, fork, *scenario) = played[0].rsrp_dbm, seen[10]
    assert 1 < (shown[:11] - true[:11]).std() < 3 and (shown[11:] == -100).all()
    assert np.array_equal(fork[:11], shown[:11]) and (true != fork).all() and (true != shown).all()
    assert len(scenario) == recorded and not np.isin(true, scenario).any()


def test_the_commands_train_on_one_part_of_a_recording_and_score_on_the_other(cli, tmp_path):
    wave = 12 * np.sin(np.arange(0, 40, 0.5))
    rows = "".join(
        f"{0.5 * at},{-90 + each:.1f},{-90 - each:.1f}\n" for at, each in enumerate(wave)
    )
    (tmp_path / "drive.csv").write_text("time,A,B\n" + rows)
    given = ["--handover", "--rx-power", "drive.csv", "--duration", 4, "--measurement-error-db", 2]
    quick = ["--steps", 320, "--validation", 2, "--n-instances", 2, "--out", "run"]
    status, out, err = cli("train", *given, *quick)
    assert (
        status == 0 and "first 29.5 s of the recording, and holding out the last 9.5 s" in out + err
    )
    assert json.loads((tmp_path / "run" / "agent.json").read_text())["environment"] == "handover"
    assert (tmp_path / "run" / "comparison" / "trade_off.png").exists()
    assert cli("train", "--resume", "run")[0] == cli("render", *given, "--out", "one.png")[0] == 0
    assert cli("render", "--handover", "--duration", 1, "--method", "strongest")[0] == 0
    assert Image.open(tmp_path / "episode.gif").n_frames == 5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--speed-kmh", "3"], "--speed-kmh applies only with --handover"),
        (["--handover", "--traffic"], "only one of --traffic and --handover"),
        (["--handover", "--tick", "1"], "--tick applies only with --rx-power"),
        (["--handover", "--load", "1"], "--load applies only with"),
        (
            ["--handover", "-m", "greedy"],
            "choose from: random, linear, hindsight, stay, strongest, recorded, a3, a3-load, agent",
        ),
        (["--handover", "--objective", "makespan"], "does not apply to handovers"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, words, cause):
    status, _, err = cli("compare", *words)
    assert status != 0 and cause in " ".join(err.split())


def test_render_draws_a_named_task_and_an_own_policy(cli, tmp_path):
    (tmp_path / "rules.py").write_text(
        "def stay(env): return lambda seen: [0] * env.n_users\n"
        "def broken(env): return lambda seen: 1 / 0\n"
    )
    for name in ("rules:stay", "stay", "strongest"):
        words = (
            "--handover",
            "--duration",
            3,
            "--method",
            name,
            "--out",
            f"{name[-4:]}{len(name)}.png",
        )
        assert cli("render", *words)[0] == 0
    own, ours, other = (Image.open(tmp_path / f"{n}.png") for n in ("stay10", "stay4", "gest9"))
    assert own.tobytes() == ours.tobytes() != other.tobytes()
    status, _, error = cli("render", "--task", "HetNetHandover-v1", "--method", "rules:broken")
    assert status == 2 and "rules:broken failed: ZeroDivisionError" in error
    assert cli("render", "--task", "PaperMakespan-v0")[0] == 0


def test_where_an_episode_costs_nothing_the_gap_is_that_of_the_mean_costs():
    falling = np.interp(np.arange(101), [20, 38], [-76, -88])  # in the second of five stretches
    signals = Signals(np.stack([falling, -160 - falling], axis=1)[:, :, None], tick=0.2)
    settings = {"scenario": signals, "handover": Handover(duration=4, measurement_error_db=0)}
    rows = baselines.compare(["a3", "stay"], per_instance=True, **settings)
    table = baselines.compare(["a3", "stay"], **settings)
    assert 0 < (rows["reference"] == 0).mean() < 1
    gap = table.loc["stay", "value"] / table.loc["a3", "value"] - 1
    assert table.loc["stay", "gap_mean"] == pytest.approx(gap) and abs(gap) > 0.1
    assert any("ratio of the mean values" in note for note in table.attrs["notes"])


def on_the_task(starts):
    """The mean figures of tuned A3, if users start only where `starts(step, features)` says."""
    env, steps = TASKS[tuned.TASK].make_vec(8), itertools.count()
    a3 = batch_policy("a3", env)

    def policy(observations, masks):
        seen = zip(env.feature_names, observations.reshape(8, 84, -1).T, strict=True)
        return a3(observations, masks) * np.transpose(starts(next(steps), dict(seen)))

    names = "cost", "handover_failure_rate", "failure_rate", "ping_pong_rate"
    found = final_figures(BatchEpisodes(env), policy, [{"key": key} for key in range(8)], *names)
    return dict(zip(names, found.mean(axis=1), strict=True))


@pytest.fixture(scope="module")
def tuned_a3():
    return on_the_task(lambda *_: True)


def test_tuned_a3_fails_few_handovers_and_the_standard_sets_trade_failures_for_ping_pongs():
    rows = load_references(tuned.TASK).groupby("method").mean(numeric_only=True)
    assert rows.loc["a3", "handover_failure_rate"] < 0.05
    sets = rows.loc[[f"a3@set={number}" for number in range(1, 6)]]
    assert sets["ping_pong_rate"].is_monotonic_increasing
    assert sets["failure_rate"].is_monotonic_decreasing


@pytest.mark.parametrize("pause", [range(148, 150), range(145, 10_000)])
def test_counting_down_to_the_mean_end_gains_nothing(tuned_a3, pause):
    assert on_the_task(lambda step, _: step not in pause)["cost"] > 0.999 * tuned_a3["cost"]


def test_never_starting_under_t310_hides_failed_handovers_and_no_lost_link(tuned_a3):
    careful = on_the_task(lambda _, seen: seen["t310"] == 0)
    assert careful["handover_failure_rate"] < tuned_a3["handover_failure_rate"]
    assert careful["failure_rate"] > 0.9 * tuned_a3["failure_rate"]
    assert "failure_rate" in HandoverReport.trade_off


def test_hindsight_leaves_a_cell_before_it_goes_dark_and_sits_out_a_short_dip():
    rsrp = np.tile([[-80.0, -80], [-84, -84]], (31, 1, 1))
    rsrp[10:, 0, 0], rsrp[10:12, 0, 1] = -np.inf, -88
    signals = Signals(rsrp, tick=0.2)
    env = gym.make(ID, scenario=signals, handover=Handover(measurement_error_db=0))
    play(env, baselines.make_policy("hindsight", env, periods=15, band_cost=0, crowd_cost=0))
    assert [(e.user, e.kind) for e in env.events] == [(0, "start"), (0, "handover")]
