"""How the time and memory of reading grow with the rows."""

import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import ratio, report, seconds
from femto_gym import InputError
from femto_gym.scenarios import from_rx_power, from_sites
from femto_gym.traffic import read_arrivals


def _write(layout: str, rows: int, folder: str) -> Path:
    rng, path = np.random.default_rng(0), Path(folder) / f"{layout}{rows}.csv"
    if layout == "wide":
        frame = pd.DataFrame(rng.normal(-75, 8, (rows, 10))).add_prefix("ap")
    else:
        number = np.arange(rows)
        frame = pd.DataFrame(
            {"user": number // 10, "cell": number % 10, "rsrp": rng.normal(-75, 8, rows)}
        )
    frame.round(2).to_csv(path, index=False)
    return path


def _peak(path: Path) -> int:
    tracemalloc.start()
    from_rx_power(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("wide", "long"):
            many, few = (_write(layout, rows, folder) for rows in (100_000, 10_000))
            longer = ratio(partial(from_rx_power, many), partial(from_rx_power, few), rounds=5)
            figure = f"{longer:.1f} × the time, {_peak(many) / _peak(few):.1f} × the memory"
            report(f"Reading 100,000 {layout} rows, over 10,000", figure)


def _arrivals(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    moments, size = rng.exponential(0.01, rows).cumsum(), rng.integers(1000, 10**6, rows)
    return pd.DataFrame({"time": moments.round(4), "bytes": size, "user": np.arange(rows) % 500})


def _over_pandas(read: Callable[[Path], object], path: Path) -> str:
    """A reader's processor time over that of `pandas.read_csv`. The first turn only warms up."""
    times = np.zeros((4, 2))
    for turn in times:
        for side, work in enumerate((read, pd.read_csv)):
            start = time.process_time()
            work(path)
            turn[side] = time.process_time() - start
    ours, theirs = times[1:].T
    return f"{np.median(ours / theirs):.1f} × ({np.median(ours):.1f} s)"


def million() -> None:
    """A million rows of each kind of table, and a log that is past the limit."""
    number, sites = np.arange(10**6), pd.DataFrame({"x": [0, 300], "y": 0, "tier": "macro"})
    walk = np.random.default_rng(0).normal(size=(2, 10**4, 100)).cumsum(1).reshape(2, -1).round(2)
    tracks = pd.DataFrame({"user": number % 100, "time": number // 100, "x": walk[0], "y": walk[1]})
    with tempfile.TemporaryDirectory() as folder:
        log, path = Path(folder) / "log.csv", Path(folder) / "tracks.csv"
        _arrivals(10**6).to_csv(log, index=False)
        tracks.to_csv(path, index=False)
        for name, read, own in (
            ("arrivals", read_arrivals, log),
            ("a drive test", from_rx_power, _write("long", 10**6, folder)),
            ("tracks", partial(from_sites, sites), path),
        ):
            figure = _over_pandas(read, own)
            report(f"Reading a million rows of {name}, over `pandas.read_csv`", figure)
        dated = _arrivals(10**6)
        dated["time"] = pd.to_datetime(dated["time"], unit="s", origin="2024-05-31")
        dated.to_csv(log, index=False)
        report("The same for arrivals with dates and times", _over_pandas(read_arrivals, log))
        _arrivals(3 * 10**6).to_csv(log, index=False)

        def refuse() -> None:
            with contextlib.suppress(InputError):
                read_arrivals(log)

        report("Refusing 3 million arrivals", f"{seconds(refuse):.1f} s")
