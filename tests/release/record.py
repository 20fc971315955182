"""Record what a release does and stores: `python tests/release/record.py FOLDER`.

Run it from a checkout of the release, with that checkout on PYTHONPATH. The tests beside it hold
every later version to each recorded folder, so a recording is never made again or edited.
"""

import contextlib
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import baselines
import femto_gym
from baselines.cli import app
from femto_gym.files import save_instance
from femto_gym.scenarios import Dynamics, make_scenario
from femto_gym.suites import SUITES, load_suite

MODULES = ["baselines", "femto_gym"]
MODULES += [f"femto_gym.{name}" for name in ("files", "problem", "radio", "scenarios", "suites")]
STATIC, MOBILE = "femto_gym/Association-v0", "femto_gym/MobileAssociation-v0"
LIVELY = {"n_frames": 4, "idle_probability": 0.05, "failure_probability": 0.1}
EPISODES = {
    "latency": (STATIC, {}),
    "makespan": (STATIC, {"objective": "makespan", "scenario": "paper-closed"}),
    "shaped": (STATIC, {"shaping": True, "scale_reward": True, "scenario": "3gpp-hetnet"}),
    "shaped-makespan": (STATIC, {"objective": "makespan", "observation": "local", "shaping": True}),
    "online": (STATIC, {"observation": "local", "user_order": "arrival"}),
    "full": (STATIC, {"observation": "full", "scenario": "job-correlated"}),
    "mobile": (MOBILE, {"dynamics": LIVELY}),
    "mobile-full": (MOBILE, {"dynamics": LIVELY, "observation": "full", "objective": "makespan"}),
}
METHODS = ["selfish", "greedy", "rounding", "sequential-fixing", "randomized", "random"]
METHODS += ["marginal", "range-expansion", "hysteresis", "priced", "search", "optimal"]
TRAIN = "--n-users 8 --n-stations 3 --imitation-steps 900 --steps 2560 --n-envs 4 --validation 5"
COMPARISONS = {
    "comparison": "--suite paper-open-30 --n-instances 4 -m greedy,rounding@rho=3 -m run=agent:run",
    "mobile-comparison": "--mobile --n-frames 3 --n-users 6 --n-instances 3 -m hysteresis,greedy",
}


def flattened(name, value):
    """Every array or number in what `reset` or `step` returns, by its path."""
    if isinstance(value, tuple):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {name: np.array(value)}
    return {k: v for key in value for k, v in flattened(f"{name}/{key}", value[key]).items()}


def trajectory(name):
    """A single environment, and the same as a vector, through the end of an episode."""
    env_id, keywords = EPISODES[name]
    keywords = {"n_users": 7, "n_stations": 4, **keywords}
    if "dynamics" in keywords:
        keywords["dynamics"] = Dynamics(**keywords["dynamics"])
    env, envs = gym.make(env_id, **keywords), gym.make_vec(env_id, 2, **keywords)
    seen, over = [(env.reset(seed=11), envs.reset(seed=5))], False
    while not over:
        user, action = env.current_user, len(seen) * 5 % 4
        outcome = env.step(action)
        seen.append((outcome, envs.step([action, 0]), -1 if user is None else user))
        over = outcome[2] or outcome[3]
    return flattened(name, (*seen, env.reset(), envs.step([1, 1])))


def parallel_trajectory():
    env = femto_gym.parallel_env(n_users=3, dynamics=Dynamics(**LIVELY))
    seen = [env.reset(seed=2)]
    while env.agents:
        seen.append(env.step(dict.fromkeys(env.agents, len(seen))))
    return flattened("parallel", tuple(seen))


def stacked(arrays):
    """Paths with types and shapes, and all values in a row: far smaller than an array each."""
    layout = [f"{path} {array.dtype} {array.shape}" for path, array in sorted(arrays.items())]
    return layout, np.concatenate([arrays[path].astype(float).ravel() for path in sorted(arrays)])


def answers():
    instance = load_suite("3gpp-hetnet-80").instances[0].select_users(np.arange(14))
    return {
        f"{method} {objective}": baselines.solve(instance, method, objective, seed=3).value
        for method in METHODS
        for objective in ("latency", "makespan")
    }


