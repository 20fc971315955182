"""The one place that decides which problems a table plays.

On drawn networks, test problems are played only where they are asked for, and validation problems
otherwise. Neither training, its choice of checkpoint nor the tuning of a rule draws either kind.
On a recording, the held-out part is played if a method has trained on the rest, and else the whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.evaluation.statistics.references import load_references
from baselines.evaluation.trials import sources
from baselines.evaluation.trials.setup import Setup
from baselines.evaluation.trials.sources import Choice, Source
from baselines.learning.runs.folder import what_run_saw
from baselines.migrations.recordings import released_parts
from baselines.tasks import Environment, recordings
from baselines.tasks.named import ChosenTask
from baselines.tasks.recordings import Part
from baselines.tasks.traffic import LiveTraffic
from femto_gym.errors import InputError, check_kind, check_name
from femto_gym.scenarios import Scenario, UserPool

FEWEST_STRETCHES = 5  # for an interval


@dataclass(frozen=True)
class Problems:
    """A named task's, a suite's, the user's own, or those of a scenario. One of these is given.

    Attributes:
        name: The scenario's, for titles.
        radio: That of the user's own traces.
        split, held_out: What the user asked for, or None for the default.
        files: The digests of the files that the scenario and the traffic were read from.
        with_references: Whether a task's test problems come with its stored rows.
        begun: The choice that a stored comparison began with. It takes the default's place.
    """

    task: ChosenTask | None = None
    suite: str | None = None
    given: Sequence[Any] | None = None
    scenario: Scenario | None = None
    name: str = ""
    radio: Any = None
    count: int | None = None
    split: str | None = None
    held_out: bool | None = None
    files: Sequence[str] = ()
    with_references: bool = False
    begun: Choice | None = None

    def is_recording(self, entry: Environment) -> bool:
        """Whether the problems come from recorded data."""
        return self.scenario is not None and recordings.is_recording(entry, self.scenario)

    def check(self, entry: Environment) -> None:
        """Refuse a choice that does not apply to these problems."""
        if self.split is not None:
            check_name("split", self.split, sources.SPLITS)
            if self.given is not None:
                raise InputError("your own instances have no splits; pass those that you tune on")
            if self.is_recording(entry):
                raise InputError(
                    "split does not apply to a recording; held_out (--held-out, --no-held-out) "
                    "chooses its held-out part or the whole"
                )
        if self.held_out is not None:
            check_kind("held_out", self.held_out, bool)
            if not self.is_recording(entry):
                raise InputError(
                    "held_out (--held-out) applies only to a recording; elsewhere split (--split) "
                    "chooses the problems"
                )

    def permits(self, choice: Choice) -> bool:
        """Whether the user has asked for no other problems than those of a choice."""
        return self.split in (None, choice.split) and self.held_out in (None, choice.held_out)

    def drawn(self, setup: Setup, runs: Sequence[Path] = ()) -> tuple[Source, Setup]:
        """The problems, and the setup that plays them. `runs` are the folders of saved agents."""
        self.check(entry := setup.environment)
        if self.is_recording(entry):
            return self._recorded(setup, runs)
        split = self.split or ("validation" if self.suite is None else "test")
        split = split if self.begun is None else self.begun.split
        if self.task is not None:
            source = sources.task_source(self.task, split)
            if self.with_references and split == "test":
                source = replace(source, stored=load_references(self.task.name))
        elif self.scenario is not None:
            source = sources.scenario_source(
                entry, self.scenario, self.count, setup.seed, self.name, split
            )
        elif self.suite is not None:
            source = sources.suite_source(self.suite, split)
        elif isinstance(entry, LiveTraffic):
            entry, source = sources.trace_source(entry, self.given or (), self.radio)
            setup = replace(setup, environment=entry)
        else:
            source = sources.given_source(self.given or ())
        return replace(source.first(self.count), choice=Choice(split)), setup

    def _recorded(self, setup: Setup, runs: Sequence[Path]) -> tuple[Source, Setup]:
        whole = Part(setup.environment, self.scenario)
        digests = recordings.digests(*whole)
        seen = {what_run_saw(run, digests, list(self.files)) for run in runs} - {None}
        held_out = bool(seen) if self.held_out is None else self.held_out
        choice = self.begun or Choice("validation", held_out)
        try:
            training, rest = (released_parts if choice.released else recordings.parts)(*whole)
        except InputError:
            if choice.held_out:
                raise
            training = rest = whole  # It is too short to part.
        entry, scenario = played = rest if choice.held_out else whole
        keys = sources.problem_keys(scenario, self.count, setup.seed, choice.split)
        stretches = recordings.stretches(played, keys, setup.seed)
        # A survey gives any number of different instances, if they may share users.
        too_few = isinstance(scenario, UserPool) and len(stretches or ()) < (self.count or 0)
        if stretches is None or too_few or choice.released:
            problems = [entry.problem(scenario, key) for key in keys]
            # Only files or users that are drawn at recorded places are independent of each other.
            has_intervals = stretches is None and recordings.arrivals_of(entry) is None
        else:
            entry = recordings.fitted(*played).environment
            problems, has_intervals = stretches, len(stretches) >= FEWEST_STRETCHES
        source = Source(
            f"{self.name}, held-out part" if choice.held_out else self.name,
            problems,
            packet_bits=sources.packet_bits(scenario),
            origin=scenario,
            choice=choice,
            training=training,
            has_intervals=has_intervals,
            was_trained_on="whole" in seen or (bool(seen) and not choice.held_out),
        )
        return source, replace(setup, environment=entry)
