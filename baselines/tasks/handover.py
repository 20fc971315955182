"""The entry of `femto_gym/Handover`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from baselines.rules.handover import tuned
from baselines.tasks.base import Content, Environment, Episode
from baselines.tasks.control import DayCost
from baselines.tasks.report import Column, Record, Reference, Report
from femto_gym.arrays import Floats, Ints
from femto_gym.envs.handover import HandoverEnv, HandoverVectorEnv
from femto_gym.envs.handover.batch import ACTIONS, OBSERVATIONS
from femto_gym.envs.handover.features import CELL_FEATURES, USER_FEATURES
from femto_gym.envs.handover.figures import Figures, throughputs
from femto_gym.errors import InputError, check_kind
from femto_gym.handover import Handover, Signals
from femto_gym.handover.generator import SCENARIO, SignalGenerator, handover_scenario
from femto_gym.objectives import Objective, as_objective, table_name
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.sites import RecordedScenario

HANDOVER_RULES = ("a3", "strongest", "a3-load", "linear")


class HandoverCost(DayCost):
    """The unserved share of the demand, plus the charges for handovers and failures."""

    unit = ""


class HandoverReport(Report):
    """Gaps refer to tuned A3."""

    columns = (
        Column("cost", "cost (%)", 100, ".2f"),
        Column("unserved", "unserved (%)", 100, ".2f"),
        Column("p5_throughput", "p5 throughput (Mbit/s)", 1e-6, ".2f", brief=False),
        Column("handover_rate", "handovers a user-minute", 60, ".1f"),
        Column("ping_pong_rate", "ping-pongs (%)", 100, ".1f"),
        Column("handover_failure_rate", "handover failures (%)", 100, ".1f"),
        Column("link_failure_rate", "link failures a user-minute", 60, ".2f", brief=False),
        Column("interruption_time", "interruption (s)", form=".2f", brief=False),
    )
    trade_off = ("ping_pong_rate", "handover_failure_rate")
    trade_off_title = "Failures against ping-pongs"

    def size(self, problem: Episode) -> str:
        handover = self.environment.settings
        speeds = ", ".join(f"{speed:g}" for speed in np.ravel(handover.speed_kmh))
        recorded = isinstance(problem.scenario, Signals | RecordedScenario)
        moving = "as recorded" if recorded else f"at {speeds} km/h"
        return f"{super().size(problem)} {moving}, {handover.demand_bps / 1e6:g} Mbit/s each"

    def notes(self, problem: Episode) -> list[str]:
        generator = self.environment.generator(problem)
        options = tuned.tuned_options(generator, "a3")
        where = f"{tuned.searched_episodes(generator)} other episodes of this task"
        where = "the recording's first three quarters" if generator.is_recording else where
        if tuned.is_task(problem.scenario, generator.handover):
            where = "episodes of their own"
        listed = ", ".join(f"{name}={value:g}" for name, value in options.items())
        return [f"Tuned A3 has {listed}. It and a3-load were tuned on {where}."]

    def method_note(self, method: str, problem: Episode) -> str | None:
        elsewhere = not tuned.is_task(problem.scenario, self.environment.settings)
        trained = method in ("agent", "linear") and elsewhere
        return f"{method} was trained on {tuned.TASK}." if trained else None

    def snapshots(self, problem: Episode, record: Record) -> Iterator[tuple[Signals, Ints]]:
        yield (
            self.environment.generator(problem).signals(problem.key),
            np.array(record["assignment"]),
        )

    def reference(self, objective: Objective) -> Reference:
        note = (
            "The cost is the unserved share of the demand, plus the charges for handovers and "
            "failures. There is no optimum, so gaps are to tuned A3; negative is better."
        )
        return Reference("a3", "tuned A3", "value", note, renames=False, pooled=True)

    def usual_methods(self, objective: Objective) -> Sequence[str]:
        return (*HANDOVER_RULES, "agent")

    def rivals(self, objective: Objective) -> Sequence[str]:
        return HANDOVER_RULES


class Handovers(Environment):
    """A problem is the key of an episode's signals."""

    name, id, keyword = "handover", "femto_gym/Handover", "handover"
    report_class = HandoverReport
    single, vector = HandoverEnv, HandoverVectorEnv
    plannable, usual_scenario, rules_see = False, SCENARIO, "measurements"
    usual: ClassVar = {
        "fixed_info": True,
        "observation": "local",
        "action": "target",
        "agent_rewards": None,
    }
    choices: ClassVar = {"observation": OBSERVATIONS, "action": ACTIONS}
    features: ClassVar = {"local": USER_FEATURES, "a3": CELL_FEATURES}

    def __init__(self, settings: Handover | None = None) -> None:
        super().__init__(Handover() if settings is None else settings)
        check_kind("handover", self.settings, Handover)
        if (levels := self.settings.offsets_db, self.settings.times_to_trigger) != _USUAL_LEVELS:
            self.offsets_db = (*levels[0], *levels[1])

    def generator(self, problem: Episode) -> SignalGenerator:
        """What draws the episodes of a problem's scenario."""
        return SignalGenerator(problem.scenario, self.settings)

    def without_recording(self, scenario: Any) -> tuple["Handovers", Scenario]:
        if isinstance(scenario, Signals):
            blank = np.full((2, *scenario.rsrp_dbm.shape[1:]), -100.0)
            return self, replace(scenario, rsrp_dbm=blank, active=None, user_xy=None)
        return super().without_recording(scenario)  # type: ignore[return-value]

    def make_parallel(self, scenario: Scenario, **keywords: Any) -> Any:
        from femto_gym.envs.handover.parallel import ParallelHandoverEnv

        return ParallelHandoverEnv(scenario, **self.keywords, **self.changed(keywords))

    def links(self, scenario: Scenario) -> int:
        return super().links(scenario) * SignalGenerator(scenario, self.settings).n_samples

    def goal(self, objective: Any) -> Objective:
        if table_name(objective) != "latency":
            name = as_objective(objective).name
            raise InputError(f"handovers have a cost of their own, and not {name}")
        return HandoverCost()

    def scenario(self, scenario: Any, n_users: Any = None, n_stations: Any = None) -> Scenario:
        made: Scenario = handover_scenario(scenario, self.settings, n_users, n_stations)
        return made

    def start(self, problem: Episode, often: bool = False) -> dict[str, Any]:
        drawn = often and self.generator(problem).signals(problem.key)
        return {"signals": drawn} if drawn else super().start(problem)

    def content(self, problem: Episode) -> tuple[Content, Content]:
        signals = self.generator(problem).signals(problem.key)
        rules = (
            signals.tick,
            signals.noise_dbm,
            signals.bandwidth_hz,
            signals.carrier,
            self.settings,
        )
        return (signals.rsrp_dbm, signals.active, rules), (signals.is_macro, signals.user_xy)

    def tuned_options(self, method: str, problem: Any, given: Collection[str]) -> dict[str, Any]:
        return tuned.tuned_options(self.generator(problem), method, given)

    def tuning_steps(self, method: str, problem: Any) -> int:
        return int(tuned.TUNER.table["linear_steps"]) if method == "linear" else 0

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        return {"throughput": throughputs(batch.network.users[row], self.settings).clip(1.0)}

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        figures = {name: float(info[name]) for name in Figures._fields}
        return figures | {"assignment": batch.assignment(row).tolist()}

    def shipped_agents(self, env: Any) -> Sequence[str]:
        return ["handover"]


_USUAL_LEVELS = Handover.offsets_db, Handover.times_to_trigger
