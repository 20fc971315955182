import json
import pickle
from dataclasses import dataclass
from functools import partial
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from oracles import ROOT

import femto_gym
from femto_gym import TASKS, InputError, Instance, Task
from femto_gym.handover import Handover, read_signals
from femto_gym.radio import InH, Radio, RandomWaypoint
from femto_gym.scenarios import Dynamics, HetNetScenario, Tier, from_rx_power, from_sites
from femto_gym.tasks import named
from femto_gym.traffic import Arrivals, Control, DailyTraffic, PowerModel, Traffic

DATA, FAULTS = ROOT / "examples" / "data", ROOT / "tests" / "cases" / "faults"
BRIEF = Traffic(load=0.7, n_arrivals=20)


@pytest.fixture(autouse=True)
def own_names_go_again():
    with mock.patch.dict(named._TASKS), mock.patch.dict(gym.registry):
        yield


def start(env):
    return env.reset(seed=3), env.step(np.zeros(env.action_space.shape, int))


def own_tasks():
    indoors = HetNetScenario(small_cell=Tier(24.0, InH(), height=3.0), radio=Radio(min_sinr_db=-6))
    day = Control(macro_power=PowerModel(100, 4, 50, 20), min_snr_db=-np.inf, n_periods=3)
    sites = from_sites(FAULTS / "trace_sites.csv")
    return [
        Task("association", scenario=indoors, n_users=7, objective="makespan", observation="full"),
        Task("association", scenario=from_rx_power(DATA / "drive_test.csv", n_users=3)),
        Task("association", scenario="mixture", max_slowdown=5, about="Čakovec, 2026"),
        Task("mobile", dynamics=Dynamics(mobility=RandomWaypoint(1, 2), timetable=[(1, 0, 2)])),
        Task("mobile", scenario=sites, n_users=4, dynamics=Dynamics(mobility=None)),
        Task("traffic", traffic=Traffic(arrivals=Arrivals([0, 1], [1e6, 2e6], ["a", "b"]))),
        Task("traffic", traffic=BRIEF, radio=Radio(bandwidth_hz=5e6), n_problems=7),
        Task("control", traffic=DailyTraffic(n_arrivals=50), control=day),
        Task("handover", scenario=read_signals(FAULTS / "drive_two_minutes.csv")),
    ]


def test_a_task_s_file_gives_the_same_episodes(tmp_path):
    for task in own_tasks():
        task.save(path := tmp_path / "task.json")
        json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)  # strict JSON
        loaded = Task.load(path)
        assert loaded == task == pickle.loads(pickle.dumps(task)) and loaded.about == task.about
        assert data_equivalence(start(loaded.make()), start(task.make()), exact=True), task


@pytest.mark.parametrize("name", TASKS)
def test_a_named_task_survives_its_file(name, tmp_path):
    TASKS[name].save(tmp_path / "task.json")
    assert Task.load(tmp_path / "task.json") == TASKS[name]
    assert [other for other in TASKS if TASKS[other] == TASKS[name]] == [name]


def test_every_form_plays_the_episode_of_gym_make():
    task = Task("control", traffic=DailyTraffic(n_arrivals=50), n_stations=3)
    expected = gym.make("femto_gym/CellControl-v0", **task.keywords).reset(seed=4)[0]
    assert (task.make().reset(seed=4)[0] == expected).all()
    assert (task.make_vec(2, threads=2).reset(seed=4)[0][0] == expected).all()
    for cells in (task.make_parallel(), femto_gym.parallel_control_env(task=task)):
        cells.reset(seed=4)
        assert (cells.state() == expected).all()
    users = femto_gym.parallel_handover_env(task="HetNetHandover-v1", n_users=5)
    assert len(users.possible_agents) == 5 and users.handover.demand_bps == 4e6
    with pytest.raises(InputError, match="no PettingZoo form"):
        Task("traffic").make_parallel()
    with pytest.raises(InputError, match="this environment is handover, and the task is traffic"):
        femto_gym.parallel_handover_env(task="HetNetTraffic-v0")


def test_a_task_is_frozen_and_keeps_its_name_only_while_it_is_the_same_problem():
    task = TASKS["HetNetTraffic-v0"]
    with pytest.raises(AttributeError):
        task.n_problems = 3
    assert task.replace(observation="full").name == task.name
    other = task.replace(traffic=BRIEF)
    assert (other.name, other.traffic, other.n_problems) == (None, BRIEF, 200)
    assert task.traffic == Traffic()
    assert TASKS["PaperLatency-v0"].replace(observation="local").name is None
    smaller = TASKS["PaperLatency-v0"].replace(n_users=9)
    assert (smaller.suite, smaller.scenario.n_users) == (None, 9)


