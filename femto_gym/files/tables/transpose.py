"""Turning a table that has a row per station."""

from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.files.tables.table import Table


def transposed(table: Table) -> Table:
    """With rows for columns. A first column of words or of ids names the new ones."""
    values, words = table.survey(0)
    ids = table.named and ((values == values.round()) & (values >= 0)).all()
    first = int(len(table.names) > 1 and (words.any() or ids))
    cells = table.cells[:, first:].T
    stored = None if table.stored is None else table.stored[:, first:].T
    names = tuple(table.texts(0) if first else map(str, range(1, len(table.lines) + 1)))
    if table.named:
        heads = np.array(table.names[first:]).astype(StringDType())[:, None]
        cells, names = np.hstack([heads, cells]), ("name", *names)
        stored = None if stored is None else np.pad(stored, ((0, 0), (1, 0)))
    lines, named = np.arange(len(cells)) + 1 + first, bool(first) or table.named
    return replace(
        table, names=names, named=named, cells=cells, lines=lines, stored=stored, counted="column"
    )
