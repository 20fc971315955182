"""Exports that list all neighbours in one cell: `11,12,13` beside `-70,-85,-91`."""

import re
from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.errors import InputError
from femto_gym.files.limits import check_cells
from femto_gym.files.notes import quoted
from femto_gym.files.tables.cells import MISSING, plain
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import meaning

_BETWEEN_SIGNALS = re.compile(r"(?<=\d)\s*[,;| ]\s*(?=-\d)")  # so that -70,5 stays one number
_BETWEEN_LABELS = re.compile(r"\s*[,;|]\s*|(?<=\d) +(?=\d)")


def spread_lists(table: Table) -> Table:
    """Give each place in such lists columns of its own, called `1: NAME`, `2: NAME` and so on."""
    said, spread = list(map(meaning, table.names)), dict[int, list[list[str]]]()
    for column, own in enumerate(said):
        if not (table.named and own.role == "signal" and table.survey(column)[1].any()):
            continue
        signals = _lists(table, column, _BETWEEN_SIGNALS)
        if max(map(len, signals)) < 2 and not table.cells[0, column].startswith("["):
            continue
        spread[column] = signals
        for mate, other in enumerate(said):
            if other.role in ("cell", "carrier") and other[2:] == own[2:] and mate not in spread:
                spread[mate] = _matched(table, mate, column, signals, other.role == "carrier")
    if not spread:
        return table
    widths = {column: max(map(len, lists)) for column, lists in spread.items()}
    check_cells(table.source, len(table.lines) * (len(table.names) + sum(widths.values())))
    names, blocks = list[str](), []
    for column, name in enumerate(table.names):
        if column not in spread:
            names.append(name)
            blocks.append(table.cells[:, [column]])
        elif width := widths[column]:
            names += (f"{place}: {name}" for place in range(1, width + 1))
            rows = [own + [""] * (width - len(own)) for own in spread[column]]
            blocks.append(np.array(rows).astype(StringDType()))
    return replace(table, names=tuple(names), cells=np.hstack(blocks), stored=None)


def _lists(table: Table, column: int, between: re.Pattern[str]) -> list[list[str]]:
    texts = (text.strip("[]() ") for text in table.texts(column))
    return [[] if plain(text) in MISSING else between.split(text) for text in texts]


def _matched(
    table: Table, column: int, signal: int, signals: list[list[str]], shared: bool
) -> list[list[str]]:
    """A label for each signal. If labels may be `shared`, one stands for a whole row."""
    lists = _lists(table, column, _BETWEEN_LABELS)
    for row, (own, heard) in enumerate(zip(lists, signals, strict=True)):
        if shared and len(own) == 1:
            own *= len(heard)
        if own and heard and len(own) != len(heard):
            raise InputError(
                f"{table.where(row, column)}: it lists {len(own)} values, but "
                f"{quoted(table.names[signal])} lists {len(heard)}"
            )
    return lists
