"""The entry of `femto_gym/Handover`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from baselines.rules.handover import tuned
from baselines.tasks.base import Content, Environment, Episode, data_content
from baselines.tasks.control import DayCost
from baselines.tasks.report import Column, Record, Reference, Report
from femto_gym.arrays import Floats, Ints
from femto_gym.envs.handover.features import CELL_FEATURES, USER_FEATURES
from femto_gym.envs.handover.figures import figure_names, throughputs
from femto_gym.errors import InputError
from femto_gym.handover import Handover, Recordings, Signals
from femto_gym.handover.generator import SignalGenerator, limits_of
from femto_gym.handover.recordings import OwnSignals
from femto_gym.handover.utility import as_utility
from femto_gym.objectives import Objective
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.tasks import Task
from femto_gym.tasks.stored import brief

HANDOVER_RULES = ("a3", "strongest", "a3-load", "linear")


class HandoverCost(DayCost):
    """The unserved share of the demand, plus the charges for handovers and failures."""

    unit = ""


class HandoverReport(Report):
    """Gaps refer to tuned A3."""

    columns: tuple[Column, ...] = (
        Column("cost", "cost (%)", 100, ".2f", rank=1),
        Column("unserved", "unserved (%)", 100, ".2f"),
        Column("p5_throughput", "p5 throughput (Mbit/s)", 1e-6, ".2f"),
        Column("handover_rate", "handovers per user-minute", 60, ".1f", rank=3),
        Column("ping_pong_rate", "ping-pongs (%)", 100, ".1f", rank=4),
        Column("handover_failure_rate", "handover failures (%)", 100, ".1f"),
        Column("failure_rate", "lost links per user-minute", 60, ".2f", rank=3),
        Column("link_failure_rate", "link failures per user-minute", 60, ".2f"),
        Column("interruption_time", "interruption (s)", form=".2f"),
    )
    trade_off = ("ping_pong_rate", "failure_rate")
    trade_off_title = "Lost links against ping-pongs"

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        if self.goal.is_utility:
            self.columns = (
                Column("mean_utility", "before charges", form=".5g", rank=1),
                *self.columns[1:],
            )

    def size(self, problem: Episode) -> str:
        handover = self.environment.handover
        speeds = ", ".join(f"{speed:g}" for speed in np.ravel(handover.speed_kmh))
        recorded = isinstance(problem.scenario, Signals | Recordings | RecordedScenario)
        moving = "as recorded" if recorded else f"at {speeds} km/h"
        moving = "as drawn" if isinstance(problem.scenario, OwnSignals) else moving
        demand = f"{handover.demand_bps / 1e6:g} Mbit/s each"
        if "demand_bps" in limits_of(problem.scenario)[1]:
            demand = "each with its own demand"
        return f"{super().size(problem)} {moving}, {demand}"

    def notes(self) -> list[str]:
        generator = self.environment.generator
        options = tuned.tuned_options(generator, "a3")
        where = f"{tuned.searched_episodes(generator)} other episodes of this task"
        where = "the recording's first three quarters" if generator.is_recording else where
        if tuned.is_task(generator):
            where = "episodes of their own"
        listed = ", ".join(f"{name}={value:g}" for name, value in options.items())
        return [f"Tuned A3 has {listed}. It and a3-load were tuned on {where}."]

    def method_note(self, method: str) -> str | None:
        elsewhere = not tuned.is_task(self.environment.generator)
        trained = method in ("agent", "linear") and elsewhere
        if trained:
            return f"{method} was trained on {tuned.TASK}."
        return "agent began as linear, whose steps count too." if method == "agent" else None

    def snapshots(self, problem: Episode, record: Record) -> Iterator[tuple[Signals, Ints]]:
        yield self.environment.signals(problem), np.array(record["assignment"])

    def reference(self) -> Reference:
        score = "cost is the unserved share of the demand, plus"
        if self.goal.is_utility:
            score = "score is the users' mean utility, less"
        note = (
            f"The {score} the charges for handovers and failures. There is no optimum, so gaps "
            "are to tuned A3; negative is better."
        )
        return Reference("a3", "tuned A3", "value", note, renames=False, pooled=True)

    def usual_methods(self) -> Sequence[str]:
        return (*self.rivals(), "agent")

    def rivals(self) -> Sequence[str]:
        task = self.environment.task
        replays = task.action == "target" and tuned.has_log(task.scenario)
        return (*HANDOVER_RULES, "recorded") if replays else HANDOVER_RULES


class Handovers(Environment):
    """A problem is the key of an episode's signals."""

    id, report_class, rules_see = "femto_gym/Handover", HandoverReport, "measurements"
    features: ClassVar = {"local": USER_FEATURES, "a3": CELL_FEATURES}

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.handover: Handover = task.handover
        if (levels := (self.handover.offsets_db, self.handover.times_to_trigger)) != _USUAL_LEVELS:
            self.offsets_db = (*levels[0], *levels[1])

    @property
    def generator(self) -> SignalGenerator:
        """What draws the task's episodes."""
        return SignalGenerator(self.scenario, self.handover, self.task.objective)

    def signals(self, problem: Episode) -> Signals:
        """The true signals of a problem."""
        return SignalGenerator(problem.scenario, self.handover).signals(problem.key)

    def without_recording(self, task: Task) -> Task:
        if isinstance(scenario := task.scenario, Recordings):
            return task.on(replace(scenario, parts=list(map(_blank, scenario.parts))))
        if isinstance(scenario, Signals):
            return task.on(_blank(scenario))
        return super().without_recording(task)

    @property
    def links(self) -> int:
        return super().links * self.generator.n_samples

    @cached_property
    def goal(self) -> Objective:
        return as_utility(self.task.objective) or HandoverCost()

    def start(self, problem: Episode, often: bool = False) -> dict[str, Any]:
        is_kept = often and self.generator.is_given  # Drawn signals would grow with the episode.
        return {"signals": self.signals(problem)} if is_kept else super().start(problem)

    def content(self, problem: Episode) -> Content:
        generator, later = SignalGenerator(problem.scenario, self.handover), list[object]()
        if generator.is_given:
            signals = generator.signals(problem.key)
        else:  # The settings decide the rest, and only the start is the same on every processor.
            start = generator.course(problem.key).starts[0]
            signals, later = start.known, [start.key, start.end, *(start.recorded or ())]
        radio: Any = signals.tick, signals.noise_dbm, signals.bandwidth_hz, signals.carrier
        if signals.rate or signals.backhaul_bps:
            radio += brief(signals.rate), signals.backhaul_bps
        usual = signals.rsrp_dbm, signals.active, radio, signals.is_macro, signals.user_xy
        stated = [each for each in (signals.quota, signals.serving) if each is not None]
        return *usual, *stated, *data_content(signals.user_data), *later

    def tuned_options(self, method: str, given: Collection[str] = ()) -> dict[str, Any]:
        options = tuned.tuned_options(self.generator, method, given)
        if self.task.action == "a3" and "filter_k" in given:
            raise InputError(
                "filter_k does not apply to a method under action='a3', where the environment "
                "filters; set it in Handover"
            )
        return options

    def tuning_steps(self, method: str) -> int:
        return int(tuned.TUNER.table["linear_steps"]) if method == "linear" else 0

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        return {"throughput": throughputs(batch.network.users[row]).clip(1.0)}

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        figures = {name: float(info[name]) for name in figure_names(batch.utility)}
        return figures | {"assignment": batch.assignment(row).tolist()}

    def shipped_agents(self) -> Sequence[str]:
        return ["handover"]


def _blank(recording: Signals) -> Signals:
    """A recording's cells and users, without anything that happens."""
    rsrp = np.full((2, *recording.rsrp_dbm.shape[1:]), -100.0)
    serving = None if recording.serving is None else np.full((2, recording.n_users), -1)
    return replace(recording, rsrp_dbm=rsrp, active=None, user_xy=None, serving=serving)


_USUAL_LEVELS = Handover.offsets_db, Handover.times_to_trigger
