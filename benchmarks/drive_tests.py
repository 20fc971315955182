"""Standard A3 beside the logs' own handovers: `python -m benchmarks.drive_tests FOLDER`.

A log agrees if A3 makes between half and twice its handovers, and fails under 15% as often as it
hands over.
"""

import logging
import sys
from pathlib import Path

from baselines.cli.drives import A3, LOG, Drive
from femto_gym import InputError
from femto_gym.handover import Handover, read_signals


def main(folder: Path) -> None:
    """Print a row for each file in the folder."""
    logging.disable(logging.WARNING)
    print("| Log | Minutes | Cells | Its handovers | A3's | A3's failures | Agrees |")
    print("| :-- | --: | --: | --: | --: | --: | :-- |")
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        try:
            signals = read_signals(path)
        except InputError as error:
            print(f"| {path.name} | | | | | | refused: {str(error).removeprefix(str(path))} |")
            continue
        drive = Drive(str(path), signals, Handover())
        (own, _), (handovers, failures) = drive.counts(LOG), drive.counts(A3)
        agrees = own / 2 <= handovers <= 2 * own and failures < 0.15 * min(own, handovers)
        minutes = signals.active.sum() * signals.tick / 60
        figures = f"{minutes:.0f} | {signals.n_stations} | {own} | {handovers} | {failures}"
        print(f"| {path.name} | {figures} | {'yes' if agrees else 'no'} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
