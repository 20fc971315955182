"""Bare matrices: `.npy`, `.npz` and MATLAB's `.mat`."""

import io
import math
import subprocess
import sys
import zipfile
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.files import limits
from femto_gym.files.limits import check_links, naming_damage
from femto_gym.files.notes import some

_SUFFIXES = (".npy", ".npz", ".mat")


def is_matrix_file(source: object) -> bool:
    """Whether a source is a path with the suffix of such a format."""
    return isinstance(source, str | PathLike) and Path(source).suffix.lower() in _SUFFIXES


def read_array(source: str, file: IO[bytes]) -> Any:
    """One array in NumPy's format. Its header is checked first, and nothing is unpickled."""
    form = np.lib.format
    first = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{source} holds pickled objects, which are never loaded; save numbers")
    if len(shape) == 2:
        check_links(source, *shape)
    limits.check_bytes(f"{source}, unpacked,", math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def read_matrix(path: Path, variable: str | None, absent: float, most_axes: int = 2) -> Floats:
    """The matrix in a binary file. `variable` picks one of several.

    What a sparse matrix leaves out becomes `absent`.
    """
    limits.check_file(path)
    with naming_damage(path):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                matrix = read_array(str(path), file)
        elif path.suffix.lower() == ".npz":
            limits.check_archive(path)
            with zipfile.ZipFile(path) as archive:
                names = [name.removesuffix(".npy") for name in archive.namelist()]
                with archive.open(_pick(path, names, variable) + ".npy") as member:
                    matrix = read_array(str(path), member)
        else:
            matrix = _read_matlab(path, variable, absent)
    if not (2 <= matrix.ndim <= most_axes and matrix.size and matrix.dtype.kind in "iuf"):
        raise InputError(f"{path} must hold a matrix of numbers, not {matrix.shape} {matrix.dtype}")
    check_links(str(path), len(matrix), matrix[0].size)
    with np.errstate(invalid="ignore"):
        return np.array(matrix, np.float64) + 0.0  # which also quiets a signalling NaN


def _pick(path: Path, names: list[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable is None or variable not in names:
        raise InputError(f"{path} holds {some(names) or 'no matrix'}; choose one with --variable")
    return variable


def _read_matlab(path: Path, variable: str | None, absent: float) -> Any:
    arguments = [Path(__file__).with_name("matlab.py"), path, absent, limits.MOST_LINKS]
    command = [sys.executable, "-P", *map(str, arguments), variable or ""]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        cause = done.stdout.decode(errors="replace").strip() if done.returncode == 2 else ""
        raise InputError(f"{path} {cause or 'is damaged, and cannot be read'}")
    return read_array(str(path), io.BytesIO(done.stdout))
