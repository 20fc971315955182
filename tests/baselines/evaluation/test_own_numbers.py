"""What `compare` says of a user's own method is what the user would measure by hand."""

import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import closing
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest
import torch
from oracles import ROOT, draws
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

import baselines
from baselines.evaluation.trials.identity import digest
from femto_gym import InputError

V0, V1 = "femto_gym/Association-v0", "femto_gym/Association-v1"
SMALL = {"n_users": 10, "n_stations": 4}
INSTANCES = draws(5, **SMALL)
START = multiprocessing.get_start_method()


def trained(envs):
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(64)
    with torch.no_grad():  # so that its choices depend on what it sees
        model.policy.action_net.bias.zero_()
    return model


def by_hand(model, envs):
    values = []
    for instance in INSTANCES:
        envs.set_options({"instance": instance})
        seen, done = envs.reset(), [False]
        while not done[0]:
            seen, _, done, infos = envs.step(model.predict(seen, deterministic=True)[0])
        values.append(infos[0]["mean_latency"])
    return values


def compared(model, **keywords):
    rows = baselines.compare({"ppo": model}, instances=INSTANCES, per_instance=True, **keywords)
    assert not rows.error.any()
    return rows.value.tolist()


def with_the_times(env):
    """It closes over the environment that it was made for."""

    def join(seen):
        time = env.unwrapped.instance.service_time[:, env.unwrapped.current_user]
        return np.r_[seen, np.log(time)].astype(np.float32)

    space = gym.spaces.Box(-99, 99, (env.observation_space.shape[0] + 4,))
    return gym.wrappers.TransformObservation(env, join, space)


@pytest.mark.parametrize(
    "make",
    [
        lambda: VecNormalize(make_vec_env(V0, 2, env_kwargs=SMALL)),
        lambda: VecMonitor(VecFrameStack(VecNormalize(baselines.SB3VecEnv(3, V1, **SMALL)), 2)),
        lambda: make_vec_env(V1, 1, env_kwargs=SMALL, wrapper_class=with_the_times),
        lambda: make_vec_env(
            V0, 1, env_kwargs={"observation": "local", "user_order": "arrival", **SMALL}
        ),
    ],
)
def test_a_live_model_plays_with_its_statistics_wrappers_and_environment(make):
    model = trained(envs := make())
    scored = compared(model)
    if (normalised := model.get_vec_normalize_env()) is not None:
        assert normalised.training
        normalised.training = False
    assert scored == pytest.approx(by_hand(model, envs), rel=1e-12)


def test_a_loaded_model_still_knows_its_environment_or_is_refused(tmp_path):
    model = trained(make_vec_env(V1, 1, env_kwargs=SMALL))
    model.save(tmp_path / "v1")
    assert compared(PPO.load(tmp_path / "v1")) == compared(model)
    assert compared(model, env_kwargs={"max_slowdown": None}) != compared(model)
    normalised = trained(VecNormalize(make_vec_env(V1, 2, env_kwargs=SMALL)))
    normalised.save(tmp_path / "normalised")
    with pytest.raises(InputError, match="trained on normalised observations"):
        compared(PPO.load(tmp_path / "normalised"))
    assert compared(normalised, jobs=2) == compared(normalised)


def test_wrappers_in_another_process_must_be_given():
    def make(**wrapping):
        spawned = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": START}}
        return make_vec_env(lambda: gym.make(f"femto_gym:{V1}", **SMALL), **spawned, **wrapping)

    with closing(make()) as envs:
        assert compared(model := trained(envs)) == pytest.approx(by_hand(model, envs))
    with closing(make(wrapper_class=with_the_times)) as envs:
        with pytest.raises(InputError, match="in another process; pass it as wrapper="):
            compared(model := trained(envs))
        assert compared(model, wrapper=with_the_times) == pytest.approx(by_hand(model, envs))


