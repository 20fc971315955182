"""Pairing each column of signals with the columns that say whose they are."""

import glob
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from femto_gym.errors import InputError
from femto_gym.files.carriers import most_exact
from femto_gym.files.column_names import GLOBAL, UNSPECIFIC, meaning
from femto_gym.files.notes import some
from femto_gym.files.survey.signals import like_dbm
from femto_gym.files.tables import Column, Table

PAIR_OPTION = "--pair CELL,SIGNAL once for the serving cell and each neighbour"

_PHONE = re.compile(r"(?i)(?<=: )\[\d\]$|(?<![a-z])(ms|ue|phone|device|modem|sim)[ _]?\d(?!\d)")


class Pair(NamedTuple):
    """The columns of one slot of a drive test: the serving cell's, or a neighbour's."""

    cells: list[Column]
    signal: Column
    carriers: list[Column]

    @property
    def generation(self) -> str:
        """`4G` or the like, if the slot's names say so."""
        return max(meaning(column.name).generation for column in (self.signal, *self.cells))


def has_slots(header: Sequence[str]) -> bool:
    """Whether a header has several pairs, of which a row may leave out the empty last ones."""
    roles = Counter(meaning(name).role for name in header)
    return roles["cell"] > 1 and roles["signal"] > 1


def holds_labels(column: Column) -> bool:
    """Whether a column holds labels, as a cell's does, and not signals."""
    values = column.values
    if 2 * (values < -1).sum() > (~np.isnan(values)).sum() or ((values > 0) & (values < 1)).any():
        return False
    return bool(column.is_word.any() or (values >= 0).any())


def columns_of(table: Table, role: str) -> list[Column]:
    """The columns of the role `signal`, `cell` or `carrier`, by their names and their values."""
    named = [column for column in table.columns if meaning(column.name).role == role]
    if role == "signal":
        return [column for column in named if not np.isnan(column.readings).all()]
    if role == "carrier":
        return named
    return [c for c in named if holds_labels(c) and table.data.get(c.index) != "serving"]


def given_pair(table: Table, text: str | Sequence[str]) -> Pair:
    """The slot of `CELL,SIGNAL` or `CELL,SIGNAL,CARRIER`, as names or numbers."""
    names = text.split(",") if isinstance(text, str) else list(map(str, text))
    if len(names) not in (2, 3):
        raise InputError(f"--pair takes CELL,SIGNAL or CELL,SIGNAL,CARRIER, not {text!r}")
    cell, signal, *carriers = map(table.find, names)
    return Pair([cell], signal, carriers)


def _slot_keys(column: Column) -> list[Hashable]:
    """What tells a column's slot from others, from the strictest way to the loosest."""
    said = meaning(column.name)
    turn = column.table.names[: column.index].count(column.name)  # Some exports repeat their names.
    loose = (said.slot, turn)
    words, numbers = said.slot
    unranked = (words - {"best", "strongest", "top"} if "n" in words else words, numbers), turn
    strict = (*loose, said.generation)
    return [(*strict, said.words & {"s", "detected", "monitored"}), strict, loose, unranked]


def find_pairs(table: Table, signals: list[Column]) -> list[Pair]:
    """The slots that have a cell and a signal, by their names."""
    cells, slots = columns_of(table, "cell"), []
    free = cells + signals
    for strictness in range(4):
        keys = {column: _slot_keys(column)[strictness] for column in free}
        for key in dict.fromkeys(keys.values()):
            group = [column for column in keys if keys[column] == key]
            named, heard = [c for c in group if c in cells], [c for c in group if c in signals]
            if named and heard and len({meaning(c.name).generation for c in group} - {""}) < 2:
                slots.append(Pair(named, best_signal(heard), []))
                free = [column for column in free if column not in group]
    # Signals that are bars or counts give way to those in dBm.
    slots = [slot for slot in slots if like_dbm(slot.signal.readings)] or slots
    # UMTS's active set has the serving cell, and the power beside its cell id is that of all.
    if any("active" in meaning(slot.signal.name).words for slot in slots):
        slots = [slot for slot in slots if not meaning(slot.signal.name).bare]
    chosen = _same_kind([slot.cells for slot in slots])
    pairs = [slot._replace(cells=[cell]) for slot, cell in zip(slots, chosen, strict=True)]
    return sorted(pairs, key=lambda pair: (not meaning(pair.signal.name).bare, pair.signal.index))


