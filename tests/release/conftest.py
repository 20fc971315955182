import json
import shutil
import sys

import pytest
from release.record import RECORDED_IN


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """A working folder with a release's files, as if it had written them there."""
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    here = json.dumps(str(tmp_path / "_"))[1:-2]
    for path in tmp_path.glob("*/settings.json"):
        path.write_text(path.read_text().replace(f"{RECORDED_IN}/", here))
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    sys.modules.pop("mine", None)
