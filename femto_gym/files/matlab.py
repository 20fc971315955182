"""A program that reads a `.mat` file, since SciPy and HDF5 can crash on a damaged one.

`matlab.py FILE ABSENT MOST_LINKS [NAME]` writes one matrix in NumPy's format, with ABSENT for what
a sparse one leaves out. Or it prints why it does not, and ends with the status 2.
"""

import io
import math
import re
import sys
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.sparse import csc_array

_NUMBERS = re.compile(r"double|single|sparse|u?int\d+")


def _variables(path: str) -> Any:
    """Name, shape and class. Nothing that points into another file counts."""
    if not h5py.is_hdf5(path):  # before version 7.3
        return whosmat(path, appendmat=False)
    file, found = h5py.File(path, "r"), list[tuple[str, tuple[int, ...], str]]()
    for name in file:
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        if "MATLAB_sparse" in item.attrs and kind == "double":
            shape = (int(item.attrs["MATLAB_sparse"]), len(_part(item, "jc")) - 1)
            found.append((name, shape, "sparse"))
        elif not isinstance(item, h5py.Dataset):
            found.append((name, (1, 1), "struct"))
        elif "MATLAB_empty" not in item.attrs:
            found.append((name, item.shape[::-1] or (1, 1), kind))
    return found


def _part(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(name)
    data = group[name]
    if data.external or data.is_virtual or data.nbytes > 2**29:
        raise ValueError(name)
    return data


def _matrix(path: str, name: str) -> Any:
    if not h5py.is_hdf5(path):
        return loadmat(path, appendmat=False, variable_names=[name])[name]
    with h5py.File(path, "r") as file:
        if "MATLAB_sparse" not in (item := file[name]).attrs:
            return _part(file, name)[()].T  # MATLAB stores a column after a column.
        values, rows, starts = (_part(item, part)[()] for part in ("data", "ir", "jc"))
        shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
        return csc_array((values, rows, starts), shape=shape)


def _main(path: str, absent: str, most_links: str, name: str = "") -> None:
    listed = _variables(path)
    sizes = {own: math.prod(shape) for own, shape, kind in listed if _NUMBERS.fullmatch(kind)}
    closed = [own for own, _, kind in listed if own not in sizes and kind != "char"]
    found = [name] if name else [own for own in sizes if sizes[own] > 1] + closed
    if len(found) != 1 or not 0 < sizes.get(found[0], 0) <= int(most_links):
        print(
            f"holds {', '.join([*sizes, *closed])}; choose a plain matrix of at most "
            f"{int(most_links):,} numbers with --variable. None is read from a struct or a cell"
        )
        sys.exit(2)
    matrix = _matrix(path, found[0])
    if hasattr(matrix, "toarray"):
        matrix.check_format()
        matrix = np.where((dense := matrix.toarray()) == 0, float(absent), dense)
    out = io.BytesIO()
    np.save(out, matrix, allow_pickle=False)
    sys.stdout.buffer.write(out.getbuffer())


if __name__ == "__main__":
    _main(*sys.argv[1:])