def best_signal(columns: Sequence[Column]) -> Column:
    """RSRP before RSSI and so on, and before all that, dBm before a number of bars."""
    return min(columns, key=lambda each: (not like_dbm(each.readings), meaning(each.name).rank))


def _same_kind(slots: list[list[Column]]) -> list[Column]:
    """Each slot's best column of cells. A cell must have one name, whichever slot it is in."""
    fullest_last = [sorted(own, key=lambda c: (c.is_labelled.sum(), -c.index)) for own in slots]
    ranked = [{meaning(column.name).rank: column for column in own} for own in fullest_last]
    choices = [[own[min(own)] for own in ranked]]
    if all(GLOBAL in own for own in ranked):
        choices.append([own[GLOBAL] for own in ranked])
    # A phone may fill in its neighbours' cell ids with 0, and name them by another column.
    chosen = max(choices, key=lambda cells: (_recur(cells), _are_alike(cells), _vary(cells)))
    if not (_are_alike(chosen) or _recur(chosen)):
        names = some([column.name for column in chosen], 4)
        raise chosen[0].table.error(f"{names} name cells in different ways; set {PAIR_OPTION}")
    return chosen


def _are_alike(cells: list[Column]) -> bool:
    """Whether these columns' names say that they name cells in one way."""
    said = [meaning(column.name) for column in cells]
    kinds = {(own.generation, own.rank) for own in said if own.rank != UNSPECIFIC}
    return len(kinds) == len(dict(kinds))


def _recur(cells: list[Column]) -> bool:
    """Whether most of the first slot's cells stand in the others too, whatever those are called."""
    own, *others = [set(column.labels[0]) - {""} for column in cells] or [set()]
    return 2 * len(own & set().union(*others)) > len(own)


def _vary(cells: list[Column]) -> bool:
    """Whether the slots after the first name more than a placeholder."""
    return any(set(column.labels[0]) - {"", "0"} for column in cells[1:])


def as_options(pairs: list[Pair]) -> str:
    """The options that give these slots, by their columns' numbers."""
    return " ".join(f"--pair {p.cells[0].index + 1},{p.signal.index + 1}" for p in pairs)


def refuse_phones(table: Table, pairs: list[Pair]) -> None:
    """Test equipment numbers its phones as `RSRP : [2]` or `MS2 RSRP`, which may be neighbours."""
    marks = [match[0] for pair in pairs if (match := _PHONE.search(pair.signal.name))]
    if len(marks) < len(pairs) or len(set(marks)) < 2:
        return
    as_phones = "As phones they list no neighbours, so no method can be judged"
    if marks.count(marks[0]) > 1:
        as_phones = f"For one phone, set --columns '*{glob.escape(marks[0])}*'"
    doubt = f"are {some(list(dict.fromkeys(marks)))} several phones, or the cells of one user?"
    raise table.error(f"{doubt} For cells, set {as_options(pairs)}. {as_phones}")


def with_carriers(table: Table, pairs: list[Pair]) -> list[Pair]:
    """Give each slot its own columns of carriers, or else the serving cell's."""
    columns = [c for c in columns_of(table, "carrier") if "ul" not in meaning(c.name).words]
    if any("bcch" in c.name.lower() for c in columns):  # GSM's ARFCN is that of the call.
        columns = [column for column in columns if column.name.lower() != "arfcn"]
    done = list[Pair]()
    for pair in pairs:
        fitting = columns
        if pair.generation:
            fitting = [c for c in columns if meaning(c.name).generation in ("", pair.generation)]
        keys = zip(_slot_keys(pair.signal), _slot_keys(pair.cells[0]), strict=True)
        choices = [[c for c in fitting if _slot_keys(c)[at] in own] for at, own in enumerate(keys)]
        alike = [each for each in done if each.generation == pair.generation]
        alike += [each for each in done if {each.generation, pair.generation} == {"", "4G"}]
        choices += [each.carriers for each in alike]
        if not done:
            choices.append([c for c in fitting if meaning(c.name).bare])
        if len(pairs) == 1:  # With no other slot, a carrier of any name is this one's.
            labelled = filter(holds_labels, fitting)
            choices.append([c for c in labelled if "n" not in meaning(c.name).slot[0]][:1])
        found = most_exact(next(filter(None, choices), []))
        done.append(pair._replace(carriers=pair.carriers or found))
    return done
