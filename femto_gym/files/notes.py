"""Telling the user what was read. The command line prints both levels on standard error."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("femto_gym.files")

# Each table that was read, with the name and the role of each of its columns.
Roles = list[tuple[str, list[tuple[str, str]]]]

_roles: ContextVar[Roles | None] = ContextVar("roles", default=None)


@contextmanager
def recording_roles() -> Iterator[Roles]:
    """Yield a list that the readers fill meanwhile."""
    token = _roles.set(recorded := Roles())
    try:
        yield recorded
    finally:
        _roles.reset(token)


def note_roles(source: str, names: Sequence[str], roles: Mapping[int, str]) -> None:
    """Record what a reader made of each column. One without a role was skipped."""
    if (recorded := _roles.get()) is not None:
        columns = [(name or "(unnamed)", roles.get(i, "skipped")) for i, name in enumerate(names)]
        recorded.append((source, columns))


def some(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def quoted(text: object) -> str:
    """A user's text, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