def test_a_registered_task_has_an_id_whose_spec_is_json():
    task = Task("traffic", traffic=BRIEF, observation="full")
    femto_gym.register_task("MyCity-v0", task)
    femto_gym.register_task("MyCity-v0", task.replace())
    env = gym.make("femto_gym/MyCity-v0")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert TASKS["MyCity-v0"] == env.task == again.task == task and task.name is None
    assert gym.make_vec("femto_gym/MyCity-v0", 2).traffic == BRIEF
    for name, cause in [
        ("MyCity-v0", "already stands for another task"),
        ("HetNetTraffic-v0", "already stands for another task"),
        ("Association-v1", "already stands for another task"),
        ("MyCity", "ends in a version"),
        ("../up-v0", "ends in a version"),
    ]:
        with pytest.raises(InputError, match=cause):
            femto_gym.register_task(name, Task("traffic"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"observaton": "full"}, "unknown setting 'observaton' .* did you mean 'observation'"),
        ({"traffic": {"type": "Traffic", "lod": 1}}, "'lod' of Traffic; did you mean 'load'"),
        ({"traffic": {"type": "Traffic", "load": -1}}, "load must be .*, not -1"),
        ({"traffic": {"type": "Traffic", "load": "0.7"}}, "load must be a finite number"),
        ({"traffic": {"type": "Traffic", "discipline": "lifo"}}, "unknown discipline 'lifo'"),
        ({"traffic": {"load": 0.7}}, "traffic must be a Traffic"),
        ({"traffic": {"type": "Popen", "args": "ls"}}, "unknown type of traffic 'Popen'"),
        ({"traffic": {"type": "Arrivals"}}, "traffic is no proper Arrivals"),
        ({"dynamics": {"type": "Dynamics"}}, "dynamics does not apply"),
        ({"scenario": {"array": [[1], [1, 2]], "dtype": "float64"}}, "scenario has no proper"),
        ({"scenario": {"array": [1], "dtype": "object"}}, "unknown dtype"),
        ({"n_problems": 0}, "n_problems must be"),
        ({"format": 2}, "format version 2"),
        ({"environment": "uplink"}, "unknown environment 'uplink'"),
        ({"objective": "os:system"}, "unknown objective"),
    ],
)
def test_a_wrong_file_names_the_setting(tmp_path, content, cause):
    (path := tmp_path / "task.json").write_text(json.dumps({"environment": "traffic"} | content))
    with pytest.raises(InputError, match=f"task.json: .*{cause}"):
        Task.load(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1"),
        ("[1]", "no task"),
        ('{"environment": "traffic",\n"n_problems": 5,}', "line 2"),
        ('{"environment": "traffic", "n_problems": 5, "n_problems": 6}', "given twice"),
        ("[" * 100_000, "recursion"),
    ],
    ids=range(5),
)
def test_a_damaged_file_is_refused(tmp_path, text, cause):
    (tmp_path / "task.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Task.load(tmp_path / "task.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_has_saved_reads_the_same(tmp_path, encoding):
    text = '{"environment": "traffic",\r\n "traffic": {"type": "Traffic", "load": 0.7}}\r\n'
    (tmp_path / "task.json").write_bytes(text.encode(encoding))
    assert Task.load(tmp_path / "task.json") == Task("traffic", traffic=Traffic(load=0.7))


def busiest(instance, assignment, weight=1.0):
    return weight * np.bincount(assignment[assignment >= 0]).max()


@dataclass
class Ladder:
    step: float
    n_stations: int = 2
    n_users: int = 3

    def draw(self, rng):
        return Instance(self.step * (1 + rng.random((self.n_stations, self.n_users))))


def test_own_code_is_never_run_from_a_file_and_must_be_given_again(tmp_path):
    task = Task("association", scenario=Ladder(0.5), objective=partial(busiest, weight=2.0))
    task.save(path := tmp_path / "task.json")
    code = {"scenario": Ladder(0.5), "objective": partial(busiest, weight=2.0)}
    assert Task.load(path, **code) == task
    for wrong, cause in [
        ({"objective": partial(busiest, weight=3.0)}, "the given objective differs"),
        ({"scenario": Ladder(0.6)}, "the given scenario differs"),
        ({"sizes": busiest}, "names no code for sizes"),
    ]:
        with pytest.raises(InputError, match=cause):
            Task.load(path, **code | wrong)

    (tmp_path / "trap.py").write_text("raise SystemExit")
    path.write_text('{"environment": "association", "objective": {"code": "trap:f"}}')
    with mock.patch("sys.path", [str(tmp_path)]), pytest.raises(InputError, match="as objective="):
        Task.load(path)


def test_a_radio_reaches_all_five_environments():
    narrow = Radio(bandwidth_hz=1e6)
    for environment, keywords in {
        "association": {"scenario": from_rx_power(DATA / "drive_test.csv", n_users=3)},
        "mobile": {"n_users": 3},
        "traffic": {"traffic": BRIEF},
        "control": {"traffic": BRIEF},
        "handover": {"n_users": 3, "n_stations": 3, "handover": Handover(duration=1)},
    }.items():
        assert Task(environment, radio=narrow, **keywords).make().scenario.radio == narrow
    with pytest.raises(InputError, match="radio does not apply to this Ladder"):
        Task("association", scenario=Ladder(0.5), radio=narrow)
