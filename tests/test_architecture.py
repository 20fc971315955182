import ast
import importlib
import os
import re
import subprocess
import sys

from oracles import ROOT

# A part may import only from those before it.
LAYERS = [
    *(
        f"femto_gym.{name}"
        for name in ("errors", "settings", "arrays", "compiled", "problem", "objectives")
    ),
    *(
        f"femto_gym.{name}"
        for name in ("schedules", "radio", "files", "scenarios", "traffic", "handover", "suites")
    ),
    *(f"femto_gym.{name}" for name in ("tasks", "viewer", "envs")),
    *(f"baselines.{name}" for name in ("solving", "playing", "paper", "exact", "rules")),
    *(f"baselines.{name}" for name in ("solution", "tasks", "methods", "policies", "learning")),
    *(f"baselines.{name}" for name in ("outage", "migrations", "evaluation", "cli")),
]


def layer(module):
    name = ".".join(module.split(".")[:2])
    return LAYERS.index(name) if name in LAYERS else None


def test_imports_run_one_way():
    backwards = []
    for path in (
        path for package in ("femto_gym", "baselines") for path in (ROOT / package).rglob("*.py")
    ):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if path.parent.parent == ROOT and path.stem.startswith("__"):
            continue
        assert layer(module) is not None, f"{module} has no layer"
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and (layer(node.module) or 0) > layer(module):
                backwards.append(f"{module} imports {node.module}")
    assert backwards == []


def test_a_first_run_says_that_it_compiles_and_a_read_only_install_still_caches(tmp_path):
    package = tmp_path / "site" / "own"
    package.mkdir(parents=True)
    (package / "__pycache__").touch()  # A file in its place stops even root from writing there.
    (package / "__init__.py").write_text(
        "from femto_gym.compiled.jit import kernel\n@kernel\ndef f(x): return x + 1\n"
    )
    (tmp_path / "blocked").touch()

    def run(home):
        paths = {
            "PYTHONPATH": f"{package.parent}{os.pathsep}{ROOT}",
            "HOME": home,
            "XDG_CACHE_HOME": home,
        }
        environment = {
            name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
        }
        command = [sys.executable, "-c", "import own; print(own.f(1))"]
        done = subprocess.run(command, env=environment | paths, capture_output=True, text=True)
        assert done.stdout == "2\n", done.stderr
        return "compiling" in done.stderr

    assert [run(str(tmp_path / home)) for home in ("home", "home", "blocked")] == [
        True,
        False,
        True,
    ]


def test_only_tables_and_entries_ask_which_objective_or_environment_it_is():
    objective = r"""(==|!=|\bif \S+ in) +[(\[]?["'](latency|makespan|proportional-fair)["']"""
    environment = (
        r"isinstance\([^)]*(Env|Batch)\b|dynamics is (not )?None|(spec|motion|source)\.mobile\b"
    )
    asking = [
        f"{path.relative_to(ROOT)}: {line.strip()}"
        for package, pattern in (
            ("femto_gym", objective),
            ("baselines", f"{objective}|{environment}"),
        )
        for path in (ROOT / package).rglob("*.py")
        if path.parent.name != "tasks" and path.name != "choices.py"  # which reads the flags
        for line in path.read_text().splitlines()
        if re.search(pattern, line) and not re.search("column ==", line)  # a column of a table
    ]
    assert asking == []


def test_rules_and_agents_never_reach_into_an_environment_s_batch():
    folders = ("rules", "paper", "learning/agents", "learning/networks")
    paths = [path for name in folders for path in (ROOT / "baselines" / name).rglob("*.py")]
    paths += [ROOT / "baselines" / "policies.py"]
    assert [path.name for path in paths if re.search(r"(?<!envs)\.batch\b", path.read_text())] == []


def test_what_the_benchmarks_import_from_us_exists():
    missing = []
    for path in (ROOT / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and layer(node.module) is not None:
                names = [alias.name for alias in node.names]
                module = importlib.__import__(node.module, fromlist=names)
                missing += [f"{path.name}: {name}" for name in names if not hasattr(module, name)]
    assert missing == []
