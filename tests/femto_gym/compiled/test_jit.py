import os
import subprocess
import sys

import pytest
from oracles import ROOT

FILES = {
    "__init__": "",
    "state": "import typing as t\nOFFSET = 1\nclass Pair(t.NamedTuple):\n a: int\n b: int\n",
    "lanes": (
        "from numba.extending import intrinsic\n"
        "seven = intrinsic(lambda _, x: (x(x), lambda c, b, s, v: v[0].type(7)))\n"
    ),
    "goal": "from femto_gym.compiled.jit import inlined\n@inlined\ndef rise(x): return 100\n",
    "step": (
        "from femto_gym.compiled.jit import kernel\n"
        "from own.lanes import seven\nfrom own.state import OFFSET, Pair\n"
        "rise = None\n"
        "@kernel\ndef f(x): return OFFSET + seven(x) + Pair(a=0, b=20)[1] + rise(x)\n"
    ),
}
RUN = (
    "from femto_gym.compiled.jit import specialised; from own import goal, step;"
    "print(specialised(step, rise=goal.rise).f(0))"
)


def test_any_change_that_reaches_a_kernel_renews_its_cache(tmp_path):
    (tmp_path / "own").mkdir()
    for name, text in FILES.items():
        (tmp_path / "own" / f"{name}.py").write_text(text)

    def run(name=None, old="", new=""):
        if name is not None:  # As pip does it: the kernel's own file keeps its time.
            path = tmp_path / "own" / f"{name}.py"
            path.write_text(path.read_text().replace(old, new))
        paths = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", RUN]
        done = subprocess.run(command, env=os.environ | paths, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    assert [run(), run()] == [(128, True), (128, False)]
    assert run("state", "OFFSET = 1", "OFFSET = 2") == (129, True)
    assert run("lanes", "type(7)", "type(8)") == (130, True)
    assert run("state", "a: int\n b", "b: int\n a") == (110, True)
    assert run("goal", "100", "200") == (210, True)


@pytest.mark.parametrize(
    "command", [("solve", "--method", "marginal"), ("render", "--traffic", "--method", "linear")]
)
def test_with_numba_switched_off_a_command_says_that_it_cannot_run(command, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "baselines", *command],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "unset NUMBA_DISABLE_JIT" in done.stderr
