"""Instances and solutions on disk, without loss and without pickles.

A file is a NumPy `.npz`. Its member `femto_gym` is JSON, as UTF-8 bytes, with the format's version
and all that is not an array of numbers.
"""

import json
import os
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.errors import InputError, check_format
from femto_gym.files.atomic import replacing
from femto_gym.files.limits import check_archive, check_file, naming_damage
from femto_gym.files.matrices import read_array
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio, RateTable, Shannon

# Version 3 had no quotas, user data, rate laws or backhauls. Version 2 had no radio, and version 1
# no carriers, sectors or wrap-around either.
FORMAT = 4

_HEAD = "femto_gym"


def save_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write an instance to a `.npz` file."""
    save_record(path, instance, {})


def load_instance(path: str | os.PathLike[str]) -> Instance:
    """Read what `save_instance` wrote, or the instance of a saved solution."""
    return load_record(path)[0]


def is_record(path: Path) -> bool:
    """Whether a file is one of ours."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_HEAD}.npy" in archive.namelist()
    except Exception:  # The reader of plain matrices will say what is wrong with it.
        return False


def save_record(path: str | os.PathLike[str], instance: Instance, extra: dict[str, Any]) -> None:
    """Write an instance, and anything else that JSON can hold."""
    values = {field.name: getattr(instance, field.name) for field in fields(instance)}
    arrays: Any = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    others = {name: value for name, value in values.items() if name not in arrays}
    if instance.user_data is not None:  # Its names are the user's, so its arrays go by number.
        others["user_data"] = list(instance.user_data)
        arrays |= {f"user_data_{at}": each for at, each in enumerate(instance.user_data.values())}
    head = json.dumps({"format": FORMAT, "instance": others, "extra": extra}, default=asdict)
    arrays[_HEAD] = np.frombuffer(head.encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_record(path: str | os.PathLike[str]) -> tuple[Instance, dict[str, Any]]:
    """Read the instance and the other content that `save_record` wrote."""
    path = Path(path)
    check_file(path)
    with naming_damage(path):
        check_archive(path)
        arrays = {}
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = read_array(str(path), member)
        if _HEAD not in arrays:
            raise InputError(f"{path} was not saved by femto-gym; read it with from_service_times")
        arrays.pop("allow_pickle", None)  # NumPy 2.0 and 2.1 stored that keyword as an array.
        head = json.loads(arrays.pop(_HEAD).tobytes())
        check_format(path, head["format"], FORMAT)
        names = head["instance"].pop("user_data", None) or ()
        data = {name: arrays.pop(f"user_data_{at}") for at, name in enumerate(names)}
        settings = head["instance"].pop("radio", None)
        if rate := (settings or {}).get("rate"):
            settings["rate"] = (Shannon if "share" in rate else RateTable)(**rate)
        radio = None if settings is None else Radio(**settings)
        instance = Instance(**arrays, **head["instance"], radio=radio, user_data=data)
        return instance, dict(head["extra"])
