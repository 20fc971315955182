"""Tables in which a column says whose signal stands beside it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.carriers import (
    UNKNOWN,
    generation_of,
    kept_apart,
    operator_column,
    point_out_operators,
    technology_column,
)
from femto_gym.files.labels import first_seen, is_labelled, label_per_row, labels, told_apart
from femto_gym.files.limits import check_links
from femto_gym.files.notes import log, note_roles, quoted, some
from femto_gym.files.survey.pairs import Pair, generation
from femto_gym.files.survey.signals import Readings, read_signals
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import GLOBAL, MAST, PHYSICAL, joined_words, meaning
from femto_gym.files.wide import user_names

Cell = tuple[tuple[str, ...], str]  # its labels, and its carrier

_AREAS = re.compile(r"(serving)?(node|lac|tac|sector)(id)?")


def with_identity(table: Table, pair: Pair, taken: Sequence[int]) -> Pair:
    """Add the columns that tell cells of one label apart. A PCI is used again every few sites."""
    heard = ~np.isnan(table.survey(pair.signal)[0]) & is_labelled(table, pair.cells[0])
    cells, keys = list(pair.cells), [labels(table, pair.cells[0])[1][heard]]
    for column in _identifying(table, pair.cells[0]) if heard.any() else ():
        if column in (*cells, *taken) or not is_labelled(table, column)[heard].all():
            continue
        more = [*keys, labels(table, column)[1][heard]]
        if len(first_seen(np.transpose(more))[0]) > len(first_seen(np.transpose(keys))[0]):
            cells, keys = [*cells, column], more
    return replace(pair, cells=tuple(cells))


def _identifying(table: Table, cell: int) -> list[int]:
    """The other columns that say which cell, or whose, a reading is of."""
    main, operator = meaning(table.names[cell]), operator_column(table)
    # Beside an access point or a gateway, a "node" is the user.
    cellular = main.rank in (PHYSICAL, GLOBAL) and "bssid" not in joined_words(table.names[cell])
    return [
        column
        for column, said in enumerate(map(meaning, table.names))
        if column == operator
        or (said.role == "cell" and said.rank <= MAST and (said.bare or said.slot == main.slot))
        or (main.rank == MAST and joined_words(table.names[column]) == "npci")  # of NB-IoT
        or (cellular and _AREAS.fullmatch(joined_words(table.names[column])))
    ]


def read_by_cell(
    table: Table, pairs: list[Pair], users: list[int], unit: str, combine: str, named: bool
) -> Readings:
    """Rows that agree in the columns `users` are one user. Without any, each row is one.

    Args:
        named: Whether the user has named the carriers' columns, which then give them alone.
    """
    signals = read_signals(table, [pair.signal for pair in pairs], unit)
    technology = _technology(table, pairs)
    found = dict[Cell, int]()
    cell_of = np.array(
        [
            _cells_of(table, pair, ~np.isnan(heard), bands, found)
            for pair, heard, bands in zip(
                pairs, signals, _bands(table, pairs, technology, named), strict=True
            )
        ]
    )
    if nameless := int((~np.isnan(signals) & (cell_of < 0)).sum()):
        log.warning(f"{table.source}: left out {nameless} reading(s) that name no cell")
    rows, slots = np.nonzero(cell_of.T >= 0)
    if rows.size == 0:
        name = quoted(table.names[pairs[0].signal])
        raise InputError(f"{table.source}: column {name} has no reading of a named cell")
    cells = _on_known_carriers(list(found))
    banded = {parts for parts, band in cells if band}
    for number in (at for at, (parts, band) in enumerate(cells) if not band and parts in banded):
        row, slot = np.argwhere(number == cell_of.T)[0]
        for column in pairs[slot].carriers[:1] or [c for c in [technology] if c is not None]:
            raise InputError(
                f"{table.where(row, column)}: the carrier is missing, and cell "
                f"{'/'.join(cells[number][0])} is on several; fill it in, or leave such rows out "
                f"with --where '{table.names[column]}!='"
            )
    merged = {cell: number for number, cell in enumerate(cells)}
    first, station_of = first_seen(
        np.take([merged[c] for c in cells], cell_of[slots, rows])[:, None]
    )
    stations = [cells[cell] for cell in cell_of[slots[first], rows[first]]]

    roles = _roles(pairs, users) | ({} if technology is None else {technology: "carrier"})
    people, user_of, first_rows = _users(
        table, users, rows, [c for c in range(len(table.names)) if c not in roles]
    )
    n_users = len(people) if people else len(table.lines)
    check_links(table.source, n_users, len(stations))
    power = np.full(len(stations) * n_users, -np.inf)
    links, combined, count = _combined(
        station_of * n_users + user_of, signals[slots, rows], combine
    )
    power[links] = combined

    _report(table, pairs, users, roles, int((cell_of < 0).all(axis=0).sum()))
    if (count > 1).any():
        rule = "mean in mW" if combine == "mean" else combine
        log.warning(
            f"{table.source}: {(count > 1).sum()} pairs of user and cell have repeated readings, "
            f"combined by their {rule} (--combine); if they are different cells, add to "
            "--cell-columns, and if different places or times, to --user-column"
        )
    bands = tuple(band or UNKNOWN for _, band in stations)
    known = any(band for _, band in stations)
    point_out_operators(table, operator_column(table), "")
    names = told_apart(table.source, "cells", _names(stations))
    matrix, signal = power.reshape(len(stations), -1), [pairs[at].signal for at in slots[first]]
    measures = [table.names[column] for column in signal]
    return Readings(matrix, names, people, bands if known else None, first_rows, measures)


def _technology(table: Table, pairs: list[Pair]) -> int | None:
    """The column of technologies, if only it tells bands apart."""
    if any(pair.carriers or generation(table, pair) for pair in pairs):
        return None
    column = technology_column(table)
    found = () if column is None else map(generation_of, labels(table, column)[0])
    return column if len(set(found) - {""}) > 1 else None


def _bands(table: Table, pairs: list[Pair], technology: int | None, named: bool) -> list[list[str]]:
    """For each slot and row, the carrier: by its column, or else by the technology."""
    generations = [generation(table, pair) for pair in pairs]
    by_row = (
        [] if technology is None else list(map(generation_of, label_per_row(table, technology)))
    )
    mixed = len(set(generations) - {""}) > 1 or any(pair.carriers for pair in pairs)
    mixed |= "5G" in generations and len(set(generations)) > 1
    operator, bands = operator_column(table), []
    for pair, own in zip(pairs, generations, strict=True):
        # A row's technology is that of its serving cell, so it tells only where there is one slot.
        splitting = (
            technology_column(table) if len(pairs) == 1 and pair.carriers else None,
            operator,
        )
        found = kept_apart(table, pair.carriers, *((None, None) if named else splitting))[0]
        if not pair.carriers:
            usual = by_row or [own * mixed] * len(found)
            both = list(zip(usual, found, strict=True))
            joined = {each: "/".join(filter(None, each)) for each in set(both)}
            found = list(map(joined.__getitem__, both))
        bands.append(found)
    kinds = Counter(
        band
        for band, _ in {
            (b, own)
            for each, own in zip(bands, generations, strict=True)
            for b in set(each)
            if b and own
        }
    )
    return [
        [f"{band}/{own}" if kinds[band] > 1 else band for band in each] if kinds and own else each
        for each, own in zip(bands, generations, strict=True)
    ]


def _cells_of(
    table: Table, pair: Pair, heard: Bools, bands: list[str], found: dict[Cell, int]
) -> Ints:
    """(rows,): the number in `found` of each reading's cell, or -1. New cells are added to it."""
    names, places = zip(*(labels(table, column) for column in pair.cells), strict=True)
    numbers, band_numbers = (
        np.full(len(heard), -1),
        {band: at for at, band in enumerate(set(bands))},
    )
    rows = np.flatnonzero(heard & np.all([is_labelled(table, c) for c in pair.cells], axis=0))
    if rows.size:
        band_of = np.fromiter(map(band_numbers.__getitem__, bands), np.int64, len(bands))
        first, kind_of = first_seen(np.column_stack([*places, band_of])[rows])
        cells = [
            (tuple(own[each[row]] for own, each in zip(names, places, strict=True)), bands[row])
            for row in rows[first].tolist()
        ]
        numbers[rows] = np.array([found.setdefault(cell, len(found)) for cell in cells])[kind_of]
    return numbers


