"""The entry of `femto_gym/MobileAssociation`."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from baselines.tasks.base import Content, Episode
from baselines.tasks.placement import (
    Placement,
    columns_for,
    has_optimum,
    is_built_in,
    own_model_content,
    rate_rivals,
    suited,
)
from baselines.tasks.report import Column, Record, Reference, Report
from femto_gym.arrays import Ints
from femto_gym.envs.mobile.batch import within_quotas
from femto_gym.envs.mobile.features import MOBILE_FEATURES
from femto_gym.envs.mobile.handovers import with_interruption
from femto_gym.objectives import table_name
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Dynamics
from femto_gym.scenarios.world import World, draw_world
from femto_gym.tasks import Task

PER_FRAME = "per-frame optimum"

_RIVALS = ("selfish", "greedy", "hysteresis", "marginal", "priced", "optimal")


class MobileReport(Report):
    """Gaps refer to solving each frame alone."""

    has_rates = True

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        self.columns = (
            *columns_for(self.goal),
            Column("handovers", "handovers", form=".1f", rank=3),
            Column("ping_pongs", "ping-pongs", form=".1f"),
            Column("uncovered", "uncovered", form=".1f"),
        )

    def snapshots(self, problem: Episode, record: Record) -> Iterator[tuple[Instance, Ints]]:
        world, serving = self.environment.world(problem), np.full(problem.scenario.n_users, -1)
        for frame, stations in enumerate(np.array(record["assignment"])):
            plain, handover = world.service_time[frame], self.environment.dynamics.handover_time
            if (present := np.isfinite(plain).any(axis=0)).any():
                instance = world.instance(frame, with_interruption(plain, serving, handover))
                yield instance, stations[present]
            serving = stations

    def reference(self) -> Reference:
        if not has_optimum(self.goal, self.environment.scenario):
            note = "Gaps are to the best that search, frame by frame, or any method here found."
            return Reference("search", "best found", "best", note, positive=is_built_in(self.goal))
        # It is no optimum over an episode: a method that looks ahead can beat it.
        note = f"The {PER_FRAME} is no bound over an episode, so a gap can be negative."
        return Reference("optimal", PER_FRAME, "value", note, positive=is_built_in(self.goal))

    def usual_methods(self) -> Sequence[str]:
        return self.rivals() if self.goal.is_utility else suited((*_RIVALS, "agent"), self.goal)

    def rivals(self) -> Sequence[str]:
        if not self.goal.is_utility:
            return suited(_RIVALS, self.goal)
        rules = rate_rivals(scenario := self.environment.scenario)
        return (*rules, "optimal") if has_optimum(self.goal, scenario) else rules


class Mobile(Placement):
    """A problem is the key of a moving world."""

    id, report_class = "femto_gym/MobileAssociation", MobileReport
    features: ClassVar = {name: each + MOBILE_FEATURES for name, each in Placement.features.items()}
    prefix, rules_see = "episode_", "frame"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.dynamics: Dynamics = task.dynamics
        self._last_world: tuple[Episode, World] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last_world": None}

    def world(self, problem: Episode) -> World:
        """All frames of a problem."""
        if self._last_world is None or self._last_world[0] is not problem:
            world = draw_world(problem.scenario, self.dynamics, problem.key)
            self._last_world = problem, within_quotas(world, self.goal.admission)
        return self._last_world[1]

    @property
    def links(self) -> int:
        return super().links * self.dynamics.n_frames

    def content(self, problem: Episode) -> Content:
        world = self.world(problem)
        details = world.rx_power_dbm, world.user_xy, world.active, problem.scenario.is_macro
        return world.service_time, *details, *own_model_content(world.quota, world.user_data)

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        frames = (batch.frame_assignment(row, frame) for frame in range(self.dynamics.n_frames))
        return {
            name.removeprefix(self.prefix): np.asarray(value).item()
            for name, value in info.items()
            if name.startswith(self.prefix)
        } | {"assignment": [each.tolist() for each in frames]}

    def shipped_agents(self) -> Sequence[str]:
        static = super().shipped_agents()
        if self.task.observation != "lookahead":
            return static
        return [f"mobile-{table_name(self.task.objective)}", *static]
