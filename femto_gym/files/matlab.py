"""A program that reads a `.mat` file, since SciPy and HDF5 can crash on a damaged one.

`matlab.py FILE` lists the variables of a version 7.3 file as JSON. `matlab.py FILE NAME ABSENT`
writes one matrix of any version in NumPy's format, with ABSENT for what a sparse one leaves out.
"""

import io
import json
import sys
from typing import Any

import h5py
import numpy as np


def _variables(file: Any) -> list[tuple[str, tuple[int, ...], str]]:
    """Name, shape and class. Nothing that points into another file counts."""
    found: list[tuple[str, tuple[int, ...], str]] = []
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
        from scipy.io import loadmat

        return loadmat(path, appendmat=False, variable_names=[name])[name]
    with h5py.File(path, "r") as file:
        if "MATLAB_sparse" not in (item := file[name]).attrs:
            return _part(file, name)[()].T  # MATLAB stores a column after a column.
        from scipy.sparse import csc_array

        values, rows, starts = (_part(item, part)[()] for part in ("data", "ir", "jc"))
        shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
        return csc_array((values, rows, starts), shape=shape)


def _main(path: str, name: str | None = None, absent: str = "nan") -> None:
    if name is None:
        with h5py.File(path, "r") as file:
            print(json.dumps(_variables(file)))
        return
    matrix = _matrix(path, name)
    if hasattr(matrix, "toarray"):
        matrix.check_format()
        matrix = np.where((dense := matrix.toarray()) == 0, float(absent), dense)
    out = io.BytesIO()
    np.save(out, matrix, allow_pickle=False)
    sys.stdout.buffer.write(out.getbuffer())


if __name__ == "__main__":
    _main(*sys.argv[1:])
