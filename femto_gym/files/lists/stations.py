"""What a cell list says of its stations: tier, power, antenna and band."""

import re
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError
from femto_gym.files.labels import first_seen
from femto_gym.files.lists.places import Places, refuse
from femto_gym.files.notes import log, quoted
from femto_gym.files.tables.cells import MISSING, plain
from femto_gym.files.tables.degrees import DEGREES
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import joined_words
from femto_gym.radio.antenna import PEAK_DBI

_MACRO_TIER = re.compile(r"macro([ _-]?cell)?|mbs|uma")
_SMALL_TIER = re.compile(r"(small|femto|pico|micro)([ _-]?cell)?|fbs|umi")
_ALL_ROUND = frozenset({"omni", "omnidirectional", "nd", "-1"})

# OpenCelliD's files of one country come without their header.
_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated"
_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}


def with_known_header(table: Table) -> Table:
    """Name the columns of an export that is known by its shape."""
    names = (*_OPENCELLID.split(), "averageSignal")[: len(table.names)]
    if table.named or len(table.names) not in (13, 14):
        return table
    if not {text.upper() for text in table.distinct(0)[0]} <= _RADIOS:
        return table
    log.info(f"{table.source}: it has no header, and was read as an export of OpenCelliD")
    return replace(table, names=names, named=True)


def unrepeated(sites: Places) -> Bools:
    """Which rows are no copy of an earlier one. A cell listed twice would interfere with itself."""
    table, kept = sites.table, np.ones(len(sites.points), bool)
    if not (named := sites.label_columns()) or len(table.distinct(named[0])[0]) == len(kept):
        return kept
    kept[:] = False
    kept[first_seen(np.transpose([table.distinct(c)[1] for c in range(len(table.names))]))[0]] = (
        True
    )
    if not kept.all():
        log.warning(f"{table.source}: left out {(~kept).sum()} row(s) that repeat an earlier one")
    return kept


def is_macro_tier(tier: str) -> bool | None:
    """None if the word is no tier."""
    word = plain(tier)
    return True if _MACRO_TIER.fullmatch(word) else False if _SMALL_TIER.fullmatch(word) else None


def macros(sites: Places, usual: bool) -> Bools:
    """Which rows are of the macro tier. Those without a word on it get the `usual` answer."""
    if (column := sites.columns.take("tier")) is None:
        return np.full(len(sites.points), usual)
    words, places = sites.table.distinct(column)
    tiers = [usual if plain(word) in MISSING else is_macro_tier(word) for word in words]
    if None in tiers:
        row = int((places == tiers.index(None)).argmax())
        with sites.reading("tier"):
            raise InputError(
                f"{sites.table.where(row, column)}: unknown tier {quoted(words[places[row]])}; "
                "write macro, small, micro, pico or femto"
            )
    is_macro: Bools = np.array(tiers)[places]
    return is_macro


def power_dbm(sites: Places, unit: str, is_sector: Bools) -> Floats:
    """The power into each antenna, with NaN where none is given."""
    if (column := sites.columns.take("power")) is None:
        return np.full(len(sites.points), np.nan)
    with sites.reading("power"):
        power = sites.table.dbm(column, unit or "dbm")
        why = "no plausible transmit power; for another unit, set --power-unit"
        refuse(sites.table, column, (power < -30) | (power > 90), why)
    radiated = "eirp" in joined_words(sites.table.names[column])  # That has the antenna's gain.
    return power - PEAK_DBI * (is_sector & radiated)


def antennas(sites: Places) -> tuple[Floats, Floats, Floats]:
    """Azimuth, tilt and beamwidth in degrees, with NaN where none is given."""
    table = replace(sites.table, markers=sites.table.markers | _ALL_ROUND)
    marked = replace(sites, columns=replace(sites.columns, table=table))
    azimuth = marked.optional("azimuth", DEGREES, -360, 360) % 360
    if len(azimuth) > 3 and (azimuth == 0).all() and "azimuth" not in sites.columns.given:
        log.info(f"{table.source}: every azimuth is 0, which stands for none (--role)")
        azimuth[:] = np.nan
    if np.isnan(azimuth).all():
        return azimuth, azimuth, azimuth
    beamwidth = marked.optional("beamwidth", DEGREES, 0, 360)
    azimuth[beamwidth > 180] = np.nan
    beamwidth[beamwidth == 0] = np.nan
    tilt = sites.optional("tilt", DEGREES, -90, 90)
    if np.isnan(tilt).all():
        parts = [
            sites.optional(f"{k}-tilt", DEGREES, -90, 90) for k in ("electrical", "mechanical")
        ]
        tilt = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    if (tilt < 0).any() and not (tilt > 0).any():
        log.warning(f"{table.source}: a negative tilt was read as upwards")
    return azimuth, tilt, beamwidth
