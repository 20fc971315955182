"""JSON files that state the version of their format."""

import json
from pathlib import Path
from typing import Any

from femto_gym.errors import InputError, check_format


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read a JSON object, and refuse it if its `format` is newer than this release knows."""
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        version = content["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_format(path, version, newest_format)
    return content
