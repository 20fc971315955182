"""What a cell list says of its stations: tier, power, antenna, carrier, frequency and limits."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError
from femto_gym.files import carriers, frequencies
from femto_gym.files.carriers import OPERATOR, TECHNOLOGY, UNKNOWN, column_called
from femto_gym.files.column_names import CHANNEL, FREQUENCY, joined_words, meaning
from femto_gym.files.lists.places import Places
from femto_gym.files.lists.roles import implausible
from femto_gym.files.notes import some
from femto_gym.files.survey.signals import read_dbm
from femto_gym.files.tables import Column, Table, group_rows
from femto_gym.files.tables.cells import MISSING, parse_number, plain, split_name
from femto_gym.files.tables.quantities import DEGREES, bps_per_unit
from femto_gym.problem.instance import Carriers
from femto_gym.radio import Radio
from femto_gym.radio.antenna import PEAK_DBI

_MACRO_TIER = re.compile(r"macro([ _-]?cell)?|mbs|uma")
_SMALL_TIER = re.compile(r"(small|femto|pico|micro)([ _-]?cell)?|fbs|umi")
_ALL_ROUND = frozenset({"omni", "omnidirectional", "nd", "-1"})
_TILTS = ("electrical-tilt", "mechanical-tilt")
_CHANNEL_NAMES = {"earfcn": "4G", "uarfcn": "3G", "nrarfcn": "5G", "bcch": "2G"}
_ONE_SITE, _ONE_DIRECTION = 50.0, 20.0  # metres, and degrees
_HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_MOST_VALUES = 30  # of a column that may name operators or layers

# OpenCelliD's files of one country come without their header.
_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated signal"
_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}


def with_known_header(table: Table) -> Table:
    """Name the columns of an export that is known by its shape."""
    if table.header or len(table.names) not in (13, 14) or table.columns[0].text(0) not in _RADIOS:
        return table
    table.note("it has no header, and was read as an export of OpenCelliD")
    return replace(table, header=_OPENCELLID.split()[: len(table.names)])


def unrepeated(sites: Places) -> Bools:
    """Which rows are no copy of an earlier one. A cell listed twice would interfere with itself."""
    table, named = sites.table, sites.label_columns()
    if not named or named[0].n_distinct == len(table):
        return np.ones(len(table), bool)
    first = group_rows([column.distinct[1] for column in table.columns])[0]
    if len(first) < len(table):
        table.warn(f"left out {len(table) - len(first)} row(s) that repeat an earlier one")
    return np.isin(np.arange(len(table)), first)


def is_macro_tier(tier: str) -> bool | None:
    """Whether a word names the macro tier, or None if it names no tier."""
    word = plain(tier)
    return True if _MACRO_TIER.fullmatch(word) else False if _SMALL_TIER.fullmatch(word) else None


def macros(sites: Places, usual: bool) -> Bools:
    """Which rows are of the macro tier. Those without a word on it get the `usual` answer."""
    if (column := sites.roles.take("tier")) is None:
        return np.full(len(sites.points), usual)
    tiers = [usual if plain(word) in MISSING else is_macro_tier(word) for word in column.texts]
    advice = "write macro, small, micro, pico or femto, or set --role tier=none"
    column.refuse(np.array([tier is None for tier in tiers]), f"an unknown tier; {advice}")
    return np.array(tiers)


def power_dbm(sites: Places, unit: str, is_sector: Bools) -> Floats:
    """The power into each antenna, with NaN where none is given."""
    if (column := sites.roles.take("power")) is None:
        return np.full(len(sites.points), np.nan)
    power = read_dbm(column, unit)[0]
    column.refuse((power < -30) | (power > 90), f"{implausible('power')}, or see --power-unit")
    radiated = is_sector & ("eirp" in joined_words(column.name))  # That has the antenna's gain.
    return np.where(radiated, power - PEAK_DBI, power)


def antennas(sites: Places) -> tuple[Floats, Floats, Floats]:
    """Azimuth, tilt and beamwidth in degrees, with NaN where none is given."""
    table = replace(sites.table, markers=sites.table.markers | _ALL_ROUND)
    marked = replace(sites, roles=replace(sites.roles, table=table))
    azimuth = marked.optional("azimuth", DEGREES, -360, 360) % 360
    if len(azimuth) > 3 and (azimuth == 0).all() and "azimuth" not in sites.roles.given:
        table.note("every azimuth is 0, which stands for none unless --role names the column")
        azimuth[:] = np.nan
    if np.isnan(azimuth).all():
        return azimuth, azimuth, azimuth
    beamwidth = marked.optional("beamwidth", DEGREES, 0, 360)
    azimuth[beamwidth > 180] = np.nan
    beamwidth[beamwidth == 0] = np.nan
    tilt = sites.optional("tilt", DEGREES, -90, 90)
    if np.isnan(tilt).all():
        parts = [sites.optional(role, DEGREES, -90, 90) for role in _TILTS]
        tilt = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    return azimuth, tilt, beamwidth


def quotas(sites: Places) -> Floats | None:
    """The most users of each station, with inf for a blank. None without such a column."""
    if (column := sites.roles.take("quota")) is None:
        return None
    quota = sites.optional("quota", {"": 1.0}, 0, np.inf)
    column.refuse(quota > np.floor(quota), implausible("quota"))
    return np.where(np.isnan(quota), np.inf, quota)


def listed_radio(sites: Places, radio: Radio, carrier: Carriers | None) -> Radio:
    """The radio with the list's bandwidths and backhauls. A blank keeps the radio's."""
    listed = {
        "bandwidth_hz": _with_unit(sites, "bandwidth", "MHz", _hertz_per_unit),
        "backhaul_bps": _with_unit(sites, "backhaul", "Mbit/s", lambda c: bps_per_unit(c.name)),
    }
    changes: dict[str, Any] = {
        name: np.where(np.isnan(values), radio.per_station(name, len(values)), values)
        for name, values in listed.items()
        if values is not None
    }
    radio = replace(radio, **changes) if changes else radio
    try:
        radio.check_stations(carrier, len(sites.points))
    except InputError as error:
        advice = ". To skip the list's bandwidths, set --role bandwidth=none" if changes else ""
        raise sites.table.error(f"{error}{advice}") from None
    return radio


def _hertz_per_unit(column: Column) -> float | None:
    typed = "" if column.is_word.any() else column.unit(None)
    return _HERTZ_PER.get(typed or split_name(column.name)[1])


def _with_unit(
    sites: Places, role: str, example: str, factor_of: Callable[[Column], float | None]
) -> Floats | None:
    """A role's numbers. Its name is an everyday word, so a column needs a unit, or `--role`."""
    found, advice = sites.roles.candidates(role), f"put a unit such as ({example}) in the header"
    stated = [column for column in found if role in sites.roles.given or factor_of(column)]
    if (column := sites.roles.take(role, stated)) is None:
        if found and not np.isnan(found[0].values).all():
            sites.table.warn(f"skipped {found[0].name}; if it is each station's {role}, {advice}")
        return None
    column.refuse(column.is_word, implausible(role))
    if column.unit(None) not in ("", *_HERTZ_PER):
        raise InputError(f"{column.place(0)} has a unit in its cells; {advice}")
    values = column.readings * (factor_of(column) or 1.0)
    column.refuse(values < 1e3, f"{implausible(role)}; or {advice}")
    if role not in sites.roles.given:
        sites.table.warn(f"{column.name} sets each station's {role}; --role {role}=none skips it")
    return values


