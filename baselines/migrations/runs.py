"""A run's `settings.json` of versions 1 to 3, which release 0.1 wrote."""

import ast
import re
from contextlib import suppress
from typing import Any

from femto_gym.objectives import as_objective
from femto_gym.settings import Settings
from femto_gym.tasks import Task

_GROUPS = ("network", "motion", "live", "cells", "procedure")
_OF_TASK = ("objective", "observation", "user_order", "action")


def upgraded_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """The settings in today's form. Their `format` stays, and they have no `task` as JSON."""
    training, own = dict(stored["training"]), dict(stored.get("own", {}))
    options = {name: training.pop(name) for name in _OF_TASK if name in training}
    if "objective" in own:
        options["objective"] = own.pop("objective")
    for group in _GROUPS:
        for name, value in stored.get(group, {}).items():
            if value is not False or name == "header":
                options[name] = value
    options = {name: value for name, value in options.items() if value is not None}
    task_name = stored.get("task")
    if task_name is not None:
        options["task"] = task_name
    elif options.get("control"):  # A cell's own power did not yet choose its model.
        options = {"macro_power": "macro", "small_cell_power": "micro"} | options
    for name in _ignored(options):
        options.pop(name, None)
    upgraded = stored | {"training": training, "own": own, "options": options, "task": None}
    if "first_problem" in stored:  # Its digest was of the text of the settings' classes.
        upgraded["first_problem"] = stored["first_problem"] | {"digest": None}
    # The test split was recorded also where nobody had asked for it.
    asked = "--split" in stored["command"]
    upgraded["split"] = stored.get("split", "test") if asked else None
    return upgraded


def _ignored(options: dict[str, Any]) -> list[str]:
    """The options that changed nothing in this run, and that are refused today."""
    names = []
    if options.keys() & {"traffic", "control", "handover"}:
        names += ["packet_bits"]
    if options.get("handover"):
        names += ["min_sinr_db"]
        if options.keys() & {"rx_power", "users"}:
            names += ["speed_kmh"]
        if "rx_power" in options:
            names += ["outage_rate"]
    if options.get("control") and "arrivals" in options:
        names += ["hotspot_shift", "min_snr_db"]
    return names


def differing_setting(stored: dict[str, Any], task: Task) -> str | None:
    """A setting in which a task differs from that of a run that was begun in Python."""
    name, _, text = stored["environment"].partition(" ")
    if name != task.environment:
        return "environment"
    now = {name: getattr(task, name, None) for name in _OF_TASK}
    now["objective"] = as_objective(task.objective).name
    then = dict(stored["options"])
    for part in vars(task.settings).values():
        now |= vars(part) if isinstance(part, Settings) and part is not task.radio else {}
    for key, value in re.findall(r"(\w+)=(\([^()=]*\)|[^,()]+)[,)]", text):
        with suppress(ValueError, SyntaxError):  # It is a function or an object.
            then[key] = ast.literal_eval(value)
    return next((key for key in then if now.get(key) not in (None, then[key])), None)
