"""The named tasks. Each is an environment id with fixed settings and fixed test problems.

A released line never changes. Other settings get another name or a higher version.
"""

from types import MappingProxyType
from typing import Any, NamedTuple

from femto_gym.envs.spec import deferred


class NamedTask(NamedTuple):
    """A line of the table.

    Attributes:
        base: The id that it sets the `keywords` of.
        n_problems: How many test it: those of the `suite`, or else draws that training never makes.
    """

    about: str
    base: str
    keywords: dict[str, Any]
    n_problems: int
    suite: str | None = None


def _snapshot(about: str, objective: str, observation: str, user_order: str) -> NamedTask:
    keywords = {"scenario": "paper-open", "n_users": 80, "objective": objective}
    keywords |= {"observation": observation, "user_order": user_order}
    return NamedTask(about, "Association-v0", keywords, 100, "paper-open-80")


def _live(about: str, scenario: Any, n_problems: int, **traffic: Any) -> NamedTask:
    keywords = {"scenario": scenario, "traffic": deferred("femto_gym.traffic:Traffic", **traffic)}
    return NamedTask(about, "TrafficAssociation-v0", keywords, n_problems)


_GRID = deferred("femto_gym.scenarios:GridScenario", n_sites=7, small_cells=2)
_DAY = {
    "scenario": "3gpp-hetnet",
    "control": deferred("femto_gym.traffic:Control", macro_power="macro", small_cell_power="micro"),
}
_DENSE = {
    "scenario": deferred("femto_gym.scenarios:HetNetScenario", n_stations=13),
    "traffic": deferred("femto_gym.traffic:DailyTraffic", load=0.5),
    "control": deferred(
        "femto_gym.traffic:Control",
        energy_weight=60,
        macro_power="38.864-1",
        small_cell_power="38.864-1",
        deadline=0.125,
        on_time=0.95,
    ),
}
_MOVING = {
    "scenario": "3gpp-outdoor",
    "handover": deferred("femto_gym.handover:Handover", speed_kmh=(3, 30, 60), demand_bps=4e6),
}

TASKS = MappingProxyType(
    {
        "PaperLatency-v0": _snapshot(
            "The paper's snapshot from the raw matrix: latency", "latency", "full", "longest-first"
        ),
        "PaperMakespan-v0": _snapshot(
            "The same for the makespan", "makespan", "full", "longest-first"
        ),
        "OnlineMakespan-v0": _snapshot(
            "The makespan, with later users unknown", "makespan", "local", "arrival"
        ),
        "MovingUsers-v0": NamedTask(
            "Latency of 30 users who move and hand over",
            "MobileAssociation-v0",
            {"scenario": "paper-open", "n_users": 30, "objective": "latency"},
            100,
        ),
        "HetNetTraffic-v0": _live("Live traffic at load 0.8", "3gpp-hetnet", 200),
        "HeavyTraffic-v0": _live(
            "The same at 0.9, with lognormal sizes", "3gpp-hetnet", 200, load=0.9, sizes="lognormal"
        ),
        "GridTraffic-v0": _live(
            "Live traffic on 7 sites with 42 small cells", _GRID, 100, n_arrivals=3000
        ),
        "HetNetPower-v0": _live(
            "A station and one of four power levels", "3gpp-hetnet", 200, power_db=(0, -5, -10, -15)
        ),
        "NoisyTraffic-v0": _live(
            "Live traffic with wrong and late measurements",
            "3gpp-hetnet",
            200,
            measurement_error_db=3,
            report_period=0.1,
        ),
        "HetNetControl-v0": NamedTask(
            "A day of offsets and sleep, against energy", "CellControl-v0", _DAY, 100
        ),
        "DenseEnergy-v0": NamedTask(
            "The least energy of 13 cells under a service limit", "CellControl-v0", _DENSE, 100
        ),
        "HetNetHandover-v0": NamedTask(
            "Handovers of 84 users at three speeds, among 42 cells", "Handover-v0", _MOVING, 100
        ),
    }
)
