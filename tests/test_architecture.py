import ast
import graphlib
import importlib
import os
import re
import subprocess
import sys
from functools import cache

from oracles import ROOT

from femto_gym.tasks.keywords import KEYWORDS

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
    *(f"baselines.{name}" for name in ("outage", "evaluation", "cli")),
]
PAPER_FIGURES = "evaluation/reproduction/experiments.py"  # These are of the makespan.
MIGRATIONS = "baselines.migrations"  # Each part imports the one that reads its old files.


def layer(module):
    name = ".".join(module.split(".")[:2])
    return LAYERS.index(name) if name in LAYERS else None


@cache
def imports():
    """Each module of ours, with those of ours that it imports anywhere in its text."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("femto_gym", "baselines")
        for path in (ROOT / package).rglob("*.py")
    }
    found = {}
    for module, path in paths.items():
        found[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    found[module].add(inner if inner in paths else node.module)
        found[module] &= paths.keys()
    return found


def test_imports_run_one_way():
    backwards = []
    for module, imported in imports().items():
        if module.count(".") == 0 or module.endswith("__main__") or MIGRATIONS in module:
            continue
        assert layer(module) is not None, f"{module} has no layer"
        backwards += [(module, each) for each in imported if (layer(each) or 0) > layer(module)]
    assert backwards == []


def test_no_import_runs_in_a_circle():
    # A package's front imports its modules, which may read its version.
    graph = {module: each - {"femto_gym", module} for module, each in imports().items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("femto_gym.tasks.task") < order.index("baselines.evaluation.comparison")


def test_baselines_has_few_loose_modules():
    assert len(list((ROOT / "baselines").glob("*.py"))) <= 6


def test_the_environments_the_solvers_and_the_rules_load_no_heavy_library():
    code = (
        "import sys, femto_gym; loaded = set(sys.modules); import baselines; "
        "task = femto_gym.Task('association', n_users=5); env = task.make(); env.reset(seed=0); "
        "baselines.solve(env.instance, 'optimal'); baselines.make_policy('priced', env); "
        "print(sorted(loaded & {'pandas', 'matplotlib', 'highspy'} | {'torch'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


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


def comparisons_with(names, package):
    """The files of a package that compare something with one of these names."""
    files = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare) and any(
                isinstance(each, ast.Constant) and each.value in names for each in ast.walk(node)
            ):
                files.add(path.relative_to(ROOT / package).as_posix())
    return files


def readers_of(attributes):
    """The files of `baselines` that read an attribute of one of these names."""
    return {
        path.relative_to(ROOT / "baselines").as_posix()
        for path in (ROOT / "baselines").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in attributes
    }


def test_only_tables_and_entries_ask_which_objective_or_environment_it_is():
    assert comparisons_with({"makespan", "proportional-fair"}, "femto_gym") == set()
    assert comparisons_with({"makespan", "proportional-fair"}, "baselines") <= {PAPER_FIGURES}
    # The command reads the switches, and old files are what they are.
    asking = comparisons_with(set(KEYWORDS), "baselines")
    assert {name.partition("/")[0] for name in asking} <= {"tasks", "cli", "migrations"}
    assert "tasks/recordings.py" in asking


def test_no_rule_solver_or_algorithm_asks_what_kind_of_problem_it_has():
    asking = readers_of({"plannable", "solvable"})
    folders = ("rules/", "paper/", "exact/", "solving/", "playing/", "learning/algorithms/")
    assert asking and not [name for name in asking if name.startswith(folders)]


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