def _carrier_columns(sites: Places) -> list[Column]:
    """The column that the user calls the carrier, and those that are called so."""
    free = [c for c in sites.table.columns if c.index not in sites.roles.given.values()]
    called = [c for c in free if meaning(c.name).role == "carrier" and meaning(c.name).bare]
    return sites.roles.candidates("carrier") + called


def carrier_of(sites: Places) -> Carriers | None:
    """Each row's carrier. A column that the user names gives it alone."""
    table, roles = sites.table, sites.roles
    called = None if "operator" in roles.given else carriers.columns_called(table, OPERATOR)[:1]
    carriers.point_out_operators(operator := roles.take("operator", called))
    columns = carriers.most_exact(_carrier_columns(sites))
    technology = column_called(table, TECHNOLOGY)
    if "carrier" in roles.given:
        columns, technology, operator = roles.candidates("carrier"), None, None
    spectra = carriers.spectra(range(len(table)), columns, technology, operator)
    names = carriers.carrier_names(spectra)
    if technology and len({spectrum.technology for spectrum in spectra}) > 1:
        roles.used[technology.index] = "carrier"
    roles.used |= {column.index: "carrier" for column in columns}
    if 0 < names.count("") < len(names):
        table.warn(f"{names.count('')} station(s) have no carrier, and share one")
    return tuple(name or UNKNOWN for name in names) if any(names) else None