def test_the_time_spent_before_the_first_step_counts(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def plans_ahead(env):
        now[0] += 0.5
        return lambda observation: 0

    assert baselines.compare([plans_ahead], instances=INSTANCES).seconds.item() == 0.5


def test_rows_are_reused_only_for_the_same_method_and_nothing_is_lost(tmp_path, caplog):
    weights = np.array([1.0, 0, 0, 0])

    def mine(env):
        return lambda observation: int(weights.argmax())

    def run(**where):
        return baselines.compare(["greedy", mine], instances=INSTANCES, **where)

    first, records = run(out=tmp_path), (tmp_path / "records.jsonl").read_text()
    again = run(out=tmp_path)
    assert again.equals(first) and (first.attrs["reused"], again.attrs["reused"]) == (0, 15)
    assert "reusing 15 rows" in caplog.text
    weights[2] = 5
    changed = run(out=tmp_path)
    assert changed.value["mine"] == run().value["mine"] != first.value["mine"]
    assert changed.seconds["greedy"] == first.seconds["greedy"] and changed.attrs["reused"] == 10
    assert (tmp_path / "earlier-1" / "records.jsonl").read_text() == records
    assert "mine may have changed" in caplog.text and run(out=tmp_path).attrs["reused"] == 15


def test_a_replay_catches_what_no_digest_sees(tmp_path, monkeypatch):
    def mine(env):
        import os

        return lambda observation: int(os.environ["STATION"])

    values = []
    for station in "01":
        monkeypatch.setenv("STATION", station)
        values.append(baselines.compare([mine], instances=INSTANCES, out=tmp_path).value.item())
    assert values[0] != values[1] == baselines.compare([mine], instances=INSTANCES).value.item()


def test_a_changed_objective_or_model_plays_again(tmp_path):
    def cost(instance, assignment):
        return float((assignment == disliked).sum() + 1)

    for disliked in (0, 1):
        where = {"instances": INSTANCES[:2], "objective": cost, "out": tmp_path / "a"}
        rows = baselines.compare("marginal", assignments=True, **where)
        assert disliked not in np.concatenate(rows.assignment)
    model = trained(VecNormalize(make_vec_env(V0, 1, env_kwargs=SMALL)))
    reused = []
    for shift in (0, 0, 1e-9):
        model.get_vec_normalize_env().obs_rms.mean += shift
        reused.append(
            baselines.compare({"m": model}, instances=INSTANCES, out=tmp_path / "b").attrs["reused"]
        )
    assert reused == [0, 10, 5]


def test_a_digest_follows_globals_helpers_attributes_tensors_and_files(tmp_path):
    (path := tmp_path / "weights.txt").write_text("1")
    code = f"""
import functools, torch
SCALE, NET = 1, torch.nn.Linear(2, 2)
class Rule:
    bias = 0
    def __call__(self): return helper() + self.bias
@functools.cache
def helper(): return SCALE, NET, open({str(path)!r})
policy = functools.partial(lambda rule, k: rule(), Rule(), k=1)
for each in (policy, policy.args[0]):
    functools.update_wrapper(each, len)
"""
    exec(code, own := {"__name__": "not_importable"})
    seen = [digest(own["policy"])]
    for change in (
        "SCALE = 2",
        "Rule.bias = 1",
        "policy.args[0].bias = 1",
        "policy.keywords['k'] = 2",
        "NET.bias.data[0] += 1e-6",
        f"import pathlib; pathlib.Path({str(path)!r}).write_text('2')",
    ):
        assert digest(own["policy"]) == seen[-1]
        exec(change, own)
        seen.append(digest(own["policy"]))
    assert len(set(seen)) == len(seen)
    unreadable = (each for each in ())
    assert digest(unreadable) != digest(unreadable)


def test_a_digest_outlasts_the_process_and_follows_late_imports(tmp_path):
    script = """
import dataclasses, numpy, held
from baselines.evaluation.trials.identity import digest
@dataclasses.dataclass
class Rule:
    names: set
    def __call__(self, env):
        import late
        return held.Part(), held.WEIGHTS, numpy.argmax
print(digest(Rule({"a", "b", "c", "d"})))
"""
    files = {
        "script": script,
        "held": "import numpy\nWEIGHTS = numpy.ones(3)\nclass Part: pass",
        "late": "import deeper",
    }

    def run(**changes):
        files.update(changes)
        for name, source in files.items():
            (tmp_path / f"{name}.py").write_text(source)
        command = [sys.executable, "-B", tmp_path / "script.py"]
        return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(ROOT)})

    first = run(deeper="STATION = 0")
    assert run(script=f"# A new line\n{script}", unrelated="") == first != run(deeper="STATION = 1")


def test_workers_see_what_was_set_in_a_module_after_its_import(tmp_path, monkeypatch):
    module = ModuleType("own_weights")
    module.__file__ = str(tmp_path / "own_weights.py")
    exec("STATION = 0\ndef mine(env): return lambda seen: STATION", vars(module))
    monkeypatch.setitem(sys.modules, "own_weights", module)
    module.STATION = 2
    assert baselines.compare([module.mine], instances=INSTANCES, jobs=2).offloaded.item() == 1
