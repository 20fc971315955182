import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Two test processes share two cores; more threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from matplotlib.figure import Figure

import baselines  # noqa: F401  (before pytest can take the folders under tests/ for these)
import femto_gym  # noqa: F401

HAS_TORCH = find_spec("torch") is not None
WITH_TORCH = ("torch", "stable_baselines3", "sb3_contrib")

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "figures: the test looks at figures, so they are rendered")


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """Messages then stay on one line. Tests of widths set their own."""
    monkeypatch.setenv("COLUMNS", "1000")


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Rendering figures takes most of a small comparison's time. They are still put together."""
    if request.node.get_closest_marker("figures") is None:
        monkeypatch.setattr(Figure, "savefig", lambda self, path, **_: Path(path).touch())


@pytest.fixture
def saved_figures(monkeypatch):
    """The last figure that was saved under each name, in a test with the mark `figures`."""
    figures, save = {}, Figure.savefig

    def recorded(figure, path, **keywords):
        figures[re.search(r"[a-z]\w+", Path(path).name)[0]] = figure
        save(figure, path, **keywords)

    monkeypatch.setattr(Figure, "savefig", recorded)
    return figures


@pytest.fixture
def public_data():
    if "FEMTO_PUBLIC_DATA" not in os.environ:
        pytest.skip("FEMTO_PUBLIC_DATA is not set")
    return Path(os.environ["FEMTO_PUBLIC_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. Returns the status, the output and the errors."""
    from baselines.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """`make test-lowest` installs no torch. There, a test that turns out to need it is skipped."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if HAS_TORCH or error.name not in WITH_TORCH:
            raise
        pytest.skip("it needs torch")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """So is a whole file that imports torch, directly or not."""
    report = yield
    missing = (f"No module named '{name}'" in report.longreprtext for name in WITH_TORCH)
    if report.failed and not HAS_TORCH and any(missing):
        report.outcome, report.longrepr = "skipped", (str(collector.path), 0, "it needs torch")
    return report
