"""Tables in which a column says whose signal stands beside it."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files import carriers
from femto_gym.files.carriers import OPERATOR, TECHNOLOGY, UNKNOWN, Spectrum, column_called
from femto_gym.files.column_names import GLOBAL, MAST, PHYSICAL, joined_words, meaning
from femto_gym.files.limits import check_links
from femto_gym.files.names import told_apart
from femto_gym.files.station_columns import naming_column
from femto_gym.files.survey.pairs import Pair
from femto_gym.files.survey.signals import Readings, read_signals
from femto_gym.files.tables import Column, Table, group_rows


class _Cell(NamedTuple):
    """A cell as one slot has it, and the first row in which it does."""

    label: str
    spectrum: Spectrum
    pair: Pair
    row: int


def with_identity(table: Table, pair: Pair, taken: list[Column]) -> Pair:
    """Add the columns that tell cells of one label apart. A PCI is used again every few sites."""
    cells, name = list(pair.cells), pair.cells[0].name
    main, heard = meaning(name), ~np.isnan(pair.signal.readings) & cells[0].is_labelled
    others = OPERATOR + ("|npci" if main.rank == MAST else "")  # as NB-IoT calls it
    if main.rank in (PHYSICAL, GLOBAL) and "bssid" not in name.lower():
        others += "|(serving)?(node|lac|tac|sector)(id)?"  # In Wi-Fi, a node is a user.

    def count(columns: list[Column]) -> int:
        return len(group_rows([column.labels[1][heard] for column in columns])[0])

    for column in (each for each in table.columns if each not in (*pair.cells, *taken)):
        said = meaning(column.name)
        of_cell = said.role == "cell" and said.rank <= MAST
        of_cell = of_cell and (said.bare or said.slot == main.slot)
        is_identity = of_cell or re.fullmatch(others, joined_words(column.name))
        if not is_identity or table.data.get(column.index) == "serving":
            continue
        if column.is_labelled[heard].all() and count([*cells, column]) > count(cells):
            cells.append(column)
    return pair._replace(cells=cells)


def read_by_cell(
    table: Table, pairs: list[Pair], users: list[Column], unit: str, combine: str, named: bool
) -> Readings:
    """Read the slots of a table. Rows that agree in the columns `users` are one user.

    Args:
        users: Without any, each row is a user.
        named: Whether the user has named the carriers' columns, which then give them alone.
    """
    signals = read_signals([pair.signal for pair in pairs], unit).T
    cells, cell_of = _cells(table, pairs, signals, named)
    rows, slots = np.nonzero(cell_of >= 0)
    if not cells:
        raise table.error(f"column {pairs[0].signal.name!r} has no reading of a named cell")
    if nameless := (~np.isnan(signals)).sum() - len(rows):
        table.warn(f"left out {nameless} reading(s) that name no cell (--cell-columns, --pair)")
    keys = list(zip((cell.label for cell in cells), _carriers(cells), strict=True))
    numbers = {key: number for number, key in enumerate(keys)}
    first, station_of = group_rows([np.take([numbers[key] for key in keys], cell_of[rows, slots])])
    stations = [keys[cell] for cell in cell_of[rows[first], slots[first]]]

    roles = _report(table, pairs, users)
    user_names, user_of, first_rows = _users(table, users, rows, roles)
    shape = len(stations), len(user_names or table)
    links = station_of * shape[1] + (rows if user_of is None else user_of[rows])
    check_links(table.source, *shape)
    power, n_repeated = _combined(shape, links, signals[rows, slots], combine)
    repeated = f"{n_repeated} pairs of user and cell have repeated readings, combined by their"
    if n_repeated and len(pairs) > 1 and users:  # A log may list its serving cell twice.
        table.note(f"{repeated} {combine} (--combine)")
    elif n_repeated:
        advice = "to tell them apart, add to --cell-columns or --user-column"
        table.warn(f"{repeated} {combine} (--combine); {advice}")
    labels = Counter(label for label, _ in stations)
    bands = tuple(band or UNKNOWN for _, band in stations)
    names = [f"{name}/{band or UNKNOWN}" if labels[name] > 1 else name for name, band in stations]
    measures = [pairs[slot].signal.name for slot in slots[first]]
    carrier = None if set(bands) == {UNKNOWN} else bands
    cell_of[rows, slots], places = station_of, [pair.signal.name for pair in pairs]
    found = Readings(power, measures, names, user_names, carrier, first_rows, user_of)
    return replace(found, slots=places, station_of=cell_of)


def _cells(
    table: Table, pairs: list[Pair], signals: Floats, named: bool
) -> tuple[list[_Cell], Ints]:
    """Each slot's different cells, and (rows, slots): which of them a reading is of, or -1."""
    cells, cell_of = list[_Cell](), np.full(signals.shape, -1)
    operator, technology = column_called(table, OPERATOR), column_called(table, TECHNOLOGY)
    carriers.point_out_operators(operator)
    # A row's technology is that of its serving cell, so it tells little of slots with their own.
    if len(pairs) > 1 and any(pair.carriers or pair.generation for pair in pairs):
        technology = None
    beside_nr = any(pair.generation == "5G" for pair in pairs)
    for slot, pair in enumerate(pairs):
        dividing = (None if named and pair.carriers else technology, None if named else operator)
        labelled = np.all([column.is_labelled for column in pair.cells], axis=0)
        rows = np.flatnonzero(labelled & ~np.isnan(signals[:, slot]))
        columns = filter(None, (*pair.cells, *pair.carriers, *dividing))
        first, kind_of = group_rows([column.labels[1][rows] for column in columns])
        cell_of[rows, slot] = len(cells) + kind_of
        usual = pair.generation or (UNKNOWN if beside_nr and not pair.carriers else "")
        spectra = carriers.spectra(rows[first].tolist(), pair.carriers, *dividing)
        for row, spectrum in zip(rows[first].tolist(), spectra, strict=True):
            if spectrum.band or not pair.carriers:
                spectrum = spectrum._replace(technology=spectrum.technology or usual)
            cells.append(_Cell("/".join(c.label(row) for c in pair.cells), spectrum, pair, row))
    return cells, cell_of


