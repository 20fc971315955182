"""How the time and memory of reading grow with the rows."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import ratio, report
from femto_gym.scenarios import from_rx_power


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
            time = ratio(partial(from_rx_power, many), partial(from_rx_power, few), rounds=5)
            figure = f"{time:.1f} × the time, {_peak(many) / _peak(few):.1f} × the memory"
            report(f"Reading 100,000 {layout} rows, over 10,000", figure)
