"""The releases' folders, and the options that made what is in them."""

from pathlib import Path

import pytest
from release import record
from release.record import CONTROL, TRAFFIC

FIRST, SECOND, THIRD = RELEASES = [
    Path(__file__).with_name(name) for name in ("ee65d3b", "061b390", "112825f")
]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

_COMPARISONS_BEFORE_112825F = {
    "comparison": "--suite paper-open-30 --n-instances 4 -m greedy,rounding@rho=3 -m run=agent:run",
    "mobile-comparison": "--mobile --n-frames 3 --n-users 6 --n-instances 3 -m hysteresis,greedy",
    "traffic-comparison": f"{TRAFFIC} --n-instances 3 -m marginal,agent -m run=agent:traffic-run",
    "control-comparison": f"{CONTROL} --n-instances 3 -m always-on,agent -m run=agent:control-run",
}
COMPARISONS = {
    FIRST: _COMPARISONS_BEFORE_112825F,
    SECOND: _COMPARISONS_BEFORE_112825F,
    THIRD: record.COMPARISONS,
}


def in_each_release(names_in):
    """A test for each release, and for each of its names that its folder has."""
    pairs = [(each, name) for each in RELEASES for name in names_in(each) if (each / name).exists()]
    ids = [f"{release.name}-{name}" for release, name in pairs]
    return pytest.mark.parametrize(("release", "name"), pairs, ids=ids)
