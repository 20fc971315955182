"""Refusing input that is damaged or too large, before anything large is allocated."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femto_gym.errors import InputError, check_count

MOST_BYTES = 512 * 2**20
MOST_LINKS = 50_000_000
MOST_USERS = 1_000_000  # of one drawn instance
MOST_STATIONS = 100_000
MOST_CELLS = 60_000_000  # of a table: the links, and room for labels


def check_file(path: Path) -> None:
    """Refuse a file that is missing, empty or too large."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file")
    if not path.is_file():
        raise InputError(f"{path} is a folder or a stream; name a regular file")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty")
    check_bytes(str(path), path.stat().st_size)


def check_archive(path: Path) -> None:
    """Refuse a zip file that unpacks to too much. `zipfile` never reads past the stated sizes."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(f"{path}, unpacked,", sum(member.file_size for member in archive.infolist()))


def check_bytes(what: str, size: int) -> None:
    """Refuse more than `MOST_BYTES`."""
    if size > MOST_BYTES:
        raise InputError(f"{what} has {size / 2**20:,.0f} MB; the limit is {MOST_BYTES >> 20} MB")


def check_cells(source: str, cells: int) -> None:
    """Refuse more than `MOST_CELLS`."""
    if cells > MOST_CELLS:
        raise InputError(f"{source} has {cells:,} cells or more; the limit is {MOST_CELLS:,}")


def check_size(n_stations: int, n_users: int) -> None:
    """Refuse a scenario whose instances would be too large to draw."""
    check_count("n_users", n_users)
    check_count("n_stations", n_stations)
    if n_users > MOST_USERS:
        raise InputError(f"n_users (--n-users) is {n_users:,}; the limit is {MOST_USERS:,}")
    if n_stations > MOST_STATIONS:
        given = f"n_stations (--n-stations) is {n_stations:,}"
        raise InputError(f"{given}; the limit is {MOST_STATIONS:,}")
    check_links("n_stations (--n-stations) and n_users (--n-users)", int(n_stations), int(n_users))


def check_links(source: str, rows: int, columns: int) -> None:
    """Refuse more than `MOST_LINKS`."""
    if rows * columns > MOST_LINKS:
        links = f"{rows:,} by {columns:,} makes {rows * columns:,} links"
        raise InputError(f"{source}: {links}; the limit is {MOST_LINKS:,}")


@contextmanager
def naming_damage(path: Path | str, kind: str = "") -> Iterator[None]:
    """Turn whatever a library raises over a damaged file into one clear error."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that are not read
            yield
    except InputError:
        raise
    except Exception as error:
        kind = kind or Path(path).suffix
        raise InputError(f"{path} is damaged, or no {kind} file: {error}") from None
