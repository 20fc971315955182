"""The sizes past which input is refused, before anything large is allocated."""

import zipfile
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
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save its content to one first")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty")
    check_bytes(str(path), path.stat().st_size)


def check_archive(path: Path) -> None:
    """Refuse a zip file that unpacks to too much. `zipfile` never reads past the stated sizes."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(f"{path}, unpacked,", sum(member.file_size for member in archive.infolist()))


def check_bytes(what: str, size: int, *, exact: bool = True) -> None:
    """Refuse more than `MOST_BYTES`. A size that is not `exact` is what has been seen so far."""
    if size > MOST_BYTES:
        amount = f"{size / 2**20:,.0f} MB{'' if exact else ' or more'}"
        raise InputError(f"{what} has {amount}; the limit is {MOST_BYTES >> 20} MB")


def check_cells(source: str, cells: int) -> None:
    """Refuse more than `MOST_CELLS`."""
    if cells > MOST_CELLS:
        raise InputError(f"{source} has {cells:,} cells or more; the limit is {MOST_CELLS:,}")


def check_size(n_stations: int, n_users: int) -> None:
    """Refuse a scenario whose instances would be too large to draw."""
    for name, count, most in (
        ("n_users", n_users, MOST_USERS),
        ("n_stations", n_stations, MOST_STATIONS),
    ):
        check_count(name, count)
        if count > most:
            raise InputError(
                f"{name} (--{name.replace('_', '-')}) is {count:,}; the limit is {most:,}"
            )
    check_links("n_stations (--n-stations) and n_users (--n-users)", int(n_stations), int(n_users))


def check_links(source: str, rows: int, columns: int) -> None:
    """Refuse more than `MOST_LINKS`."""
    if rows * columns > MOST_LINKS:
        raise InputError(
            f"{source}: {rows:,} by {columns:,} makes {rows * columns:,} links; "
            f"the limit is {MOST_LINKS:,}"
        )