def _on_known_carriers(cells: list[Cell]) -> list[Cell]:
    """A reading without a carrier is of the cell of its label, if that has only one."""
    known = defaultdict[tuple[str, ...], list[str]](list)
    for parts, band in cells:
        known[parts] += [band] * bool(band)
    return [(parts, known[parts][0] if len(known[parts]) == 1 else band) for parts, band in cells]


def _names(cells: list[Cell]) -> list[str]:
    counts = Counter(parts for parts, _ in cells)
    return [
        "/".join((*parts, band or UNKNOWN) if counts[parts] > 1 else parts) for parts, band in cells
    ]


def _users(
    table: Table, columns: list[int], rows: Ints, skipped: list[int]
) -> tuple[list[str] | None, Ints, Ints | None]:
    """The users' names, the user of each of the given rows, and each user's first row."""
    if not columns:
        return user_names(table, skipped), rows, None
    texts, places = zip(*map(table.distinct, columns), strict=True)
    blank = np.logical_and.reduce([table.blank(column) for column in columns])
    blank &= np.strings.lower(table.cells[:, columns[0]]) != "na"  # which may well be a name
    if blank[rows].any():
        row = int(rows[blank[rows].argmax()])
        raise InputError(f"{table.where(row, columns[0])}: a reading needs a name here")
    first, user_of = first_seen(np.transpose(places))
    names = ["/".join(own[at[row]] for own, at in zip(texts, places, strict=True)) for row in first]
    return told_apart(table.source, "users", names), user_of[rows], first