def _carriers(cells: list[_Cell]) -> list[str]:
    """Each cell's carrier. A reading that lacks it is on the only one that its label has."""
    names = carriers.carrier_names([cell.spectrum for cell in cells])
    known = defaultdict[str, set[str]](set)
    for cell, name in zip(cells, names, strict=True):
        known[cell.label] |= {name} - {""}
    for at, cell in enumerate(cells):
        if not names[at] and len(known[cell.label]) > 1 and cell.pair.carriers:
            column = cell.pair.carriers[0]
            doubt = f"cell {cell.label} is on several carriers; to leave such rows out"
            raise InputError(f"{column.place(cell.row)}: {doubt}, set --where '{column.name}!='")
        if not names[at] and len(known[cell.label]) == 1:
            names[at] = min(known[cell.label])
    return names


def _users(
    table: Table, columns: list[Column], rows: Ints, roles: dict[int, str]
) -> tuple[list[str] | None, Ints | None, Ints | None]:
    """The users' names, each row's user and each user's first row. `rows` have readings."""
    if not columns:
        naming = naming_column([column for column in table.columns if column.index not in roles])
        return told_apart(table.source, "users", naming.texts) if naming else None, None, None
    first, user_of = group_rows([column.distinct[1] for column in columns])
    parts = [np.array(column.distinct[0], object)[column.distinct[1][first]] for column in columns]
    names = list(map("/".join, zip(*parts, strict=True)))
    if (blank := "/" * (len(columns) - 1)) in names:
        heard = np.isin(np.arange(len(table)), rows)
        columns[0].require(heard & (user_of == names.index(blank)), "user")
    return told_apart(table.source, "users", names), user_of, first


def _combined(shape: tuple[int, int], links: Ints, dbm: Floats, rule: str) -> tuple[Floats, int]:
    """The matrix of readings whose flat places are `links`, and how many had to be combined."""
    import pandas as pd

    power = np.full(shape, -np.inf)
    power.ravel()[links] = dbm
    if (power.ravel()[links] == dbm).all():
        return power, 0
    again = pd.Series(links).duplicated(keep=False).to_numpy()
    values = 10 ** (dbm[again] / 10) if rule == "mean" else dbm[again]
    combined = pd.Series(values).groupby(links[again]).agg(rule)
    power.ravel()[combined.index] = 10 * np.log10(combined) if rule == "mean" else combined
    return power, len(combined)


def _report(table: Table, pairs: list[Pair], users: list[Column]) -> dict[int, str]:
    """Say which column has which role, and return the roles by the columns' indices."""
    roles = {column.index: table.data.get(column.index) or "user" for column in users}
    for number, pair in reversed(list(enumerate(pairs, start=1))):
        slot = f" {number}" if len(pairs) > 1 else ""
        roles |= {column.index: f"cell{slot}" for column in pair.cells}
        roles |= {column.index: f"carrier{slot}" for column in pair.carriers}
        roles[pair.signal.index] = f"signal{slot}"
    table.report(roles)
    return roles
