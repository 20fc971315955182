import numpy as np
import pytest

import baselines
from baselines.evaluation.trials.sources import task_source
from baselines.tasks import environment_for
from baselines.tasks.checksum import checksum, checksums_agree
from femto_gym import TASKS, InputError, Instance


def is_floats(part):
    return isinstance(part, np.ndarray) and part.dtype.kind == "f"


def other_last_bits(array, rng):
    return array * (1 + rng.integers(-4, 5, array.shape) * 2.0**-52)


@pytest.mark.parametrize(
    "name", ["PaperLatency-v0", "MovingUsers-v0", "HetNetTraffic-v0", "HetNetControl-v0"]
)
def test_it_overlooks_last_bits_and_notices_a_millionth_of_one_number(name):
    entry, rng = environment_for(TASKS[name].replace(n_problems=10)), np.random.default_rng(0)
    problems = [entry.content(each) for each in task_source(entry.task).problems]
    original = checksum(problems)

    def copied(change):
        return [[change(part) if is_floats(part) else part for part in each] for each in problems]

    moved = copied(lambda part: other_last_bits(part, rng))
    assert (moved[0][0] != problems[0][0]).any()
    assert checksums_agree(checksum(moved), original)
    assert not checksums_agree(checksum(problems[::-1]), original)
    edited = copied(np.array)
    for part in filter(is_floats, edited[-1]):
        place = rng.choice(np.flatnonzero(np.isfinite(part) & (abs(part) > 1e-4)))
        kept = part.flat[place]
        part.flat[place] *= 1 + 1e-6
        assert not checksums_agree(checksum(edited), original)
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
