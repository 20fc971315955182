"""Which carrier each station is on. Only stations of one carrier interfere."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femto_gym.errors import InputError
from femto_gym.files.column_names import BAND, CHANNEL, FREQUENCY, joined_words, meaning
from femto_gym.files.frequencies import of_frequency
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables import Column, Table, TableFormat, is_path
from femto_gym.files.tables.cells import MISSING, label_of, plain
from femto_gym.files.tables.opening import open_file
from femto_gym.problem.instance import Carriers
from femto_gym.problem.stations import carrier_labels

UNKNOWN = "unknown"

OPERATOR = r"net|(network|mobile)?(operator|provider)(id|name|code)?|mnc|plmn(id)?|mccmnc|mno"
OPERATOR += r"|operateur|operador|operadora|operatore|(netz)?betreiber|anbieter|licensee(name)?"
TECHNOLOGY = r"radio(type)?|rat|(network|radio)?tech(nology|nologie)?|tecnologia|generation"
TECHNOLOGY += r"|network(type|mode)"


class Spectrum(NamedTuple):
    """What a row says of a cell's carrier. "" stands for a part that is unknown or irrelevant."""

    band: str = ""
    technology: str = ""
    operator: str = ""


def columns_called(table: Table, pattern: str) -> list[Column]:
    """The filled columns whose names, with their words joined, match a pattern."""
    free = (column for column in table.columns if table.data.get(column.index) != "serving")
    called = [column for column in free if re.fullmatch(pattern, joined_words(column.name))]
    return [column for column in called if column.text(0) or any(column.distinct[0])]


def column_called(table: Table, pattern: str) -> Column | None:
    """The first of `columns_called`, such as that of the `OPERATOR` or the `TECHNOLOGY`."""
    return next(iter(columns_called(table, pattern)), None)


def most_exact(columns: Sequence[Column]) -> list[Column]:
    """Of columns named like a carrier, the filled ones of the most exact kind."""
    filled = [column for column in columns if column.is_labelled.any()]
    for column in filled:
        if meaning(column.name).rank == CHANNEL and column.is_word.mean() < 0.5:
            column.refuse(column.is_word & column.is_labelled, "no channel number, unlike the rest")
    best = min((meaning(column.name).rank for column in filled), default=0)
    return [column for column in filled if meaning(column.name).rank == best]


def band_of(column: Column, row: int) -> str:
    """A row's label in a column of carriers. The channel `1,300` is 1300."""
    label = column.label(row)
    grouped = meaning(column.name).rank == CHANNEL and re.fullmatch(r"\d+([.,\s]\d{3})+", label)
    return re.sub(r"\D", "", label) if grouped else label


def spectra(
    rows: Sequence[int],
    columns: Sequence[Column],
    technology: Column | None,
    operator: Column | None,
) -> list[Spectrum]:
    """What some rows say in their columns of carriers, of technologies and of operators.

    A channel number means one frequency only within its technology. A band, or the round frequency
    that names one, is divided among operators and technologies.
    """
    rank = meaning(columns[0].name).rank if columns else BAND
    if rank == FREQUENCY:
        mhz = [of_frequency(each, "") for each in np.unique(columns[0].values).tolist()]
        rank = FREQUENCY if any(round(each, 3) % 50 > 0 for each in mhz) else BAND
    found = []
    for row in rows:
        filled = [column for column in columns if column.label(row)]
        kind = filled[0].name if filled and len(columns) > 1 else ""  # ARFCN 50 is not EARFCN 50.
        kind = technology.label(row) if technology and rank != FREQUENCY else kind
        whose = operator.label(row) if operator and rank == BAND else ""
        band = "/".join(band_of(column, row) for column in filled)
        found.append(Spectrum(band, kind, whose) if band or not columns else Spectrum())
    return found


def carrier_names(listed: Sequence[Spectrum]) -> list[str]:
    """A name for each carrier: its band, and whatever divides that band. "" stands for none."""
    spellings: dict[str, str] = {}  # LTE, LTE-A and 4G are one technology.
    typed = [spectrum.technology for spectrum in listed]
    technologies = [spellings.setdefault(meaning(name).generation or name, name) for name in typed]
    bands = [spectrum.band for spectrum in listed]
    names = [[band] for band in bands]
    for parts in (technologies, [spectrum.operator for spectrum in listed]):
        sharing = Counter(band for band, part in set(zip(bands, parts, strict=True)) if part)
        for name, part in zip(names, parts, strict=True):
            name.append(part if sharing[name[0]] > 1 else "")
    return ["/".join(filter(None, name)) for name in names]


def point_out_operators(column: Column | None) -> None:
    """Warn if the rows are of several operators."""
    if column and len(operators := list(filter(None, column.labels[0]))) > 1:
        mixed = f"users may join any of {len(operators)} operators ({some(operators, 5)})"
        column.table.warn(f"{mixed}; keep one, as with --where {column.name}={operators[0]}")


def listed_carriers(listing: Any, names: Sequence[str] | None, count: int) -> Carriers:
    """Each station's carrier, from a table of station and carrier, a mapping, or a label each."""
    source = str(listing) if is_path(listing) else "the carriers"
    if is_path(listing):
        found = open_file(Path(listing), TableFormat())
        if isinstance(found, Table):
            rows = [found.names, *zip(*found.cells, strict=True)]
        else:
            rows = found.split(0, dtype=object).to_numpy() if found.data else found.head
    elif hasattr(listing, "columns"):
        rows = [listing.columns, *listing.to_numpy(object)]
    elif hasattr(listing, "items"):
        rows = list(listing.items())
    else:
        return carrier_labels(listing, count) or ()
    stations = [plain(label_of(str(name))) for name in names or range(1, count + 1)]
    bands = _bands_by_name(source, [[label_of(str(c)) for c in row] for row in rows], {*stations})
    if unlisted := [name for name in stations if name not in bands]:
        share = f"{len(unlisted)} of {count} stations"
        raise InputError(f"{source}: no carrier is given for {share}: {some(unlisted)}")
    return tuple(bands[name] for name in stations)


def _bands_by_name(source: str, rows: list[list[str]], stations: set[str]) -> dict[str, str]:
    """The carriers are in the column that is called so, or else in the only other one."""
    columns = [column for column in zip(*rows, strict=True) if any(column)]
    hits = {column: len(stations & set(map(plain, column))) for column in columns}
    called = [own for own in columns if any(meaning(name).role == "carrier" for name in own[:3])]
    names = max(columns, key=lambda column: (hits[column], column not in called), default=())
    others = [column for column in columns if column is not names]
    if len(others := [column for column in others if column in called] or others) != 1:
        raise InputError(f"{source} needs a column of stations, and one called carrier or channel")
    bands: dict[str, str] = {}
    for name, band in zip(map(plain, names), others[0], strict=True):
        if name in stations and plain(band) not in MISSING and bands.setdefault(name, band) != band:
            raise InputError(f"{source} gives the station {quoted(name)} two carriers")
    return bands
