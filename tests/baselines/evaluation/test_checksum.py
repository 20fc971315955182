import numpy as np
import pytest

import baselines
from baselines.evaluation.trials.sources import task_source
from baselines.tasks.checksum import checksums_agree, digests
from baselines.tasks.named import choose_task
from femto_gym import InputError, Instance


def is_floats(part):
    return isinstance(part, np.ndarray) and part.dtype.kind == "f"


def other_last_bits(array, rng):
    return array * (1 + rng.integers(-4, 5, array.shape) * 2.0**-52)


@pytest.mark.parametrize(
    "name", ["PaperLatency-v0", "MovingUsers-v0", "HetNetTraffic-v0", "HetNetControl-v0"]
)
def test_it_overlooks_last_bits_and_notices_a_millionth_of_one_number(name):
    task, rng = choose_task(name), np.random.default_rng(0)
    problems = [task.environment.content(each) for each in task_source(task).problems[:10]]
    original = digests(problems)

    def copied(change):
        return [
            [[change(part) if is_floats(part) else part for part in half] for half in halves]
            for halves in problems
        ]

    moved = digests(copied(lambda part: other_last_bits(part, rng)))
    assert moved["instances"] != original["instances"]
    assert checksums_agree(moved["checksum"], original["checksum"])
    assert not checksums_agree(digests(problems[::-1])["checksum"], original["checksum"])
    edited = copied(np.array)
    for part in filter(is_floats, (*edited[-1][0], *edited[-1][1])):
        place = rng.choice(np.flatnonzero(np.isfinite(part) & (abs(part) > 1e-4)))
        kept = part.flat[place]
        part.flat[place] *= 1 + 1e-6
        assert not checksums_agree(digests(edited)["checksum"], original["checksum"])
        part.flat[place] = kept


def test_a_comparison_resumes_under_other_last_bits_and_no_other_change(tmp_path):
    rng = np.random.default_rng(0)
    times = rng.uniform(1e-4, 1e-2, (3, 8))

    def compare(matrix, **details):
        return baselines.compare(["greedy"], instances=[Instance(matrix, **details)], out=tmp_path)

    assert compare(times).attrs["reused"] == 0
    assert compare(other_last_bits(times, rng)).attrs["reused"] == 2
    cut = np.where(times == times.max(), np.inf, times)
    for matrix in (times * 1.0001, times[:, ::-1], times.reshape(4, 6), cut):
        with pytest.raises(InputError, match="differs in its instances"):
            compare(matrix)
    with pytest.raises(InputError, match="differs in its instances"):
        compare(times, user_xy=np.zeros((8, 2)))
