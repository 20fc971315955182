"""What a table says of each method beside its score: what it saw, and how long it trained."""

from typing import Any

from baselines.evaluation.trials.methods import ComparedMethod
from baselines.evaluation.trials.models import Model
from baselines.evaluation.trials.setup import Setup
from baselines.learning.agents.agent import shipped_folder
from baselines.learning.agents.store import training_record
from baselines.methods import FUTURE, METHODS, MODEL, OBSERVATION
from femto_gym.errors import name_of
from femto_gym.tasks import Task


def what_it_saw(compared: ComparedMethod, setup: Setup) -> str:
    """What a method decided from, in the words that docs/comparing.md explains."""
    entry, task = setup.environment, setup.task.replace(**compared.view | setup.keywords)
    if compared.maker is not None:
        holds_env = not (compared.in_batches or isinstance(compared.maker, Model))
        return _observed(compared, setup, task) + (" + env" if holds_env else "")
    online, known = entry.plannable and task.online, METHODS.get(str(compared.method))
    if known is not None and known.sees in (MODEL, FUTURE):
        return str(known.sees)
    if compared.method == "graph-agent" and not online:
        return "full"
    observes = compared.observes
    if known is not None and known.sees == OBSERVATION:  # Under any other, it plans an instance.
        fits = not entry.plannable or task.observation == "lookahead"
        observes = online or (fits and compared.options.get("samples", 1) == 1)
    if observes or not entry.rules_see:
        return _observed(compared, setup, task)
    if online:
        return "users so far" if known is not None and known.online else FUTURE
    return entry.rules_see


def _observed(compared: ComparedMethod, setup: Setup, task: Task) -> str:
    """The observation, with all that changes it or the mask."""
    parts = [task.observation, *task.keywords.get("extras", ())]
    if (slowdown := task.keywords.get("max_slowdown")) is not None:
        parts.append(f"max_slowdown {slowdown:g}")
    if task.keywords.get("action") == "a3":
        parts.append("a3 action")
    if compared.wrapped:
        parts.append(name_of(setup.wrapper))
    if isinstance(model := compared.maker, Model):
        layers = (*(model.wrappers or ()), *model.vec_wrappers)
        parts += [each.kind.__name__ for each in layers if each.kind.__name__ != "VecNormalize"]
    return " + ".join(parts)


def training_steps(compared: ComparedMethod, setup: Setup, problem: Any) -> float:
    """0 for a rule or a solver of ours, and NaN for a user's method that does not tell."""
    entry, method = setup.environment, compared.method
    if not isinstance(method, str) or compared.folder is not None:
        return compared.steps
    if method not in ("agent", "graph-agent"):
        return entry.tuning_steps(method)
    env = entry.task_of(problem).make()
    folder = shipped_folder(method, env)
    return compared.steps if folder is None else training_record(folder)[0]
