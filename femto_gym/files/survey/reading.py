"""Opening a survey, and telling which layout its table of received power has."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femto_gym.errors import InputError, check_name
from femto_gym.files.column_names import PHYSICAL, meaning
from femto_gym.files.matrices import is_matrix_file, read_matrix
from femto_gym.files.notes import some
from femto_gym.files.station_columns import Globs, describes_user, matching
from femto_gym.files.stored import is_record
from femto_gym.files.survey import pairs as slots
from femto_gym.files.survey.by_cell import read_by_cell, with_identity
from femto_gym.files.survey.by_column import read_by_column
from femto_gym.files.survey.listed_neighbours import spread_lists
from femto_gym.files.survey.pairs import Pair
from femto_gym.files.survey.signals import Readings, like_dbm
from femto_gym.files.survey.users import user_columns, which_is_which
from femto_gym.files.tables import Column, Source, Table, TableFormat, is_path, read_table
from femto_gym.files.tables.cells import split_name


class Choices(NamedTuple):
    """The keywords of `from_rx_power` that say which columns are which."""

    columns: Globs = None
    user_column: str | Sequence[str] | None = None
    cell_columns: str | Sequence[str] | None = None
    value_column: str | None = None
    carrier_column: str | None = None
    pairs: Sequence[str | Sequence[str]] | None = None


def open_array(source: Source, variable: str | None) -> Source:
    """The array in a file of matrices, or any other source as it is."""
    if is_matrix_file(source) and is_record(Path(source)):
        raise InputError(f"{source} is a saved instance; read it with --service-times")
    if is_matrix_file(source):
        return read_matrix(Path(source), variable, absent=np.nan, most_axes=3)
    if variable is not None:
        raise InputError("--variable applies only to .npz and .mat files")
    return source


def read_survey(source: Source, content: Source, form: TableFormat | None, missing: Any) -> Table:
    """The table of a source, whose `content` is the source itself or a matrix that it held."""
    table = read_table(content, form, missing, ragged=slots.has_slots)
    return replace(table, source=str(Path(source))) if is_path(source) else table


def read_power(
    table: Table, choices: Choices, unit: str, combine: str, grouped: Sequence[int] = ()
) -> Readings:
    """Read a table by cell if options or its header say so, and else by column.

    Args:
        grouped: In a table by cell, rows that agree in these columns are one user.
    """
    check_name("combine rule", combine, ("mean", "median", "max"))
    table = spread_lists(table)
    users = _listed(table, choices.user_column) or [table.columns[at] for at in grouped]
    if choices.pairs and (choices.cell_columns or choices.value_column):
        raise InputError("give either --pair, or --cell-columns and --value-column")
    given = [choices.pairs] if isinstance(choices.pairs, str) else choices.pairs or ()
    pairs = [slots.given_pair(table, each) for each in given] or _pairs(table, choices)
    if not pairs and choices.carrier_column:
        raise table.error("with a column per station, no column can hold carriers; set --carriers")
    if not pairs:
        return read_by_column(table, choices.columns, unit)
    if grouped and not given:
        slots.refuse_phones(table, pairs)
    if choices.carrier_column is None:
        pairs = slots.with_carriers(table, pairs)
    elif carriers := _listed(table, choices.carrier_column):
        pairs = [pair._replace(carriers=carriers) for pair in pairs]
    # A log names its neighbours by their PCI alone, and never has two of one PCI at one moment.
    by_pci = bool(grouped) and meaning(pairs[0].cells[0].name).rank == PHYSICAL
    if len(pairs) == 1 and not (choices.cell_columns or choices.pairs or by_pci):
        pairs = [with_identity(table, pairs[0], users)]
    if len(pairs) == 1 and choices.user_column is None and not grouped:
        users = user_columns(table, pairs[0])
    return read_by_cell(table, pairs, users, unit, combine, choices.carrier_column is not None)


def _listed(table: Table, names: str | Sequence[str] | None) -> list[Column]:
    """The columns of names with commas between them. `none` names no column."""
    columns = []
    for several in [names] if isinstance(names, str) else names or ():
        if (whole := table.look_up(several)) is not None:
            columns.append(whole)
        elif several.lower() != "none":
            columns += map(table.find, several.split(","))
    return columns


def _pairs(table: Table, choices: Choices) -> list[Pair]:
    """The slots by the options and the names. No slot means a column per station."""
    cells, signals = _listed(table, choices.cell_columns), slots.columns_of(table, "signal")
    asked = choices.user_column or cells or choices.value_column
    chosen = matching(table, choices.columns)[0]
    if choices.value_column:
        signals = [table.find(choices.value_column)]
    elif choices.columns:
        others = [c for c in table.columns if c not in cells + slots.columns_of(table, "cell")]
        signals = [column for column in (others if asked else signals) if column in chosen]
    pairs = [] if cells or not signals else slots.find_pairs(table, signals)
    pairs = pairs or _lone_pair(table, cells, signals)
    if not pairs and asked:
        raise which_is_which(table)
    if not pairs or choices.value_column:
        return pairs
    stray = [column for column in table.columns if column in chosen and _is_stray(column, pairs)]
    stations = [said for column in stray if not (said := meaning(column.name)).is_place]
    serving = meaning(pairs[0].signal.name).is_place or "signal" not in {s.role for s in stations}
    is_wide = bool(stray) if choices.columns else len(stations) > 1 and serving
    if len(pairs) == 1 and is_wide and not asked:
        return []  # The pair only notes the serving cell, beside a column for each station.
    if stray and not choices.columns:
        own = [column for column in stray if not meaning(column.name).of_neighbour]
        if own and all("n" in meaning(pair.signal.name).slot[0] for pair in pairs):
            options = f"--pair CELL,{own[0].index + 1} {slots.as_options(pairs)}"
            doubt = f"no column names the cell of {own[0].name}, which may be the serving one"
            raise table.error(f"{doubt}; set {options}, or leave out the first")
        names = some([column.name for column in stray], 4)
        table.warn(f"skipped {names}, since no column names their cells; set {slots.PAIR_OPTION}")
    return pairs


def _lone_pair(table: Table, cells: list[Column], signals: list[Column]) -> list[Pair]:
    """The one slot of a table whose names do not match, such as `npci` and `rsrp`."""
    bare = [column for column in signals if meaning(column.name).bare]
    if len({meaning(column.name).slot for column in signals}) != 1 and not (cells and bare):
        return []
    signal = slots.best_signal(bare or signals)
    if not cells and not meaning(signal.name).numbers:
        # "Cell latitude" and "site type" say something about a cell, and do not name it.
        named = [c for c in slots.columns_of(table, "cell") if meaning(c.name).slot[0] <= {"n"}]
        cells = sorted(named, key=lambda column: meaning(column.name).rank)[:1]
    return [Pair(cells, signal, [])] if cells else []


def _is_stray(column: Column, pairs: list[Pair]) -> bool:
    """Whether a column holds signals, and not of a slot that is read."""
    said = meaning(column.name)
    for pair in pairs:
        own = meaning(pair.signal.name)
        is_other_radio = said.generation == "5G" and own.generation != "5G"
        is_signal = said.role == "signal" or split_name(column.name)[1] == "dbm"
        is_lesser = said.rank > own.rank and said.numbers == own.numbers
        is_lesser = is_lesser and said.of_neighbour == own.of_neighbour
        again = is_signal and (said.slot == own.slot or is_lesser) and not is_other_radio
        if again or column in (*pair.cells, pair.signal):
            return False
    return said.role != "other" and not describes_user(column) and like_dbm(column.readings)
