"""Tables on standard output; progress and remarks on standard error. All fit the terminal."""

import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines.solving.clock import Clock
from baselines.solving.progress import Update, terminal_bar
from femto_gym.errors import InputError

if TYPE_CHECKING:
    from baselines.evaluation.reports.tables import Grid

_LONGEST_SILENCE, _PAUSE = 4.0, 0.5  # seconds
_NOTE_LINES = 2  # under a table
_GAP = 2  # between two columns
_WORD_COLUMN, _WRAPPED_HEADER = 36, 13  # Longer words and headers wrap to make room for figures.


@dataclass
class _Activity:
    """What the command is doing, when it last said something, and whether a bar shows it."""

    describe: Callable[[], str] = lambda: "working"
    last_said: float = field(default_factory=time.monotonic)
    has_bar: bool = False


_activity = _Activity()


def wrapped(text: str) -> list[str]:
    """A text in lines that fit the terminal. A path or an option is never broken."""
    if len(text) <= (width := shutil.get_terminal_size().columns):
        return [text]
    indent = text[: len(text) - len(text.lstrip())]
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def say(text: str) -> None:
    """Print a remark on standard error."""
    _activity.last_said = time.monotonic()
    print("\n".join(wrapped(text)), file=sys.stderr)


def complain(text: str) -> None:
    """Print an error. In a log it stays on one line, so that a search finds all of it."""
    line = f"error: {escaped(text)}"
    print("\n".join(wrapped(line)) if sys.stderr.isatty() else line, file=sys.stderr)


def escaped(text: str) -> str:
    """A file's control characters must not reach the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def tell(text: str) -> None:
    """Print lines of a result on standard output."""
    _activity.last_said = time.monotonic()
    print("\n".join(part for line in text.splitlines() for part in wrapped(line)))


def show(grid: "Grid", wide: bool = False) -> None:
    """Print a table in the terminal's width, and its first notes; or, if `wide`, all of both."""
    from femto_gym.viewer.queues import printable

    columns = [[*map(printable, each)] for each in zip(grid.header, *grid.rows, strict=True)]
    labels, figures = columns[: grid.labels], columns[grid.labels :]
    room, notes = shutil.get_terminal_size().columns, [*map(printable, grid.notes)]
    if wide:
        room = max(room, sum(_width(each) + _GAP for each in columns))
    left = room - sum(min(_width(each), _WORD_COLUMN) + _GAP for each in labels)
    blocks = _blocks(figures, left)
    tables = [_table(labels, block, left) for block in (blocks[:1] if grid.is_ranked else blocks)]
    shown_notes = map(Text, notes if wide else _first_notes(notes))
    title = Text(printable(grid.title), "bold")
    Console(width=room).print(title, *tables, *shown_notes, "", sep="\n")
    _activity.last_said = time.monotonic()


def _width(column: list[str]) -> int:
    """That of a column whose header, which is its first entry, may wrap."""
    header, *cells = column
    return max(map(cell_len, [header[:_WRAPPED_HEADER], *header.split(), *cells]))


def _blocks(figures: list[list[str]], room: int) -> list[list[list[str]]]:
    """The columns of figures, in groups that each fit into so many characters."""
    blocks: list[list[list[str]]] = [[]]
    for column in figures:
        if blocks[-1] and sum(_width(each) + _GAP for each in [*blocks[-1], column]) > room + _GAP:
            blocks.append([])
        blocks[-1].append(column)
    return blocks


def _table(labels: list[list[str]], figures: list[list[str]], room: int) -> Table:
    """Words wrap where they must, and headers if the figures lack `room`. No number is cut."""
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False, pad_edge=False)
    is_roomy = sum(max(map(cell_len, each)) + _GAP for each in figures) <= room
    for header, *_ in labels:
        table.add_column(Text(header), overflow="fold")
    for column in figures:
        width = max(map(cell_len, column)) if is_roomy else _width(column)
        table.add_column(Text(column[0]), justify="right", width=width, overflow="fold")
    for row in list(zip(*labels, *figures, strict=True))[1:]:
        table.add_row(*map(Text, row))
    return table


def _first_notes(notes: list[str]) -> list[str]:
    """Those notes, in their order, for which there is room under a table."""
    kept: list[str] = []
    for note in notes:
        if sum(len(wrapped(each)) for each in (*kept, note)) <= _NOTE_LINES:
            kept.append(note)
    return kept


@contextmanager
def never_silent() -> Iterator[None]:
    """Whenever nothing has been printed for some seconds, say what the command is doing."""
    start = _activity.last_said = time.monotonic()

    def remind() -> None:
        now = time.monotonic()
        if not _activity.has_bar and now - _activity.last_said > _LONGEST_SILENCE:
            say(f"{_activity.describe()} ({now - start:.0f} s)")

    with repeating(remind, _PAUSE):
        yield


@contextmanager
def _doing(describe: Callable[[], str], has_bar: bool = False) -> Iterator[None]:
    before = _activity.describe, _activity.has_bar
    _activity.describe, _activity.has_bar = describe, has_bar
    try:
        yield
    finally:
        _activity.describe, _activity.has_bar = before


@contextmanager
def progress_bar(if_stopped: str) -> Iterator[Update]:
    """Yield a function of (label, done, total). Without a terminal, it prints a line per tenth.

    Ctrl-C ends the command, with the remark `if_stopped`.
    """
    is_terminal, tenths, line = Console(stderr=True).is_terminal, -1, "preparing"

    def update(text: str, done: int, total: int) -> None:
        nonlocal tenths, line
        move_bar(text, done, total)
        line = f"[{'#' * (10 * done // total):<10}] {done / total:4.0%} {text}"
        if not is_terminal and tenths < (tenths := 10 * done // total):
            say(line)

    try:
        with terminal_bar() as move_bar, _doing(lambda: line, is_terminal):
            yield update
    except KeyboardInterrupt:
        say(f"Stopped. {if_stopped}")
        raise typer.Exit(130) from None


@contextmanager
def solving(method: str) -> Iterator[None]:
    """While a solver works, the reminders say how it stands."""

    def standing() -> str:
        text, clock = f"solving by {method}", Clock.running
        if clock is None:
            return text
        if clock.standing is not None:
            text += ": best {:.6g}, bound {:.6g}".format(*clock.standing)
        return f"{text}; Ctrl-C gives the best so far"

    with _doing(standing):
        yield


@contextmanager
def repeating(call: Callable[[], None], pause: float) -> Iterator[None]:
    """Call a function on another thread, after each pause of so many seconds."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(pause):
            call()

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
