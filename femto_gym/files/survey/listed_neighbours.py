"""Exports that list all neighbours in one cell: `11,12,13` beside `-70,-85,-91`."""

import re
from dataclasses import replace

import numpy as np

from femto_gym.files.column_names import meaning
from femto_gym.files.limits import check_cells
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.cells import MISSING, plain

_BETWEEN_SIGNALS = re.compile(r"(?<=\d)\s*[,;| ]\s*(?=-\d)")  # so that -70,5 stays one number
_BETWEEN_LABELS = re.compile(r"\s*[,;|]\s*|(?<=\d) +(?=\d)")


def spread_lists(table: Table) -> Table:
    """Give each place in such lists columns of its own, called `1: NAME`, `2: NAME` and so on.

    They follow the table's other columns, and the lists' own are emptied.
    """
    names, cells = list(table.names), list(table.cells)
    for signal in table.columns:
        if meaning(signal.name).role != "signal" or not signal.is_word.any():
            continue
        heard = _lists(signal, _BETWEEN_SIGNALS)
        if (width := max(map(len, heard))) < 2 and not signal.text(0).startswith("["):
            continue
        for column in table.columns:
            said = meaning(column.name)
            is_mate = said.role in ("cell", "carrier") and said[2:] == meaning(signal.name)[2:]
            if not (column is signal or is_mate) or not names[column.index]:
                continue
            lists = heard if column is signal else _lists(column, _BETWEEN_LABELS)
            if said.role == "carrier":  # One may stand for a whole row.
                lists = [own * width if len(own) == 1 else own for own in lists]
            else:
                counts = np.array([list(map(len, lists)), list(map(len, heard))])
                uneven = counts.all(axis=0) & (counts[0] != counts[1])
                column.refuse(uneven, f"a list of another length than that of {signal.name}")
            check_cells(table.source, len(table) * (len(names) + width))
            cells += list(np.array([(own + [""] * width)[:width] for own in lists], object).T)
            names += (f"{place + 1}: {column.name}" for place in range(width))
            names[column.index], cells[column.index] = "", np.full(len(table), "", object)
    return table if len(cells) == len(table.cells) else replace(table, header=names, cells=cells)


def _lists(column: Column, between: re.Pattern[str]) -> list[list[str]]:
    texts = (text.strip("[]() ") for text in column.texts)
    return [[] if plain(text) in MISSING else between.split(text) for text in texts]
