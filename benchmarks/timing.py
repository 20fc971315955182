"""Timing on a machine whose speed drifts: both sides of a ratio take turns."""

import resource
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Clock = Callable[[], float]


def seconds(work: Callable[[], object], clock: Clock = time.perf_counter) -> float:
    """How long one call takes."""
    start = clock()
    work()
    return clock() - start


def in_turns(
    *works: Callable[[], object], rounds: int = 15, clock: Clock = time.perf_counter
) -> np.ndarray:
    """(rounds, works) seconds, after one call of each to warm up."""
    return np.array([[seconds(work, clock) for work in works] for _ in range(rounds + 1)])[1:]


def ratio(above: Callable[[], object], below: Callable[[], object], rounds: int = 15) -> float:
    """The median over the rounds of one's time over the other's."""
    times = in_turns(above, below, rounds=rounds)
    return float(np.median(times[:, 0] / times[:, 1]))


def peak_megabytes() -> float:
    """This process's most memory so far."""
    status = Path("/proc/self/status")  # On Linux, getrusage also counts the parent's peak.
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def report(what: str, figure: str) -> None:
    """Print a row of a Markdown table."""
    print(f"| {what} | {figure} |", flush=True)
