"""Which trials a comparison needs."""

import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Any

from baselines.evaluation.trials.methods import ComparedMethod
from baselines.evaluation.trials.setup import Setup
from baselines.evaluation.trials.sources import Source
from baselines.evaluation.trials.trials import Trial
from baselines.tasks import environment_for
from baselines.tasks.report import Record

_BATCH_PROBLEMS, _BATCH_LINKS = 100, 20_000_000

Key = tuple[int, str, int]  # a problem, a label and a run
Records = dict[Key, Record]


def by_key(records: list[Record]) -> Records:
    """Records by whose they are."""
    return {(record["instance"], record["method"], record["run"]): record for record in records}


class Plan:
    """Every method on every problem."""

    def __init__(self, source: Source, setup: Setup, methods: list[ComparedMethod]) -> None:
        self.source, self.setup, self.methods = source, setup, methods
        self._request = uuid.uuid4().hex

    def trials(self, wanted: Callable[[Key], bool]) -> list[Trial]:
        """A batch is played whole if any of it is wanted, so that no resumed run has other ones."""
        setup, trials = self.setup, []
        for each in (each for each in self.methods if each.in_batches):
            for batch in self._batches:
                if any(wanted((index, each.label, each.run)) for index in batch):
                    trials.append(Trial(batch, setup, [each], self._request))
        alone = [each for each in self.methods if not each.in_batches]
        for index, problem in enumerate(self.source.problems):
            if waiting := [each for each in alone if wanted((index, each.label, each.run))]:
                trials.append(Trial({index: problem}, setup, waiting, self._request))
        return trials

    @cached_property
    def _batches(self) -> list[dict[int, Any]]:
        entry, by_size, batches = self.setup.environment, dict[Any, list[Any]](), []
        for pair in enumerate(self.source.problems):
            scenario = getattr(pair[1], "scenario", None)  # Each stretch of a recording is one.
            by_size.setdefault((entry.report.size(pair[1]), id(scenario)), []).append(pair)
        for alike in by_size.values():
            fitting = _BATCH_LINKS // environment_for(entry.task_of(alike[0][1])).links
            count = min(max(fitting, 1), _BATCH_PROBLEMS)
            batches += [dict(alike[first : first + count]) for first in range(0, len(alike), count)]
        return batches
