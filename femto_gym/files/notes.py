"""Telling the user what was read. The command line prints both levels on standard error."""

import logging
from collections.abc import Sequence

log = logging.getLogger("femto_gym.files")


def some(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def quoted(text: object) -> str:
    """A user's text, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
