"""What resuming finds in a run's folder, and how it keeps what it cannot make again."""

import itertools
import shutil
import zipfile
import zlib
from pathlib import Path

import numpy as np

from baselines.learning.agents.store import Tensors, load_tensors, start_steps, training_record
from baselines.learning.runs.logs import History
from femto_gym.errors import InputError

_AGENT_FILES = ("agent.safetensors", "agent.json", "model.zip", "progress.csv")


def cannot_resume(folder: Path, cause: str) -> InputError:
    """The error for a run without a usable checkpoint. It says what can still be done."""
    return InputError(
        f"{cause}, so this training cannot go on. Its agent is kept: use it as the method "
        f"agent:{folder}. To finish the training, put back a copy of its checkpoint, or repeat "
        f"what {folder / 'settings.json'} records with a new folder"
    )


def check_history(checkpoint: Path, history: History) -> None:
    """Refuse a checkpoint whose validations are not those of the `progress.csv` beside it."""
    for stored, shown in zip(history, training_record(checkpoint.parent)[1], strict=False):
        try:
            value = float(shown["value"])
        except (KeyError, TypeError, ValueError):  # The table is damaged, and tells nothing.
            return
        # A spreadsheet that saves the table rounds it.
        if not np.isclose(value, stored["value"], rtol=1e-3, atol=1e-6, equal_nan=True):
            raise InputError(f"{checkpoint} is another run's: it disagrees with progress.csv")


def holds_other_weights(folder: Path, weights: Tensors) -> bool:
    """Whether the folder has readable weights that differ from these."""
    try:
        found, _ = load_tensors(folder / "agent.safetensors")
    except InputError:
        return False
    if found.keys() != weights.keys():
        return True
    return not all(np.array_equal(found[name], weights[name]) for name in weights)


def was_trained(folder: Path, first_weights: Tensors) -> bool:
    """Whether the folder may hold more than the untrained agent, if only in its `model.zip`."""
    has_steps = training_record(folder)[0] > start_steps(folder)
    return has_steps or holds_other_weights(folder, first_weights)


def set_agent_aside(folder: Path) -> Path:
    """Copy the agent's files into a new folder inside the run's, and return that."""
    candidates = (folder / f"earlier-{number}" for number in itertools.count(1))
    aside = next(each for each in candidates if not each.exists())
    aside.mkdir()
    for name in _AGENT_FILES:
        if (folder / name).exists():
            shutil.copy2(folder / name, aside)
    return aside


def is_whole_model(path: Path) -> bool:
    """Whether an SB3 file is complete, by its checksums. Its pickles are not loaded."""
    try:
        with zipfile.ZipFile(path) as archive:
            # Its members are archives too, and one of them opens if the file is cut after it.
            return {"data", "policy.pth"} <= set(archive.namelist()) and not archive.testzip()
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
        return False
