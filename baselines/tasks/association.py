"""The entry of `femto_gym/Association`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from baselines.exact import exact_of
from baselines.tasks.base import Content
from baselines.tasks.placement import COLUMNS, PAPER_METHODS, Placement, is_built_in, suited
from baselines.tasks.report import Record, Reference, Report
from femto_gym.arrays import Ints
from femto_gym.envs.association import AssociationEnv, AssociationVectorEnv
from femto_gym.objectives import Objective, table_name
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Scenario, make_scenario
from femto_gym.scenarios.base import instance_of
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.schedules import schedule


class AssociationReport(Report):
    """Gaps refer to the optimum."""

    noun, columns, has_rates = "instances", COLUMNS, True

    def figures(self, problem: Instance, record: Record, objective: Objective) -> Record:
        plan, is_macro = schedule(problem, record["assignment"]), problem.is_macro
        return record | {
            "mean_latency": plan.mean_latency,
            "makespan": plan.makespan,
            "fairness": plan.fairness,
            "offloaded": float((~is_macro[plan.assignment]).mean()) if is_macro.any() else None,
            objective.column: plan.value(objective),
        }

    def snapshots(self, problem: Instance, record: Record) -> Iterator[tuple[Instance, Ints]]:
        yield problem, np.array(record["assignment"])

    def reference(self, objective: Objective) -> Reference:
        if exact_of(objective) is None:
            note = (
                f"{objective.name} has no exact solver, so gaps are to the best that search or any "
                "method here found. The gaps to the optimum may be larger."
            )
            return Reference("search", "best found", "best", note, positive=is_built_in(objective))
        note = (
            "Some optima were not proven in time. There a gap is to a lower bound, "
            "so it is at least the gap to the optimum."
        )
        return Reference("optimal", "optimum", "proof", note, positive=is_built_in(objective))

    def usual_methods(self, objective: Objective) -> Sequence[str]:
        return suited((*PAPER_METHODS, "search", "agent"), objective)

    def rivals(self, objective: Objective) -> Sequence[str]:
        return suited(("random", *PAPER_METHODS, "marginal", "priced", "optimal"), objective)


class Association(Placement):
    """A problem is an `Instance`."""

    name, id = "association", "femto_gym/Association"
    report_class = AssociationReport
    single, vector = AssociationEnv, AssociationVectorEnv
    solvable, rules_see = True, "instance"

    def scenario(self, scenario: Any, n_users: Any = None, n_stations: Any = None) -> Scenario:
        return make_scenario(scenario, n_users=n_users, n_stations=n_stations)

    def problem(self, scenario: Scenario, key: int) -> Instance:
        return instance_of(scenario, key)

    def scenario_of(self, problem: Instance, origin: Scenario | None = None) -> Scenario:
        size = problem.n_stations, problem.n_users
        if origin and (origin.n_stations, origin.n_users) == size:
            return origin
        return BlankScenario(*size)

    def start(self, problem: Instance, often: bool = False) -> dict[str, Any]:
        return {"instance": problem}

    def content(self, problem: Instance) -> tuple[Content, Content]:
        arrays = (problem.rx_power_dbm, problem.packet_bits, problem.station_xy, problem.user_xy)
        return (problem.service_time, problem.macro), (*arrays, problem.other_macros)

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        return {"assignment": batch.assignment(row).tolist()}

    def shipped_agents(self, env: Any) -> Sequence[str]:
        return [f"{'online-' * env.task.online}{table_name(env.objective)}"]
