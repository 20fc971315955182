"""A damaged or crowded cache costs a compilation, and never a result."""

import numba
import numpy as np
import pytest

from femto_gym.compiled import cache
from femto_gym.compiled.jit import kernel


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def fresh_kernel():
    """The same kernel each time, as a new process has it."""

    def double(x):
        return x + x

    return kernel(double)


def doubled(value):
    """The result, and whether it took a compilation."""
    double = fresh_kernel()
    return double(value), bool(double.stats.cache_misses)


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    "zeros": lambda content: bytes(len(content)),
    "noise": lambda content: np.random.default_rng(0).bytes(len(content)),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_once(tmp_path, suffix, damage):
    assert doubled(2) == (4, True)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [doubled(2), doubled(2)] == [(4, True), (4, False)]


@pytest.mark.parametrize("writes_before", [0, 1])
@pytest.mark.parametrize("other", [3, 0.25])
def test_a_process_that_saves_in_the_middle_of_another_spoils_nothing(
    monkeypatch, writes_before, other
):
    write, paths = cache._write_whole, []

    def interrupted(path, content):
        paths.append(path)
        if len(paths) == writes_before + 1:
            assert doubled(other) == (2 * other, True)
        write(path, content)

    monkeypatch.setattr(cache, "_write_whole", interrupted)
    assert doubled(2) == (4, True)
    assert len(paths) == 4
    assert [doubled(2), doubled(other)] == [(4, False), (2 * other, False)]


def test_a_full_disk_stops_nothing(tmp_path, monkeypatch):
    def full(path, target):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache.Path, "replace", full)
    assert doubled(2) == (4, True)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
