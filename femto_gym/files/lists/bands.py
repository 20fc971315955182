"""What a cell list says of its stations' spectrum: who shares a carrier, and at what frequency."""

import math

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.files import frequencies
from femto_gym.files.carriers import (
    UNKNOWN,
    best_carrier_columns,
    carrier_per_row,
    generation_of,
    kept_apart,
    operator_column,
    point_out_operators,
    technology_column,
)
from femto_gym.files.labels import label_per_row, labels
from femto_gym.files.lists.places import Places, refuse
from femto_gym.files.notes import log, some
from femto_gym.files.tables.cells import split_name
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import CHANNEL, FREQUENCY, joined_words, meaning
from femto_gym.problem.instance import Carriers

_CHANNEL_NAMES = {"earfcn": "4G", "uarfcn": "3G", "nrarfcn": "5G", "bcch": "2G"}
_ONE_SITE, _ONE_DIRECTION = 50.0, 20.0  # metres, and degrees
_MOST_VALUES = 30  # of a column that may name operators or layers


def carriers(sites: Places) -> Carriers | None:
    """Each row's carrier. A column that the user names gives it alone."""
    table, given = sites.table, sites.columns.given
    operator, technology = given.get("operator", operator_column(table)), technology_column(table)
    sites.columns.used |= {} if operator is None else {operator: "operator"}
    point_out_operators(table, operator, "")
    if "carrier" in given:
        columns = [column for column in [given["carrier"]] if column is not None]
        bands = carrier_per_row(table, columns)
    else:
        columns = best_carrier_columns(table, _carrier_columns(sites))
        bands, splitting = kept_apart(table, columns, technology, operator)
        columns += splitting
    sites.columns.used |= dict.fromkeys(columns, "carrier")
    if 0 < (unknown := bands.count("")) < len(bands):
        log.warning(f"{table.source}: {unknown} station(s) have no carrier, and share one")
    return tuple(band or UNKNOWN for band in bands) if any(bands) else None


def _carrier_columns(sites: Places) -> list[int]:
    said, taken = enumerate(map(meaning, sites.table.names)), sites.columns.given.values()
    return [c for c, own in said if own.role == "carrier" and own.bare and c not in taken]


def frequencies_ghz(sites: Places) -> Floats | None:
    """Each row's frequency as stated, or by its channel number or its band. NaN if it has none."""
    table, given = sites.table, sites.columns.given
    named = [column for column in [given.get("carrier")] if column is not None]
    columns = sorted(
        _carrier_columns(sites) + named,
        key=lambda c: (meaning(table.names[c]).rank != FREQUENCY, meaning(table.names[c]).rank),
    )
    if "frequency" in given:
        columns = [column for column in [given["frequency"]] if column is not None]
    mhz, read = np.full(len(table.lines), np.nan), []
    for column in columns:
        found = _frequencies_mhz(table, column, stated="frequency" in given)
        if (new := np.isnan(mhz) & ~np.isnan(found)).any():
            mhz[new] = found[new]
            sites.columns.used.setdefault(column, "frequency")
            read.append(table.names[column])
    filled = [table.names[column] for column in columns if not table.blank(column).all()]
    if filled and (unknown := int(np.isnan(mhz).sum())):
        log.warning(
            f"{table.source}: {some(filled)} gives no frequency for {unknown} station(s), which "
            "keep the path-loss model's own; set --frequency, or --role frequency=COLUMN"
        )
    if not read:
        return None
    low, high = np.nanmin(mhz), np.nanmax(mhz)
    span = f"{low:g} MHz" if low == high else f"{low:g} to {high:g} MHz"
    log.info(f"{table.source}: path loss at {span}, by {some(read)} (--frequency)")
    return np.asarray(mhz / 1e3)


def _frequencies_mhz(table: Table, column: int, stated: bool) -> Floats:
    said, name = meaning(table.names[column]), table.names[column]
    texts, places = labels(table, column)
    values = table.unmarked.survey(column)[0]
    if said.role == "carrier" and said.rank == CHANNEL and not (stated and split_name(name)[1]):
        own = next((g for word, g in _CHANNEL_NAMES.items() if word in joined_words(name)), "")
        technology = technology_column(table)
        listed = [""] * len(values) if technology is None else label_per_row(table, technology)
        usual = "Wi-Fi" if any("ssid" in each.lower() for each in table.names) else said.generation
        generations = [generation_of(each) for each in listed]
        # A list of several technologies may have NR's numbers in its column "earfcn".
        generations = [each if each == "5G" else own or each or usual for each in generations]
        return np.array(list(map(frequencies.of_channel, values.tolist(), generations)))
    unit = split_name(name)[1]
    if not (stated or unit or (said.role, said.rank) == ("carrier", FREQUENCY)):
        mhz: Floats = np.array([*map(frequencies.of_band, texts)])[places]
        # Carriers that are numbered 1, 2 and 3 are no bands of those numbers.
        return mhz if "band" in joined_words(name) else np.where(values < 400, np.nan, mhz)
    mhz = np.array([frequencies.of_frequency(each, unit) for each in values.tolist()])
    mhz = np.where(np.isnan(values), np.array([*map(frequencies.of_band, texts)])[places], mhz)
    why = "no plausible frequency; state its unit in the header, or set --role frequency=none"
    refuse(table, column, np.isnan(mhz) & (values > 0) & bool(stated or unit), why)
    return mhz


def point_out_splits(sites: Places, xy: Floats, azimuth: Floats, carrier: Carriers | None) -> None:
    """Ask about a skipped column that tells apart cells which would drown each other."""
    from scipy.spatial import KDTree

    table, tree = sites.table, KDTree(xy)
    apart, near = tree.query(xy, k=[*range(1, 13)], distance_upper_bound=_ONE_SITE)
    first, place = np.nonzero((apart < math.inf) & (near != np.arange(len(xy))[:, None]))
    second, band = np.asarray(near)[first, place], np.array(carrier or [""] * len(xy))
    turned = abs((azimuth[first] - azimuth[second] + 180) % 360 - 180) > _ONE_DIRECTION
    clash = (band[first] == band[second]) & ~turned
    for column in range(len(table.names) * clash.any()):
        if column in sites.columns.used or column in sites.label_columns():
            continue
        texts, own = labels(table, column)
        few = len(texts) <= min(_MOST_VALUES, max(len(xy) - 1, 2))
        if few and (own[first] != own[second])[clash].any():
            name = table.names[column]
            log.warning(
                f"{table.source}: cells at one site interfere, although they differ in {name} "
                f"({some(texts, 4)}). If that is their operator, band or direction, set "
                f"--role operator={name}, --role carrier={name} or --role azimuth={name}"
            )
