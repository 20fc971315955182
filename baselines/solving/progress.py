"""A progress bar on standard error. It shows only in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Update = Callable[
    [str, int, int], None
]  # takes what is being done, how much is done, and the total


@contextmanager
def terminal_bar() -> Iterator[Update]:
    """Yield the function that moves the bar. The bar goes away at the end."""
    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    if not (console := Console(stderr=True)).is_terminal:
        yield lambda text, done, total: None
        return
    _, *usual = Progress.get_default_columns()
    columns = TextColumn("{task.description}", markup=False), *usual, TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("working", total=None)
        yield lambda text, done, total: bar.update(
            task, description=text, completed=done, total=total
        )