def _combined(link: Ints, dbm: Floats, rule: str) -> tuple[Ints, Floats, Ints]:
    """The different links, one reading for each, and how many went into it."""
    order = np.lexsort((dbm, link))
    links, first, count = np.unique(link[order], return_index=True, return_counts=True)
    dbm = dbm[order]
    if rule == "mean":
        combined = 10 * np.log10(np.add.reduceat(10 ** (dbm / 10), first) / count)
    elif rule == "median":
        combined = (dbm[first + (count - 1) // 2] + dbm[first + count // 2]) / 2
    else:
        combined = dbm[first + count - 1]
    return links, np.where(count == 1, dbm[first], combined), count


def _roles(pairs: list[Pair], users: list[int]) -> dict[int, str]:
    roles = dict.fromkeys(users, "user")
    for number, pair in reversed(list(enumerate(pairs, start=1))):
        slot = f" {number}" if len(pairs) > 1 else ""
        roles |= dict.fromkeys(pair.cells, f"cell{slot}") | {pair.signal: f"signal{slot}"}
        roles |= dict.fromkeys(pair.carriers, f"carrier{slot}")
    return roles


def _report(
    table: Table, pairs: list[Pair], users: list[int], roles: dict[int, str], empty: int
) -> None:
    def called(columns: Sequence[int]) -> str:
        return "/".join(table.names[column] for column in columns)

    slots = [
        f"cell {called(pair.cells)}, signal {table.names[pair.signal]}"
        + (f", carrier {called(pair.carriers)}" if pair.carriers else "")
        for pair in pairs
    ]
    more = f"; and {len(slots) - 2} more pairs" if len(slots) > 2 else ""
    skipped = [name for column, name in enumerate(table.names) if column not in roles]
    log.info(
        f"{table.source}: {f'user {called(users)}' if users else 'a user per row'}, "
        f"{'; '.join(slots[:2])}{more}; {empty} rows have no reading; skipped columns: "
        f"{some(skipped) or 'none'}"
    )
    note_roles(table.source, table.names, roles)
