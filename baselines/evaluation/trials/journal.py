"""A comparison's finished records on disk, from which an interrupted one resumes."""

import itertools
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines.migrations.comparisons import upgraded_manifest
from baselines.migrations.handovers import with_failure_rate
from baselines.tasks.checksum import checksums_agree
from baselines.tasks.report import Record
from femto_gym import __version__
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder, write_text
from femto_gym.files.versioned import read_json

FORMAT = 3

_OF_PROBLEMS = ("checksum", "choice")

Who = tuple[str, int]  # a label and a run

REFERENCE = "(reference)"  # the label of the reference, where it is none of the compared methods


def read_manifest(folder: Path | None) -> dict[str, Any] | None:
    """What the comparison in a folder compares, or None if there is none."""
    if folder is None or not (path := folder / "comparison.json").exists():
        return None
    manifest = read_json(path, FORMAT)
    with _damaged(path):
        return manifest if manifest["format"] == FORMAT else upgraded_manifest(manifest, REFERENCE)


@contextmanager
def _damaged(path: Path) -> Iterator[None]:
    """Blame a manifest for what goes wrong while it is taken apart."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


class Journal:
    """`comparison.json` says what is compared, and `records.jsonl` grows by a line per record.

    Args:
        recognises: Says from its records whether a folder without a checksum has these problems.
        fault: Says what is wrong with a record that has no error, or gives None.
        free: The entries of `description` that change no record, and so may differ.

    Attributes:
        records: Those that an earlier run finished without an error.
        changed: The methods whose identity differs from that run's.
        other_version: Whether another release of femto-gym made those records.
    """

    def __init__(
        self,
        folder: Path,
        description: dict[str, Any],
        identities: dict[Who, str],
        recognises: Callable[[list[Record]], bool],
        fault: Callable[[Record], str | None],
        free: Collection[str] = (),
    ) -> None:
        self._fault = fault
        self._folder, self._path = folder, folder / "records.jsonl"
        listed = [[*who, identity] for who, identity in identities.items()]
        manifest = {"format": FORMAT, "femto_gym": __version__, **description, "identities": listed}
        self._manifest = json.loads(json.dumps(manifest, default=repr))
        if not (folder / "comparison.json").exists():
            new_folder(folder, folder)
            self._write_manifest()
        earlier = {"settings": self._manifest["settings"], **(read_manifest(folder) or {})}
        self.other_version = earlier.get("femto_gym") != __version__
        self._archive: Path | None = None
        with _damaged(folder / "comparison.json"):
            unchecked = earlier["format"] == 1 and "checksum" not in earlier
            alike = unchecked or checksums_agree(earlier["checksum"], description["checksum"])
            labels = list(earlier["methods"])
            known = {(label, run): identity for label, run, identity in earlier["identities"]}
        now = iter(description["methods"])
        if all(label in now for label in labels):  # More methods lose no row.
            free = [*free, "methods"]
        settings = (name for name in description if name not in (*_OF_PROBLEMS, *free))
        differing = [name for name in settings if earlier.get(name) != self._manifest[name]]
        self.changed = {who for who, identity in identities.items() if known.get(who) != identity}
        if unchecked and not differing and self._read():
            alike = recognises(_without(self.changed, self._read()))
        if not alike:
            differing.insert(0, "instances")
        if differing:
            raise InputError(
                f"{folder} holds a comparison that differs in its {', '.join(differing)}, and is "
                "never overwritten; name a new folder"
            )
        self.records = self._read()

    def _write_manifest(self) -> None:
        write_text(self._folder / "comparison.json", json.dumps(self._manifest, indent=1) + "\n")

    def _read(self) -> list[Record]:
        content = self._path.read_bytes() if self._path.exists() else b""
        *lines, cut_short = content.split(b"\n")
        if cut_short:  # by a kill in the middle of a write
            os.truncate(self._path, len(content) - len(cut_short))
        records = {}
        for number, line in enumerate(lines, start=1):
            try:
                record = with_failure_rate(json.loads(line))
                records[record["instance"], record["method"], record["run"]] = record
                fault = None if "error" in record else self._fault(record)
            except (ValueError, KeyError, TypeError):
                fault = "it is no record of a method on a problem"
            if fault is not None:
                raise InputError(
                    f"{self._path}, line {number} is damaged: {fault}; delete the line"
                )
        return [record for record in records.values() if "error" not in record]

    def forget(self, stale: Collection[Who]) -> Path | None:
        """Drop these methods' records. The folder's files are first copied to the returned one."""
        kept = _without(stale, self.records)
        if len(kept) < len(self.records):
            self.archive()
            write_text(self._path, _lines(kept))
            self.records = kept
        if self.changed or self.other_version:
            self._write_manifest()
        return self._archive

    def archive(self) -> Path:
        """A new folder `earlier-N` with a copy of the folder's files. A run makes at most one."""
        if self._archive is None:
            names = (self._folder / f"earlier-{number}" for number in itertools.count(1))
            self._archive = new_folder(next(name for name in names if not name.exists()), "")
            for path in filter(Path.is_file, self._folder.iterdir()):
                shutil.copy2(path, self._archive)
        return self._archive

    def add(self, records: list[Record]) -> None:
        """Append records, and have them on the disk before returning."""
        with self._path.open("a", encoding="utf-8") as file:
            file.write(_lines(records))
            file.flush()
            os.fsync(file.fileno())


def _without(methods: Collection[Who], records: list[Record]) -> list[Record]:
    return [each for each in records if (each["method"], each["run"]) not in methods]


def _lines(records: list[Record]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)
