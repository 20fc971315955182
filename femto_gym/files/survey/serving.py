"""Which cell a log itself says served: by a flag, by a column that names it, or by its slot."""

import re

import numpy as np

from femto_gym.arrays import Bools, Ints
from femto_gym.files.column_names import joined_words, meaning
from femto_gym.files.survey.pairs import columns_of
from femto_gym.files.survey.signals import Readings
from femto_gym.files.tables import Column, Table, group_rows
from femto_gym.files.tables.cells import plain

_IN_USE = "registered|serving|connected|primary|attached|associated|current"
_CELL = "cell|pci|bs|ap|bssid|station|enb|gnb|sat|satellite"
_SAYS_SERVING = rf"(is)?({_IN_USE})({_CELL})*(id|index)?|(cell)?connection(status|state)?"
_SAYS_NEIGHBOUR = r"(is)?neighbou?r(ing)?(cell)?"
_KIND = r"(cell|measurement)?(type|role|kind|status)"
_SAYS_LINK = r"is.*|attached|registered|connected"  # Beside slots, its 1 is not the cell 1.
_YES = re.compile(rf"1|true|yes|y|pcell|({_IN_USE}).*")
_NO = re.compile(r"0|2|false|no|n|(\d.)?scell|(neighbo|secondary|detected|none|other).*|")


def serving_columns(table: Table, moments: list[Column]) -> list[Column]:
    """The columns that say which cell served, and that name no slot's own cell.

    Args:
        moments: The rows of one moment agree in these.
    """

    def count(column: Column) -> int:
        return len(group_rows([each.distinct[1] for each in (*moments, column)])[0])

    found, cells = [], columns_of(table, "cell")
    for column in table.columns:
        name = _own_name(column)
        may_flag = re.fullmatch(f"{_SAYS_NEIGHBOUR}|{_KIND}", name) or _tells_kinds(column)
        if may_flag and _is_flag(column):
            found += [column] if column.is_word.any() or "neighbo" in name else []
        elif re.fullmatch(_SAYS_SERVING, name) and column.is_labelled.any():
            slot = meaning(column.name).slot
            has_signal = any(meaning(c.name).slot == slot for c in columns_of(table, "signal"))
            twins = [each for each in cells if meaning(each.name).slot == slot]
            # Beside a column that goes through a moment's cells, this one is of the whole moment.
            is_outdone = any(count(each) > 1.2 * count(column) for each in twins)
            is_flag = _is_flag(column) and len(twins) > 1
            if column not in cells or not has_signal or is_outdone or is_flag:
                found.append(column)
    return found


def _own_name(column: Column) -> str:
    """A column's name without the path and the number of its slot."""
    return re.sub(r"\d", "", joined_words(column.name.rpartition(".")[2]))


def _is_flag(column: Column) -> bool:
    labels = list(map(plain, column.labels[0]))
    return all(_YES.fullmatch(label) or _NO.fullmatch(label) for label in labels)


def _tells_kinds(column: Column) -> bool:
    """Whether a column of any name sets rows apart by a word such as `serving`."""
    words = set(map(plain, column.labels[0] if column.is_word.any() else ())) - {""}
    return len(words) > 1 and any(re.match("serving|primary|pcell", word) for word in words)


def serving_cells(table: Table, found: Readings, columns: list[Column]) -> Ints:
    """For each of the readings' users, which are a log's moments: the cell that served, or -1."""
    n_cells, n_moments = found.power_dbm.shape
    moment_of = np.arange(len(table)) if found.user_of is None else found.user_of
    cell_of = found.station_of
    if cell_of is None:
        cell_of = np.where(np.isfinite(found.power_dbm.T), np.arange(n_cells), -1)
        columns = columns or [c for c in table.columns if re.fullmatch(_SAYS_SERVING, _own_name(c))]
    flags = [column for column in columns if _marks_readings(column, found, moment_of)]
    marked = np.zeros(cell_of.shape, bool)
    for column in flags:
        marked |= _marked(column, found)
    if columns and not flags:
        marked = _naming(columns[0], found)[np.arange(len(table))[:, None], cell_of]
    marked &= cell_of >= 0
    if not marked.any() and (slot := _serving_slot(found, cell_of, moment_of)) is not None:
        marked[:, slot] = cell_of[:, slot] >= 0
    rows, slots = np.nonzero(marked)
    serving = np.full(n_moments, -1)
    # Of several, such as the cells of aggregated carriers, the first is the primary one.
    moments, first = np.unique(moment_of[rows], return_index=True)
    serving[moments] = cell_of[rows[first], slots[first]]
    return serving


def _marks_readings(column: Column, found: Readings, moment_of: Ints) -> bool:
    """Whether a column is a flag. Zeros and ones that hold for a whole moment are cells."""
    if found.station_of is None or not _is_flag(column):
        return False
    if len(found.slots) > 1 and re.fullmatch(_SAYS_LINK, _own_name(column)):
        return True
    varies = len(group_rows([moment_of, column.labels[1]])[0]) > moment_of.max() + 1
    return varies or bool(column.is_word.any() or meaning(column.name).numbers)


def _marked(column: Column, found: Readings) -> Bools:
    """(rows, slots): the readings that a flag says are of the serving cell."""
    wanted = _NO if re.fullmatch(_SAYS_NEIGHBOUR, _own_name(column)) else _YES
    rows = np.take([bool(wanted.fullmatch(plain(x))) for x in column.labels[0]], column.labels[1])
    path, numbers = column.name.rpartition(".")[0], meaning(column.name).numbers
    own = [name.startswith(path) and meaning(name).numbers == numbers for name in found.slots]
    return np.outer(rows, own if len(own) > 1 else [True])


def _naming(column: Column, found: Readings) -> Bools:
    """(rows, cells): the cells of each row's label. `3` names `3/1300`, or else `RSRP 3`."""
    names = [plain(name).partition("/")[0] for name in found.station_names or found.measures]
    labels = list(map(plain, column.labels[0]))
    if not set(labels) & set(names):
        names, labels = ([re.sub(r"\D", "", text) for text in own] for own in (names, labels))
    if unknown := sorted(set(labels) - {"", *names}):
        column.table.warn(f"{column.name} names the cell {unknown[0]}, which has no readings")
    each = np.array(labels)[:, None]
    named: Bools = (each == np.array(names)) & (each != "")
    return named[column.labels[1]]


def _serving_slot(found: Readings, cell_of: Ints, moment_of: Ints) -> int | None:
    """The fullest slot that is no neighbour's. A scanner, which only numbers them, has none."""
    if len(found.slots) == 1:
        cells = cell_of[cell_of >= 0]
        is_alone = cells_at_once(cell_of[:, 0], moment_of) < 1.05
        is_alone = is_alone and (cells[1:] == cells[:-1]).mean() > 0.5
        return 0 if is_alone else None
    said = list(map(meaning, found.slots))
    fitting = [at for at, own in enumerate(said) if not own.of_neighbour]
    if len(fitting) == len(said):
        fitting = [at for at in fitting if not said[at].numbers]
    return max(fitting, key=lambda at: (cell_of[:, at] >= 0).sum(), default=None)


def cells_at_once(cell_of: Ints, moment_of: Ints) -> float:
    """How many different cells one slot has at a moment, on average over those that it fills."""
    moments, cells = moment_of[cell_of >= 0], cell_of[cell_of >= 0]
    return len(group_rows([moments, cells])[0]) / max(len(np.unique(moments)), 1)
