"""Bare matrices: `.npy`, `.npz`, MATLAB's `.mat`, and the R||Cmax benchmark format."""

import io
import math
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.files.limits import MOST_LINKS, check_archive, check_bytes, check_links
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables.cells import parse_number

SUFFIXES = (".npy", ".npz", ".mat")

_CONVERT = """
import io, sys, numpy, scipy.io
path, name = sys.argv[1:]
out = io.BytesIO()
numpy.save(out, scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name], False)
sys.stdout.buffer.write(out.getbuffer())
"""
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises over a damaged binary file into one clear error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged, or is no {path.suffix} file: {error}") from None


def read_array(source: str, file: IO[bytes]) -> Any:
    """One array in NumPy's format. Its header is checked first, and nothing is unpickled."""
    form = np.lib.format
    version_one = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if version_one else form.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError(f"{source} holds pickled objects, which are never loaded; save numbers")
    if len(shape) == 2:
        check_links(source, *shape)
    check_bytes(f"{source}, unpacked,", math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def read_matrix(path: Path, variable: str | None) -> Floats:
    """The matrix in a binary file. `variable` picks one of several."""
    with reading(path):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                matrix = read_array(str(path), file)
        elif path.suffix.lower() == ".npz":
            check_archive(path)
            with zipfile.ZipFile(path) as archive:
                names = [name.removesuffix(".npy") for name in archive.namelist()]
                with archive.open(_pick(path, names, variable) + ".npy") as member:
                    matrix = read_array(str(path), member)
        else:
            matrix = _read_matlab(path, variable)
    return as_matrix(str(path), matrix)


def as_matrix(source: str, values: Any) -> Floats:
    """A new float matrix, or an error that says why the values are none."""
    if values.ndim != 2 or values.size == 0:
        raise InputError(
            f"{source} must hold a matrix of users by stations, not shape {values.shape}"
        )
    if values.dtype.kind not in "iuf":
        raise InputError(f"{source} must hold real numbers, not {values.dtype}")
    check_links(source, *values.shape)
    with np.errstate(invalid="ignore"):
        return np.array(values, np.float64) + 0.0  # which also quiets a signalling NaN


def _pick(path: Path, names: list[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable is None or variable not in names:
        raise InputError(f"{path} holds {some(names) or 'no matrix'}; choose one with --variable")
    return variable


def _read_matlab(path: Path, variable: str | None) -> Any:
    from scipy.io import whosmat

    try:
        listed = whosmat(str(path), appendmat=False)
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's format 7.3; save it with the flag -v7") from None
    shapes = {name: shape for name, shape, kind in listed if _MATLAB_NUMBERS.fullmatch(kind)}
    matrices = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    name = _pick(path, list(shapes) if variable or not matrices else matrices, variable)
    check_links(str(path), shapes[name][0], math.prod(shapes[name][1:]))
    # SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own.
    command = [sys.executable, "-P", "-c", _CONVERT, str(path), name]
    converted = subprocess.run(command, capture_output=True, check=False)
    if converted.returncode:
        raise InputError(f"{path} is damaged: its matrix {name!r} cannot be read")
    return read_array(str(path), io.BytesIO(converted.stdout))


def read_benchmark(source: str, text: str) -> Floats | None:
    """(jobs, machines) if the text is in the benchmark's format, and None if it is not.

    That is `jobs machines 1`, then `machines`, then per job a line of `machine time` pairs.
    """
    start = re.match(
        r"\s*(\d{1,15})[ \t]+(\d{1,15})(?:[ \t]+1)?[ \t]*[\r\n]\s*(\d{1,15})[ \t]*(?=[\r\n])", text
    )
    if not start or start[2] != start[3]:
        return None
    jobs, machines = int(start[1]), int(start[2])
    check_links(source, jobs, machines)
    first_line = len(text[: start.end()].splitlines())
    lines = enumerate(text[start.end() :].splitlines(), start=first_line)
    rows = [(number, line) for number, line in lines if line.strip()]
    if len(rows) != jobs or not 0 < jobs * machines <= MOST_LINKS:
        raise InputError(f"{source}: line 1 announces {jobs} jobs, but {len(rows)} lines follow")
    times = np.full((jobs, machines), np.inf)
    for job, (number, line) in enumerate(rows):
        words = line.split()
        if len(words) != 2 * machines:
            raise InputError(
                f"{source}, line {number}: expected {machines} pairs of machine and time, "
                f"but it has {len(words)} numbers"
            )
        for machine, word in zip(words[::2], words[1::2], strict=True):
            known = machine.isdecimal() and len(machine) < 16 and int(machine) < machines
            if not known or times[job, int(machine)] < np.inf:
                raise InputError(
                    f"{source}, line {number}: machine {quoted(machine)} is repeated, "
                    f"or not from 0 to {machines - 1}"
                )
            if (time := parse_number(word)) is None or not time.if_point > 0:
                raise InputError(f"{source}, line {number}: {quoted(word)} is no positive time")
            times[job, int(machine)] = time.if_point
    return times
