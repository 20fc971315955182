"""Two seeds side by side against one: `python -m benchmarks.seeds [TASK]`, on two idle cores.

Each is the whole command at its default settings, with its start and its final table.
"""

import subprocess
import sys
import tempfile
import time


def seconds(task: str, *options: str) -> float:
    """The time that one `femto-gym train` takes."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "baselines", "train", "--task", task, "--out", folder]
        start = time.perf_counter()
        subprocess.run([*command, *options], check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    task = sys.argv[1] if sys.argv[1:] else "HetNetTraffic-v0"
    seconds(task, "--steps", "1", "--validation", "1", "--n-instances", "1")  # Kernels compile.
    one, two = seconds(task), seconds(task, "--seeds", "2", "--jobs", "2")
    print(f"{task}: one seed {one:.1f} s, two with --jobs 2 {two:.1f} s, ratio {two / one:.2f}")
