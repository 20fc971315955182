"""Tables on standard output; progress and remarks on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from baselines.solving.clock import Clock
from femto_gym.errors import InputError

if TYPE_CHECKING:
    from baselines.evaluation.reports.tables import Grid

_FIRST_BEAT, _LONGEST_SILENCE = 3.0, 15.0  # seconds


def say(text: str) -> None:
    """A remark."""
    print(text, file=sys.stderr)


def show(grid: "Grid") -> None:
    """Print a table. Words wrap where they must, but no number is ever cut."""
    from femto_gym.viewer.queues import printable

    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for index, name in enumerate(grid.header):
        numeric = index >= grid.labels
        cells = [row[index] for row in grid.rows]
        widest = max(map(len, [*name.split(), *cells, ""])) if numeric else None
        justify: Literal["right", "left"] = "right" if numeric else "left"
        table.add_column(Text(name), justify=justify, width=widest, overflow="fold")
    for row in grid.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    least = sum((column.width or 18) + 2 for column in table.columns)
    console.width = max(console.width if console.is_terminal else 160, least)
    notes = (Text(printable(note)) for note in grid.notes)
    console.print(Text(printable(grid.title), "bold"), table, *notes, "", sep="\n")


@contextmanager
def progress_bar(if_stopped: str) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of (label, done, total). Without a terminal, it prints a line per tenth.

    It also says how long a slow tenth has taken. Ctrl-C ends the command, with that remark.
    """
    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    percent = TextColumn("{task.percentage:3.0f}%")
    columns = label, BarColumn(), percent, TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task, tenths, last = progress.add_task("", total=None), -1, ("", time.monotonic())

        def update(text: str, done: int, total: int) -> None:
            nonlocal tenths, last
            progress.update(task, description=text, completed=done, total=total)
            if not console.is_terminal and tenths < (tenths := 10 * done // total):
                last = f"[{'#' * tenths:<10}] {done / total:4.0%} {text}", time.monotonic()
                say(last[0])

        def beat() -> None:
            if last[0] and (silent := time.monotonic() - last[1]) > _LONGEST_SILENCE:
                say(f"{last[0]}; still at work after {silent:.0f} s")

        try:
            with repeating(beat):
                yield update
        except KeyboardInterrupt:
            progress.stop()
            say(f"Stopped. {if_stopped}")
            raise typer.Exit(130) from None


@contextmanager
def heartbeat(label: str) -> Iterator[None]:
    """While work of unknown length goes on, say every few seconds how long, and how it stands."""
    start = time.monotonic()

    def beat() -> None:
        text, clock = f"{label}: {time.monotonic() - start:.0f} s", Clock.running
        if clock is not None:
            if clock.standing is not None:
                text += ", best {:.6g}, bound {:.6g}".format(*clock.standing)
            text += "; Ctrl-C gives the best so far"
        say(text)

    with repeating(beat):
        yield


@contextmanager
def repeating(call: Callable[[], None]) -> Iterator[None]:
    """Call a function on another thread, with pauses that grow to a minute."""
    done = threading.Event()

    def repeat() -> None:
        pause = _FIRST_BEAT
        while not done.wait(pause):
            call()
            pause = min(1.5 * pause, 60)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def check_free(path: Path | None, suffixes: tuple[str, ...], overwrite: bool) -> None:
    """Refuse, before any work, an output file that cannot or may not be written."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; name another file, or add --overwrite")
