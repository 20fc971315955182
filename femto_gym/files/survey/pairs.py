"""Pairing each column of signals with the column that says whose they are."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femto_gym.errors import InputError
from femto_gym.files.carriers import best_carrier_columns
from femto_gym.files.labels import is_labelled
from femto_gym.files.notes import log, some
from femto_gym.files.survey.signals import like_dbm
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import GLOBAL, PHYSICAL, UNSPECIFIC, meaning

PAIR_OPTION = "--pair CELL,SIGNAL once for the serving cell and each neighbour"

_Slot = tuple[list[int], list[int]]  # its columns of cells, and of signals


@dataclass(frozen=True)
class Pair:
    """The columns of one slot: the serving cell's, or a neighbour's."""

    cells: tuple[int, ...]
    signal: int
    carriers: tuple[int, ...] = ()


def has_slots(header: Sequence[str]) -> bool:
    """Whether a header has several pairs, of which a row may leave out the empty last ones."""
    roles = Counter(meaning(name).role for name in header)
    return roles["cell"] > 1 and roles["signal"] > 1


def holds_labels(table: Table, column: int) -> bool:
    """Whether a column holds labels, as a cell's does, and not signals."""
    values, words = table.survey(column)
    numbers = values[~np.isnan(values)]
    like_signals = (numbers < -1).sum() * 2 > numbers.size or ((numbers > 0) & (numbers < 1)).any()
    return not like_signals and bool(words.any() or (numbers >= 0).any())


def columns_of(table: Table, role: str) -> list[int]:
    """The columns that have a role by their name and their values."""
    named = [c for c, name in enumerate(table.names) if table.named and meaning(name).role == role]
    if role == "signal":
        return [column for column in named if not np.isnan(table.survey(column)[0]).all()]
    return [column for column in named if role == "carrier" or holds_labels(table, column)]


def given_pairs(table: Table, pairs: Sequence[str | Sequence[str]]) -> list[Pair]:
    """From `CELL,SIGNAL` or `CELL,SIGNAL,CARRIER`, as names or numbers."""
    found = []
    for pair in pairs:
        names = pair.split(",") if isinstance(pair, str) else list(map(str, pair))
        if len(names) not in (2, 3):
            raise InputError(
                f"--pair takes CELL,SIGNAL or CELL,SIGNAL,CARRIER, not {pair!r}; give a column "
                "whose name has a comma by its number, from 1"
            )
        cell, signal, *carrier = map(table.find, names)
        found.append(Pair((cell,), signal, tuple(carrier)))
    return found


def find_pairs(table: Table, signals: list[int]) -> list[Pair]:
    """The slots that have a cell and a signal, by their names."""
    cells, slots = columns_of(table, "cell"), list[_Slot]()
    for key in _keys(table):
        by_key = defaultdict[Hashable, _Slot](lambda: ([], []))
        for side, columns in enumerate((cells, signals)):
            for column in columns:
                by_key[key(column)][side].append(column)
        for own_cells, own_signals in by_key.values():
            generations = {meaning(table.names[c]).generation for c in own_cells + own_signals}
            if own_cells and own_signals and len(generations - {""}) < 2:
                slots.append((own_cells, own_signals))
        cells = [c for c in cells if not any(c in own for own, _ in slots)]
        signals = [c for c in signals if not any(c in own for _, own in slots)]
    slots = _in_dbm(table, slots)
    chosen = _same_kind(table, [own for own, _ in slots])
    pairs = [
        Pair((cell,), best_signal(table, own)) for cell, (_, own) in zip(chosen, slots, strict=True)
    ]
    return sorted(pairs, key=lambda pair: pair.signal)


def _keys(table: Table) -> list[Callable[[int], Hashable]]:
    """Ways to tell slots apart, from the strictest to the loosest."""
    said, seen, turn = list(map(meaning, table.names)), Counter[str](), []
    for name in table.names:  # Some exports repeat the very same names for each slot.
        turn.append(seen[name])
        seen[name] += 1
    return [
        lambda c: (said[c].generation, said[c].slot, said[c].words & {"s"}, turn[c]),
        lambda c: (said[c].generation, said[c].slot, turn[c]),
        lambda c: (said[c].slot, turn[c]),
    ]


def _in_dbm(table: Table, slots: list[_Slot]) -> list[_Slot]:
    """Without slots whose signals are bars or counts, if others have dBm."""
    strong = [slot for slot in slots if any(like_dbm(table.survey(c)[0]) for c in slot[1])]
    return strong or slots


def best_signal(table: Table, columns: Sequence[int]) -> int:
    """RSRP before RSSI and so on, and before all that, dBm before a number of bars."""

    def rank(column: int) -> tuple[bool, int]:
        return not like_dbm(table.survey(column)[0]), meaning(table.names[column]).rank

    return min(columns, key=rank)


def _same_kind(table: Table, slots: list[list[int]]) -> list[int]:
    """A cell column for each slot. A cell must have one name, whichever slot it is in."""
    ranked = []
    for columns in slots:
        filled = {column: is_labelled(table, column).sum() for column in columns}
        usable = [c for c in reversed(columns) if filled[c] >= 0.5 * max(filled.values())]
        ranked.append({meaning(table.names[column]).rank: column for column in usable})
    for kind in (PHYSICAL, GLOBAL):
        if any(kind in own for own in ranked) and all({kind, UNSPECIFIC} & {*r} for r in ranked):
            return [own[kind] if kind in own else own[UNSPECIFIC] for own in ranked]
    chosen = [own[min(own)] for own in ranked]
    kinds = {(said.generation, said.rank) for said in (meaning(table.names[c]) for c in chosen)}
    if len(kinds) > len(dict(kinds)):
        log.warning(
            f"{table.source}: {some([table.names[c] for c in chosen], 4)} name cells in different "
            f"ways, so one cell may count as two; to choose, set {PAIR_OPTION}"
        )
    return chosen


def generation(table: Table, pair: Pair) -> str:
    """`4G` or the like, if a slot's names say so."""
    said = (meaning(table.names[column]).generation for column in (pair.signal, *pair.cells))
    return next(filter(None, said), "")


def with_carriers(table: Table, pairs: list[Pair]) -> list[Pair]:
    """Give each slot its own carrier column, or else the serving cell's."""
    columns = [c for c in columns_of(table, "carrier") if "ul" not in meaning(table.names[c]).words]
    said, keys = list(map(meaning, table.names)), _keys(table)
    done, borrowed = list[Pair](), []
    for pair in pairs:
        fitting = [c for c in columns if said[c].generation in ("", generation(table, pair))]
        fitting = fitting if generation(table, pair) else columns
        matches = (
            [c for c in fitting if key(c) in (key(pair.signal), key(pair.cells[0]))] for key in keys
        )
        own = list(pair.carriers) or best_carrier_columns(table, next(filter(None, matches), []))
        if len(pairs) == 1 and not own:  # With no other slot, a carrier of any name is this one's.
            others = [c for c in fitting if "n" not in said[c].slot[0] and holds_labels(table, c)]
            own = [c for c in columns if c in pair.cells] or best_carrier_columns(table, others)[:1]
        kin = [each for each in done if generation(table, each) == generation(table, pair)]
        if not own and (kin or not done):
            bare = best_carrier_columns(table, [c for c in fitting if said[c].bare])
            own = list(kin[0].carriers) if kin else bare
            borrowed += [table.names[pair.signal]] * bool(own and kin)
        done.append(replace(pair, carriers=tuple(own)))
    if borrowed:
        log.info(f"{table.source}: took {some(borrowed, 3)} to be on the first cell's carrier")
    return done
