"""A request for problems, before any of them is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from baselines.environments.named import ChosenTask
from baselines.environments.traffic import LiveTraffic
from baselines.study.playing import sources
from baselines.study.playing.setup import Setup
from femto_gym.errors import InputError, check_name
from femto_gym.scenarios import Scenario


@dataclass(frozen=True)
class Problems:
    """A named task's, a suite's, the user's own, or draws of a scenario. One of these is given.

    Attributes:
        name: The scenario's, for titles.
        radio: That of the user's own traces.
    """

    task: ChosenTask | None = None
    suite: str | None = None
    given: Sequence[Any] | None = None
    scenario: Scenario | None = None
    name: str = ""
    radio: Any = None
    count: int | None = None
    split: str = "test"

    def drawn(self, setup: Setup) -> tuple[sources.Source, Setup]:
        """The problems, and the setup that plays them."""
        check_name("split", self.split, sources.SPLITS)
        entry, split = setup.environment, self.split
        if self.task is not None:
            source = sources.task_source(self.task, split)
        elif self.scenario is not None:
            seed = setup.seed
            source = sources.scenario_source(
                entry, self.scenario, self.count, seed, self.name, split
            )
        elif self.suite is not None:
            source = sources.suite_source(self.suite, split)
        elif split != "test":
            raise InputError("your own instances have no splits; pass those that you tune on")
        elif isinstance(entry, LiveTraffic):
            entry, source = sources.trace_source(entry, self.given or (), self.radio)
            setup = replace(setup, environment=entry)
        else:
            source = sources.given_source(self.given or ())
        return source.first(self.count), setup
