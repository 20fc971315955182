"""The entry of `femto_gym/Association`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from baselines.tasks.base import Content
from baselines.tasks.placement import (
    PAPER_METHODS,
    Placement,
    columns_for,
    has_optimum,
    is_built_in,
    own_model_content,
    rate_rivals,
    suited,
)
from baselines.tasks.report import Record, Reference, Report
from femto_gym.arrays import Ints
from femto_gym.envs.placement.own_model import Outline
from femto_gym.objectives import Objective
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.base import instance_of
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.schedules import schedule
from femto_gym.tasks import Task


class AssociationReport(Report):
    """Gaps refer to the optimum."""

    noun, has_rates = "instances", True

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        self.columns = columns_for(self.goal)
        self._has_optimum = has_optimum(self.goal, environment.scenario)

    def figures(self, problem: Instance, record: Record, objective: Objective) -> Record:
        plan = schedule(problem, record["assignment"], admission=objective.admission)
        offloaded = (plan.assignment >= 0) & ~problem.is_macro[plan.assignment]
        return record | {
            "mean_latency": plan.mean_latency,
            "makespan": plan.makespan,
            "fairness": plan.fairness,
            "offloaded": float(offloaded.mean()) if problem.is_macro.any() else None,
            objective.column: plan.value(objective),
        }

    def snapshots(self, problem: Instance, record: Record) -> Iterator[tuple[Instance, Ints]]:
        yield problem, np.array(record["assignment"])

    def reference(self) -> Reference:
        if not self._has_optimum:
            note = (
                f"{self.goal.name} has no exact solver for this task, so gaps are to the best that "
                "search or any method here found. The gaps to the optimum may be larger."
            )
            return Reference("search", "best found", "best", note, positive=is_built_in(self.goal))
        note = (
            "Some optima were not proven in time. There a gap is to a lower bound, "
            "so it is at least the gap to the optimum."
        )
        return Reference("optimal", "optimum", "proof", note, positive=is_built_in(self.goal))

    def usual_methods(self) -> Sequence[str]:
        if self.goal.is_utility:
            rules = rate_rivals(self.environment.scenario)
            return (*rules, "search") if self._has_optimum else rules
        return suited((*PAPER_METHODS, "search", "agent"), self.goal)

    def rivals(self) -> Sequence[str]:
        if self.goal.is_utility:
            solvers = ("search", "optimal") if self._has_optimum else ()
            return ("random", *rate_rivals(self.environment.scenario), *solvers)
        return suited(("random", *PAPER_METHODS, "marginal", "priced", "optimal"), self.goal)


class Association(Placement):
    """A problem is an `Instance`."""

    id, report_class = "femto_gym/Association", AssociationReport
    solvable, rules_see = True, "instance"

    def problem(self, key: int) -> Instance:
        return instance_of(self.scenario, key)

    def task_of(self, problem: Instance) -> Task:
        size, outline = (problem.n_stations, problem.n_users), Outline.of(problem)
        fits = (self.scenario.n_stations, self.scenario.n_users) == size
        if fits and self._outline.covers(outline):
            return self.task
        return self.task.on(BlankScenario(*size, **outline._asdict()))

    @cached_property
    def _outline(self) -> Outline:
        return Outline.of(self.scenario)

    def start(self, problem: Instance, often: bool = False) -> dict[str, Any]:
        return {"instance": problem}

    def content(self, problem: Instance) -> Content:
        arrays = (problem.rx_power_dbm, problem.packet_bits, problem.station_xy, problem.user_xy)
        own = own_model_content(problem.quota, problem.user_data)
        return problem.service_time, problem.macro, *arrays, problem.other_macros, *own

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        return {"assignment": batch.assignment(row).tolist()}
