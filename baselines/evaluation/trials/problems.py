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
from baselines.migrations.recordings import released_parts, with_released_error
from baselines.tasks import environment_for, recordings
from femto_gym.errors import InputError, check_kind, check_name
from femto_gym.scenarios import UserPool
from femto_gym.tasks import Task
from femto_gym.tasks.named import BUILT_IN

FEWEST_STRETCHES = 5  # for an interval


@dataclass(frozen=True)
class Problems:
    """Which of a task's problems are wanted.

    Attributes:
        name: What titles call them.
        fixed: Whether they are the task's own. Otherwise the seed draws any number of them.
        given: The user's own instances or traces, in their place.
        split, held_out: What the user asked for, or None for the default.
        files: The digests of the files that the scenario and the traffic were read from.
        with_references: Whether a built-in task's test problems come with its stored rows.
        begun: The choice that a stored comparison began with. It takes the default's place.
    """

    name: str
    fixed: bool = False
    given: Sequence[Any] | None = None
    count: int | None = None
    split: str | None = None
    usual_split: str = "validation"
    held_out: bool | None = None
    files: Sequence[str] = ()
    with_references: bool = False
    begun: Choice | None = None

    def is_recording(self, task: Task) -> bool:
        """Whether the problems come from recorded data."""
        return self.given is None and recordings.is_recording(task)

    def has_stored_rows(self, task: Task) -> bool:
        """Whether the rows of the reference methods come with the problems."""
        return self.with_references and self._split == "test" and task.name in BUILT_IN

    @property
    def _split(self) -> str:
        return (self.split or self.usual_split) if self.begun is None else self.begun.split

    def check(self, task: Task) -> None:
        """Refuse a choice that does not apply to these problems."""
        if self.split is not None:
            check_name("split", self.split, sources.SPLITS)
            if self.given is not None:
                raise InputError("your own instances have no splits; pass those that you tune on")
            if self.is_recording(task):
                raise InputError(
                    "split does not apply to a recording; held_out (--held-out, --no-held-out) "
                    "chooses its held-out part or the whole"
                )
        if self.held_out is not None:
            check_kind("held_out", self.held_out, bool)
            if not self.is_recording(task):
                raise InputError(
                    "held_out (--held-out) applies only to a recording; elsewhere split (--split) "
                    "chooses the problems"
                )

    def permits(self, choice: Choice) -> bool:
        """Whether the user has asked for no other problems than those of a choice."""
        return self.split in (None, choice.split) and self.held_out in (None, choice.held_out)

    def drawn(self, setup: Setup, runs: Sequence[Path] = ()) -> tuple[Source, Setup]:
        """The problems, and the setup that plays them. `runs` are the folders of saved agents."""
        self.check(task := setup.task)
        entry = setup.environment
        if self.is_recording(task):
            return self._recorded(setup, runs)
        if self.given is not None:
            entry, source = sources.given_source(entry, self.given)
        else:
            count, seed = (task.n_problems, 0) if self.fixed else (self.count, setup.seed)
            source = sources.drawn_source(entry, self.name, count, seed, self._split)
        if self.has_stored_rows(task):
            source = replace(source, stored=load_references(str(task.name)))
        source = replace(source.first(self.count), choice=Choice(self._split))
        return source, replace(setup, environment=entry)

    def _recorded(self, setup: Setup, runs: Sequence[Path]) -> tuple[Source, Setup]:
        whole, seed = setup.task, 0 if self.fixed else setup.seed
        digests = recordings.digests(whole)
        seen = {what_run_saw(run, digests, list(self.files)) for run in runs} - {None}
        held_out = bool(seen) if self.held_out is None else self.held_out
        choice = self.begun or Choice("validation", held_out)
        whole = with_released_error(whole) if choice.released else whole
        try:
            training, rest = (released_parts if choice.released else recordings.parts)(whole)
        except InputError:
            if choice.held_out:
                raise
            training = rest = whole  # It is too short to part.
        played = rest if choice.held_out else whole
        usual = (
            whole.n_problems if self.fixed or choice.released else recordings.usual_count(played)
        )
        scenario, count = played.scenario, usual if self.count is None else self.count
        keys = sources.problem_keys(scenario, count, seed, choice.split)
        stretches = recordings.stretches(played, keys, seed)
        # A survey gives any number of different instances, if they may share users.
        too_few = isinstance(scenario, UserPool) and len(stretches or ()) < (self.count or 0)
        if stretches is None or too_few or choice.released:
            entry = environment_for(played)
            problems = [entry.problem(key) for key in keys]
            # Only files or users that are drawn at recorded places are independent of each other.
            has_intervals = stretches is None and recordings.arrivals_of(played) is None
        else:
            entry = environment_for(recordings.fitted(played))
            problems, has_intervals = stretches, len(stretches) >= FEWEST_STRETCHES
        source = Source(
            f"{self.name}, held-out part" if choice.held_out else self.name,
            problems,
            choice=choice,
            training=training,
            has_intervals=has_intervals,
            was_trained_on="whole" in seen or (bool(seen) and not choice.held_out),
        )
        return source, replace(setup, environment=entry)