def frequencies_ghz(sites: Places) -> Floats | None:
    """Each row's frequency as stated, or by its channel number or its band. NaN if it has none."""
    table, stated = sites.table, "frequency" in sites.roles.given
    columns = sites.roles.candidates("frequency") if stated else _carrier_columns(sites)
    columns = [column for column in columns if column.is_labelled.any()]
    columns.sort(key=lambda each: (meaning(each.name).rank != FREQUENCY, meaning(each.name).rank))
    mhz, names = np.full(len(table), np.nan), some([column.name for column in columns])
    for column in columns:
        mhz = np.where(np.isnan(mhz), _frequencies_mhz(column, stated), mhz)
        sites.roles.used.setdefault(column.index, "frequency")
    if columns and (unknown := np.isnan(mhz).sum()):
        options = "--frequency, or --role frequency=COLUMN"
        table.warn(f"{names} gives no frequency for {unknown} station(s); set {options}")
    if np.isnan(mhz).all():
        return None
    table.note(f"path loss at {np.nanmin(mhz):g} to {np.nanmax(mhz):g} MHz, by {names}")
    return np.asarray(mhz / 1e3)


def _frequencies_mhz(column: Column, stated: bool) -> Floats:
    """What one column gives. It is `stated` if the user calls it the frequency."""
    said, unit = meaning(column.name), split_name(column.name)[1]
    if said[:2] == ("carrier", CHANNEL) and not (stated and unit):
        return _channels_mhz(column)
    by_band = np.take([*map(frequencies.of_band, column.labels[0])], column.labels[1])
    if not (stated or unit or said[:2] == ("carrier", FREQUENCY)):
        # Carriers that are numbered 1, 2 and 3 are no bands of those numbers.
        is_serial = (column.values < 400) & ("band" not in plain(column.name))
        return np.where(is_serial, np.nan, by_band)
    mhz = np.array([frequencies.of_frequency(each, unit) for each in column.values.tolist()])
    why = "no plausible frequency; state its unit in the header, or set --role frequency=none"
    column.refuse(np.isnan(mhz) & (column.values > 0) & bool(stated or unit), why)
    return np.where(np.isnan(column.values), by_band, mhz)


def _channels_mhz(column: Column) -> Floats:
    """The frequencies of a column of channel numbers, whose technology its name or row gives."""
    table, name = column.table, joined_words(column.name)
    own = next((generation for word, generation in _CHANNEL_NAMES.items() if word in name), "")
    usual = "Wi-Fi" if "ssid" in " ".join(table.names).lower() else meaning(column.name).generation
    technology, mhz = column_called(table, TECHNOLOGY), np.full(len(table), np.nan)
    for row in range(len(table)):
        listed = technology.label(row) if technology else ""
        listed = meaning(listed).generation or listed
        # A list of several technologies may have NR's numbers in its column "earfcn".
        generation = listed if listed == "5G" else own or listed or usual
        if number := parse_number(carriers.band_of(column, row)):
            mhz[row] = frequencies.of_channel(number.if_point, generation)
    return mhz


def point_out_splits(sites: Places, xy: Floats, azimuth: Floats, carrier: Carriers | None) -> None:
    """Ask about a skipped column that tells apart cells which would drown each other."""
    from scipy.spatial import KDTree

    near = np.asarray(KDTree(xy).query(xy, k=[*range(1, 13)], distance_upper_bound=_ONE_SITE)[1])
    first, second = np.nonzero(near < len(xy))[0], near[near < len(xy)]
    band = np.array(carrier or [""] * len(xy))
    turned = abs((azimuth[first] - azimuth[second] + 180) % 360 - 180) > _ONE_DIRECTION
    clash = (band[first] == band[second]) & ~turned & (first != second)
    for column in sites.roles.unused if clash.any() else ():
        labels, own = column.labels
        few = len(labels) <= min(_MOST_VALUES, max(len(xy) - 1, 2))
        if few and column not in sites.label_columns() and (own[first] != own[second])[clash].any():
            sites.table.warn(
                f"cells at one site interfere, although they differ in {column.name}. If that is "
                f"their operator, carrier or azimuth, say so, as in --role operator={column.name}"
            )
