"""A comparison's finished records on disk, from which an interrupted one resumes."""

import json
import os
from pathlib import Path
from typing import Any

from baselines.learned.store import read_json
from baselines.study.trials import Record
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder, write_text

FORMAT = 1


class Journal:
    """`comparison.json` says what is compared, and `records.jsonl` grows by a line per record.

    Attributes:
        records: Those that an earlier run finished without an error.
    """

    def __init__(self, folder: Path, description: dict[str, Any]) -> None:
        self._path = folder / "records.jsonl"
        manifest = folder / "comparison.json"
        description = json.loads(json.dumps({"format": FORMAT, **description}))
        if not manifest.exists():
            new_folder(folder, folder)
            write_text(manifest, json.dumps(description, indent=1) + "\n")
        earlier = read_json(manifest, FORMAT)
        if changed := [name for name in description if earlier.get(name) != description[name]]:
            raise InputError(
                f"{folder} holds a comparison that differs in its {', '.join(changed)}, and is "
                "never overwritten; name a new folder"
            )
        self.records = self._read()

    def _read(self) -> list[Record]:
        content = self._path.read_bytes() if self._path.exists() else b""
        *lines, cut_short = content.split(b"\n")
        if cut_short:  # by a kill in the middle of a write
            os.truncate(self._path, len(content) - len(cut_short))
        records = {}
        for number, line in enumerate(lines, start=1):
            try:
                record = json.loads(line)
                records[record["instance"], record["method"], record["run"]] = record
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{self._path}, line {number} is damaged; delete it") from None
        return [record for record in records.values() if "error" not in record]

    def add(self, records: list[Record]) -> None:
        """Append records, and have them on the disk before returning."""
        with self._path.open("a", encoding="utf-8") as file:
            file.write("".join(json.dumps(record) + "\n" for record in records))
            file.flush()
            os.fsync(file.fileno())