def suite_sums():
    return {
        name: [
            float(np.sum([each.best_time for each in load_suite(name).instances])),
            *(float(load_suite(name).optima[key].value.sum()) for key in ("latency", "makespan")),
        ]
        for name in SUITES
    }


def parameters(function):
    """Each parameter's name, whether it may be given by position, and its plain default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind == p.POSITIONAL_OR_KEYWORD, p.default is not p.empty, plain(p.default)]
        for p in found
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and not p.name.startswith("_")
    ]


def plain(value):
    return value if isinstance(value, str | int | float) else None


def surface():
    """The public names with their parameters and members, and the command's options."""
    things = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module in MODULES
        for name in importlib.import_module(module).__all__
    }
    things |= {env_id: gym.make(env_id) for env_id in (STATIC, MOBILE)}
    things |= {f"vector {env_id}": gym.make_vec(env_id) for env_id in (STATIC, MOBILE)}
    things["parallel"] = femto_gym.parallel_env()
    names = {}
    for name, thing in things.items():
        kind = thing if isinstance(thing, type) else type(thing)
        ours = [c for c in kind.__mro__ if c.__module__.startswith(("femto_gym", "baselines"))]
        members = {m for c in ours for m in (*vars(c), *inspect.get_annotations(c))}
        members |= set(vars(thing)) if ours and thing is not kind else set()
        names[name] = {
            "parameters": parameters(thing if callable(thing) or not ours else kind),
            "members": sorted(member for member in members if not member.startswith("_")),
        }
    commands = {
        name: {
            flag: plain(option.default)
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
    return {"names": names, "commands": commands}


def programs():
    """The examples, and the code and commands of the README and the manual."""
    pages = {
        path.name: path.read_text() for path in (Path("README.md"), *Path("docs").glob("*.md"))
    }

    def blocks(text, language):
        return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))

    lines = "".join(blocks(pages[name], "sh") for name in sorted(pages)).replace("\\\n", "")
    return {
        "examples": {path.name: path.read_text() for path in sorted(Path("examples").glob("*.py"))},
        "data": {path.name: path.read_text() for path in sorted(Path("examples/data").iterdir())},
        "pages": {name: code for name in sorted(pages) if (code := blocks(pages[name], "python"))},
        "commands": re.findall(r"^(?:femto-gym|python train\.py).*", lines, re.MULTILINE),
    }


def store_files(folder):
    instance = make_scenario("paper-closed", n_users=9).draw(np.random.default_rng(0))
    save_instance(instance, folder / "instance.npz")
    baselines.solve(instance, "optimal", "makespan").save(folder / "solution.npz")
    command = [sys.executable, "-m", "baselines"]
    train = [*command, "train", *TRAIN.split(), "--n-instances", "3", "--out", "run"]
    with subprocess.Popen(train, cwd=folder) as process:
        rows = 0
        while rows < 7:  # the header, and two rounds into reinforcement learning
            time.sleep(0.005)
            with contextlib.suppress(FileNotFoundError):
                rows = len((folder / "run" / "progress.csv").read_text().splitlines())
        process.kill()
    shutil.rmtree(folder / "run" / "tensorboard", ignore_errors=True)
    for name in (".lock", "learning_curve.png"):
        (folder / "run" / name).unlink()
    for name, arguments in COMPARISONS.items():
        subprocess.run([*command, "compare", *arguments.split(), "--out", name], cwd=folder)
        for path in (folder / name).iterdir():
            if path.name not in ("comparison.json", "records.jsonl", "rows.csv", "summary.csv"):
                path.unlink()


def record(folder):
    folder.mkdir()
    played = {name: trajectory(name) for name in EPISODES} | {"parallel": parallel_trajectory()}
    arrays = {}
    for name, each in played.items():
        arrays[f"{name} layout"], arrays[name] = stacked(each)
    np.savez_compressed(folder / "trajectories.npz", **arrays)
    results = {"answers": answers(), "suites": suite_sums()}
    for name, content in (("surface", surface()), ("programs", programs()), ("results", results)):
        (folder / f"{name}.json").write_text(json.dumps(content, sort_keys=True) + "\n")
    store_files(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
