"""The tasks that an agent trains on: one, or the mixture behind the shipped agent."""

from dataclasses import replace
from typing import Any, NamedTuple

from baselines.learned.control.players import Task
from baselines.rules.control.tuned import TASKS
from femto_gym.errors import InputError
from femto_gym.scenarios import HetNetScenario, PaperScenario, Scenario
from femto_gym.scenarios.mixture import Mixture
from femto_gym.traffic import Control, DailyTraffic


class Seat(NamedTuple):
    """A share of the environments, which plays one of these tasks of one size each day."""

    share: float
    tasks: list[Task]


def _task(scenario: Scenario, control: dict[str, Any] | None = None, **traffic: Any) -> Task:
    return Task(scenario, DailyTraffic(**traffic), Control(**control or {}))


def seats_of(task: Task) -> list[Seat]:
    """The scenario `mixture` stands for networks, loads and lengths of the day of many kinds."""
    if not isinstance(task.scenario, Mixture):
        return [Seat(1.0, [task])]
    if task[1:] != (DailyTraffic(), Control()):
        raise InputError("the mixture has its own traffic and control; leave their options out")
    hetnet, grid, paper = *TASKS.values(), PaperScenario()
    short = [_task(hetnet, n_arrivals=1000, load=load) for load in (0.4, 0.8, 0.8)]
    short += [_task(hetnet, n_arrivals=4000, load=load) for load in (0.25, 0.6, 1.0)]
    others = [
        _task(hetnet, n_arrivals=5000, sizes="lognormal"),
        _task(hetnet, n_arrivals=5000, discipline="ps", sizes="exponential", load=0.6),
        _task(hetnet, n_arrivals=5000, interference="always", load=0.6),
        _task(hetnet, {"small_cell_power": "pico", "wake_time": 0.1}, n_arrivals=5000),
        _task(hetnet, {"hotspot_shift": 0.0}, n_arrivals=5000, profile=(1.0,), load=0.5),
        _task(paper, n_arrivals=5000),
        _task(replace(paper, listing_probability=0.8), n_arrivals=5000),
    ]
    larger = HetNetScenario(n_stations=12)
    seats = [
        (3, [_task(hetnet)]),
        (1, short),
        (1, others),
        (1, [_task(larger, n_arrivals=count) for count in (3000, 8000)]),
        (1, [_task(grid)]),
        (1, [_task(grid, n_arrivals=count) for count in (63_000, 50_000, 40_000, 15_000)]),
    ]
    return [Seat(weight / sum(each for each, _ in seats), tasks) for weight, tasks in seats]


def judged_on(task: Task) -> list[Task]:
    """The tasks that choose the best agent."""
    return (
        [_task(each) for each in TASKS.values()] if isinstance(task.scenario, Mixture) else [task]
    )
