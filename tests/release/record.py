"""Record what a release does and stores: `python tests/release/record.py FOLDER`.

Run it from a checkout of the release, with that checkout and `tests/` on PYTHONPATH. The tests
beside it hold every later version to each recorded folder, so a recording is never made again or
edited. A later recording has more in it, and the tests take from each what it has.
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
from release import episodes

import baselines
import femto_gym
from baselines.cli import app
from femto_gym.files import save_instance
from femto_gym.scenarios import make_scenario
from femto_gym.suites import SUITES, load_suite

MODULES = ["baselines", "femto_gym"]
MODULES += [f"femto_gym.{name}" for name in ("files", "problem", "radio", "scenarios", "suites")]
MODULES += ["femto_gym.objectives", "femto_gym.traffic"]
METHODS = ["selfish", "greedy", "rounding", "sequential-fixing", "randomized", "random"]
METHODS += ["marginal", "range-expansion", "hysteresis", "priced", "search", "optimal"]
TRAFFIC = "--traffic --n-arrivals 100"
CONTROL = "--control --n-stations 3 --n-arrivals 200 --n-periods 6"
# Each run's options, and the rows of its progress.csv after which it is killed.
RUNS = {
    "run": (
        "--n-users 8 --n-stations 3 --imitation-steps 900 --steps 2560 --n-envs 4 --validation 5",
        6,
    ),
    "traffic-run": (f"{TRAFFIC} --steps 9600 --evolution-steps 3200 --n-envs 16 --validation 4", 3),
    "control-run": (f"{CONTROL} --steps 192 --evolution-steps 96 --n-envs 8 --validation 2", None),
}
COMPARISONS = {
    "comparison": "--suite paper-open-30 --n-instances 4 -m greedy,rounding@rho=3 -m run=agent:run",
    "mobile-comparison": "--mobile --n-frames 3 --n-users 6 --n-instances 3 -m hysteresis,greedy",
    "traffic-comparison": f"{TRAFFIC} --n-instances 3 -m marginal,agent -m run=agent:traffic-run",
    "control-comparison": f"{CONTROL} --n-instances 3 -m always-on,agent -m run=agent:control-run",
}
SWEEP = f"{TRAFFIC} --load 0.4,0.8 --n-instances 2 -m range-expansion,linear"
BENCHMARK = "--task OnlineMakespan-v0 -m marginal"
_KEPT = (".json", ".jsonl", ".csv", ".safetensors", ".zip")  # Pictures and pages are made anew.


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
    ids = (episodes.STATIC, episodes.MOBILE, episodes.TRAFFIC, episodes.CONTROL)
    things |= {env_id: gym.make(env_id) for env_id in ids}
    things |= {f"vector {env_id}": gym.make_vec(env_id) for env_id in ids}
    things["parallel"] = femto_gym.parallel_env()
    things["parallel control"] = femto_gym.parallel_control_env()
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
    for name, (options, last_row) in RUNS.items():
        train = [*command, "train", *options.split(), "--n-instances", "3", "--out", name]
        with subprocess.Popen(train, cwd=folder) as process:
            while last_row is not None and validations(folder / name) < last_row:
                time.sleep(0.005)
            process.wait() if last_row is None else process.kill()
    requests = {name: f"compare {options}" for name, options in COMPARISONS.items()}
    requests |= {"sweep": f"compare {SWEEP}", "benchmark": f"benchmark {BENCHMARK}"}
    for name, request in requests.items():
        subprocess.run([*command, *request.split(), "--out", name], cwd=folder, check=True)
    for path in folder.glob("*/tensorboard"):
        shutil.rmtree(path)
    for path in folder.glob("*/**/*"):
        if path.is_file() and path.suffix not in _KEPT:
            path.unlink()


def validations(run):
    with contextlib.suppress(FileNotFoundError):
        return len((run / "progress.csv").read_text().splitlines()) - 1
    return 0


def record(folder):
    folder.mkdir()
    arrays = {}
    for name, play in episodes.TRAJECTORIES.items():
        arrays[f"{name} layout"], arrays[name] = episodes.stacked(play())
    np.savez_compressed(folder / "trajectories.npz", **arrays)
    actions = {name: episodes.agent_actions(name) for name in episodes.AGENTS}
    np.savez_compressed(folder / "actions.npz", **actions)
    results = {"answers": answers(), "suites": suite_sums()}
    for name, content in (("surface", surface()), ("programs", programs()), ("results", results)):
        (folder / f"{name}.json").write_text(json.dumps(content, sort_keys=True) + "\n")
    store_files(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
